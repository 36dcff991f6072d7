"""Steps as shares of the box's width, points on the variables' steps, and the BLAS's lock.

With these, a stage's results depend on neither the variables' units nor the number of threads.
"""

import contextlib

import numpy as np

from fpso._core.box import Box, confined
from fpso._core.elementwise import Array, Cell, clip, each, select
from fpso._core.matrices import added, as_row
from fpso._core.swarm import Swarm
from fpso._core.tables import count_of


def one_thread(swarm: Swarm) -> contextlib.AbstractContextManager[None]:
    return contextlib.nullcontext() if swarm._scope is None else swarm._scope.one_thread


def relative(steps: Array, box: Box) -> Array:
    """Steps as shares of the box's width, without the fixed variables."""
    if box._free_count < steps.shape[-1]:
        steps = np.ascontiguousarray(steps[..., box.width > 0])
    return steps / box._free_width


def shares_from(origin: Array, points: Array, box: Box) -> Array:
    """The steps from one point to each of a table's, as in `relative`."""
    return relative(added(points, origin, -1.0), box)


def points_at(origin: Array, shares: Array, box: Box) -> Array:
    """The inverse of `shares_from`."""
    return added(absolute(shares, box), origin, 1.0)


def as_shares(lengths: Array, box: Box) -> Array:
    """`relative`, of one length for each variable."""
    shares: Array = relative(as_row(lengths), box)[0]
    return shares


def _on_a_step(x: Cell, low: Cell, high: Cell, step: Cell) -> Cell:
    inside = clip(x, low + step / 2, high - step / 2)
    return select(step > 0, low + (np.floor((inside - low) / step) + 0.5) * step, inside)


def on_steps(points: Array, box: Box) -> Array:
    """The nearest points in the box that have each variable with steps in the middle of one."""
    if not count_of(box.step):
        return confined(points, box)
    nearest: Array = each(_on_a_step, points, box.low, box.high, box.step)
    return nearest


def absolute(shares: Array, box: Box) -> Array:
    """The inverse of `relative`."""
    if shares.shape[-1] == box.dimensions:
        return shares * box._free_width
    steps = np.zeros((*shares.shape[:-1], box.dimensions))
    steps[..., box.width > 0] = shares
    return steps * box.width
