"""An augmented Lagrangian, by which an evolution strategy ranks its offspring under constraints.

Ranking the feasible points first makes a cliff of each constraint, along which a search can only
creep. This function is smooth, and comes to have its minimum at the constrained one. The rules are
from Dufossé and Hansen, "Augmented Lagrangian, Penalty Techniques and Surrogate Modeling for
Constrained Optimization with CMA-ES". A row of `outputs` is a value and then its terms.
"""

import math
from typing import NamedTuple

import numpy as np

from fpso._core.elementwise import Array
from fpso._core.matrices import added, applied, row_dots, transposed
from fpso._core.powers import power
from fpso._core.tables import all_finite, columns_between, rows_at, side_by_side
from fpso.stages._proposers.distribution import recombined
from fpso.stages._scored import POSITION, VALUE, VIOLATION, complete, order_of

_MARGIN = 0.3  # deviations of a term, by which the centre keeps inside, so that some are feasible
_FIRST_PENALTY, _DAMPING = 5.0, 5.0
_TOO_LIGHT, _TOO_SLOW = 10.0, 5.0
_RATE, _RISE = 2.0, 0.25  # halvings of a penalty, times the root of d; and doublings for each


class Lagrangian(NamedTuple):
    """Each vector has a cell for each output. The value has no multiplier or penalty."""

    multipliers: Array
    penalties: Array
    at_centre: Array


def no_lagrangian() -> Lagrangian:
    return Lagrangian(np.empty(0), np.empty(0), np.empty(0))


def _deviations(outputs: Array) -> Array:
    shares = np.full(len(outputs), 1.0 / len(outputs))
    gaps = transposed(added(outputs, applied(shares, outputs), -1.0))
    deviations: Array = np.sqrt(row_dots(gaps, gaps) / len(outputs))
    return deviations


def _begun(deviations: Array, at_centre: Array, d: int) -> Lagrangian:
    """Each penalty is such that its term varies about as much as the value does."""
    penalties = np.empty(len(deviations))
    for j in range(len(deviations)):
        penalty = _FIRST_PENALTY * deviations[0] / (d * deviations[j] * deviations[j])
        penalties[j] = penalty if 0 < penalty < math.inf else 1.0
    return Lagrangian(np.zeros(len(deviations)), penalties, at_centre)


def _merit(lagrangian: Lagrangian, outputs: Array) -> float:
    total = outputs[0]
    for j in range(1, len(outputs)):
        multiplier, penalty = lagrangian.multipliers[j], lagrangian.penalties[j]
        term = max(outputs[j], -multiplier / penalty)
        total += term * (multiplier + penalty * term / 2)
    return total  # type: ignore[no-any-return]


def _moved(last: Lagrangian, at_centre: Array, d: int) -> Lagrangian:
    """The Lagrangian after the centre has moved to where the outputs are these.

    A penalty rises while it is slight beside the change in merit, or its term is slow to shrink.
    """
    multipliers, penalties = last.multipliers.copy(), last.penalties.copy()
    change = abs(_merit(last, at_centre) - _merit(last, last.at_centre))
    rise, fall = power(2.0, _RISE * _RATE / math.sqrt(d)), power(2.0, -_RATE / math.sqrt(d))
    for j in range(1, len(at_centre)):
        term, before, penalty = at_centre[j], last.at_centre[j], penalties[j]
        if term > -multipliers[j] / penalty:
            is_light = penalty * term * term < _TOO_LIGHT * change / d
            is_slow = _TOO_SLOW * abs(term - before) < abs(before)
            factor = rise if is_light or is_slow else fall
            penalties[j] = min(max(penalty * factor, 1e-300), 1e300)
        multipliers[j] = max(0.0, multipliers[j] + penalty * term / _DAMPING)
    return Lagrangian(multipliers, penalties, at_centre)


def _outputs(offspring: Array, dimensions: int) -> Array:
    terms = columns_between(offspring, POSITION + dimensions, offspring.shape[1])
    return side_by_side(columns_between(offspring, VALUE, VALUE + 1), terms)


def by_merit(
    last: Lagrangian, offspring: Array, dimensions: int, d: int
) -> tuple[Lagrangian, Array]:
    """The next Lagrangian, and the offspring in order, each scored as feasible and with its merit.

    Their rows end in their terms. One with a number that is not finite keeps its standing.
    """
    known = complete(_outputs(offspring, dimensions))
    if len(known) < 2:
        return last, rows_at(offspring, order_of(offspring))
    deviations, rescored = _deviations(known), offspring.copy()
    if len(last.penalties) != len(deviations):
        last = _begun(deviations, known[0], d)
    deviations[0] = 0.0
    outputs = added(_outputs(offspring, dimensions), deviations, _MARGIN)
    for i in range(len(outputs)):
        merit = _merit(last, outputs[i])
        if all_finite(outputs[i : i + 1]) and abs(merit) < math.inf:
            rescored[i, VIOLATION], rescored[i, VALUE] = 0.0, merit
    order = order_of(rescored)
    known = complete(rows_at(outputs, order))
    return _moved(last, recombined(known), d) if len(known) > 1 else last, rows_at(rescored, order)
