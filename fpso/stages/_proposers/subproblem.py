"""The lowest point of a quadratic, within a radius and under linear constraints."""

import math
from typing import NamedTuple

import numpy as np

from fpso._core.elementwise import Array, Cell, each, select
from fpso._core.matrices import (
    added,
    applied,
    as_column,
    dot,
    inverse_root,
    norm,
    product,
    scaled,
    transposed,
    with_diagonal,
)
from fpso._core.tables import column_at

_TOO_LONG, _TOO_SHORT = 1.1, 0.9  # of the radius
_MOST_SHIFTS, _LEAST_SHIFT = 10, 1e-10


class Subproblem(NamedTuple):
    """Minimise slope s + s hessian s / 2, where `normals` s <= `limits`. A normal has length 1."""

    slope: Array
    hessian: Array
    normals: Array
    limits: Array


def _excess(level: Cell, limit: Cell, force: Cell) -> Cell:
    return select(force > 0, 0.0, level - limit)


def _until_slack(force: Cell, share: Cell) -> Cell:
    return select(share > 1e-14, force / share, math.inf)


def _projected(point: Array, columns: Array, limits: Array) -> tuple[Array, Array]:
    """The nearest point x with `x @ columns <= limits`, and each constraint's multiplier.

    This is the dual method of Goldfarb and Idnani, "A Numerically Stable Dual Method for Solving
    Strictly Convex Quadratic Programs". `duals` is the pseudo-inverse of the active constraints.
    If they cannot all hold, it stops at those that can.
    """
    normals, duals, forces = transposed(columns), np.zeros(columns.shape), np.zeros(len(limits))
    entering = -1
    for _ in range(4 * len(point) + 8):
        if entering < 0:
            excess = each(_excess, applied(point, columns), limits, forces)
            entering = int(excess.argmax())
            if not excess[entering] > 1e-11:
                break
        normal = normals[entering]
        shares = applied(normal, duals)
        free = added(normal, applied(shares, normals), -1.0)
        room, slack = dot(free, free), each(_until_slack, forces, shares)
        leaving, is_free = int(slack.argmin()), room > 1e-18 * dot(normal, normal)
        enough = (dot(point, normal) - limits[entering]) / room if is_free else math.inf
        is_in = enough <= slack[leaving]
        stride = enough if is_in else slack[leaving]
        if not stride < math.inf:
            break
        shares[entering] = -1.0
        point, forces = added(point, free, -stride), added(forces, shares, -stride)
        if is_in:
            entering = -1
        else:
            free, forces[leaving] = column_at(duals, leaving), 0.0
            shares, room = applied(free, duals), dot(free, free)
        duals = added(duals, as_column(free), scaled(shares, -1.0 / room))
    return point, forces


def shortened(step: Array, radius: float) -> Array:
    length = norm(step)
    return scaled(step, radius / length) if length > _TOO_LONG * radius else step


def lowest(problem: Subproblem, radius: float) -> tuple[Array, Array]:
    """The step, and each constraint's multiplier. The limits may force a longer step.

    The Hessian is shifted until the step fits the radius, as by Moré and Sorensen, "Computing a
    Trust Region Step".
    """
    slope, hessian, normals, limits = problem
    high = 2 * (norm(hessian) + norm(slope) / radius) + 1e-300
    low = shift = high * _LEAST_SHIFT
    step, forces, fits = np.zeros(len(slope)), np.zeros(len(limits)), False
    for attempt in range(_MOST_SHIFTS):
        root, guess = inverse_root(with_diagonal(hessian, 1.0, shift)), math.nan
        if len(root):
            across = transposed(root)
            columns = product(root, transposed(normals))
            whitened, multipliers = _projected(
                scaled(applied(slope, across), -1.0), columns, limits
            )
            found = applied(whitened, root)
            length, softness = norm(found), norm(applied(found, across))
            if length <= _TOO_LONG * radius or not fits:
                step, forces = found, multipliers
            if length <= _TOO_LONG * radius:
                if not attempt or length > _TOO_SHORT * radius:
                    break
                high, fits = shift, True
            guess = shift + (length / softness) * (length / softness) * (length / radius - 1)
        if shift < high:
            low = shift
        middle = np.sqrt(low) * np.sqrt(high)
        shift = guess if low < guess < high and (attempt < 3 or fits) else middle
    return step, forces
