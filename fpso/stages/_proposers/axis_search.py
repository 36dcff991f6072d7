"""A search along the axes through the best point, as a proposer.

`_probes.py` is the same idea as an adapt stage, which takes over a whole swarm in NumPy. This one
compiles, hears of its probes singly, and spreads its leaps evenly. They share no formula.
"""

import math
from typing import NamedTuple

import numpy as np

from fpso._core import keys
from fpso._core.checks import whole
from fpso._core.distributions import uniform
from fpso._core.elementwise import Array, Indices, between
from fpso._core.keys import Key
from fpso._core.matrices import as_row, norm
from fpso._core.powers import power
from fpso._core.swarm import Swarm
from fpso._core.tables import stacked
from fpso.stages._kernel import built_in
from fpso.stages._kinds import Proposer
from fpso.stages._linear_algebra import shares_from
from fpso.stages._plan import has_room, is_at_a_constraint, plan_of
from fpso.stages._scored import (
    Table,
    best_standing,
    no_points,
    particle_notes,
    returned,
    standing_in,
    standing_of,
    with_notes,
    without_notes,
)
from fpso.stages._stage import for_one_objective, stage
from fpso.stages._state import State

_LEAPS = 0.6  # their share of the probes; the rest are small steps
_SHORTEST_LEAP, _LONGEST_LEAP, _SHORTEST_STEP = 0.02, 0.6, 1e-14  # of the box's width
_AFTER_FAILURE, _AFTER_SUCCESS = 0.6, 2.0  # factors on the length of an axis's small steps
_STEP_EARNS, _MOST_SAVED = 0.02, 4.0  # allowances; a successful leap earns one
_LEAST_OF_PLAN, _MOST_OF_PLAN = 0.02, 0.2
_ROUNDING = 1e-13  # a smaller relative gain is no success
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread the leaps evenly
_AXIS, _LENGTH = 2, 3  # in a particle's notes, after the standing to beat


class AxisSearch(NamedTuple):
    """A search with `left` more probes, or none if it has no `allowance`."""

    reach: Array  # the length of each axis's small steps
    phase: Array  # where each axis is in its sequence of leaps
    searched: Array  # the point at which the last search ended, if there is no more to find there
    allowance: float = 0.0
    left: float = 0.0
    probes: int = 0
    leaps: int = 0  # successful ones
    ended: int = -1  # the evaluations by then


def _is_due(search: AxisSearch, swarm: Swarm) -> bool:
    if swarm.noisy or not swarm.box._free_count or search.ended == swarm.evaluations:
        return False
    if is_at_a_constraint(swarm):
        return False
    if not len(search.searched):
        return True
    return bool(
        norm(shares_from(search.searched, as_row(swarm.best.position), swarm.box)) > _SHORTEST_LEAP
    )


def _begun(key: Key, last: AxisSearch, swarm: Swarm, tries: int) -> AxisSearch:
    d = swarm.box.dimensions
    allowance = max(float(tries) * swarm.box._free_count, _LEAST_OF_PLAN * plan_of(swarm))
    phase = last.phase if len(last.phase) else uniform(key, (1, d))[0]
    reach = np.full(d, _SHORTEST_LEAP)
    return AxisSearch(reach, phase, last.searched, allowance, allowance, 0, 0, -1)


def _reviewed(
    search: AxisSearch, swarm: Swarm, own: Indices, noted: Array
) -> tuple[AxisSearch, Array, bool]:
    """The search after these probes, the best point with all their gains, and if that is new."""
    merged, reach, is_new = swarm.best.position.copy(), search.reach.copy(), False
    left, leaps, has_gained = search.left - len(own), search.leaps, np.zeros(len(reach), np.bool_)
    for i in range(len(own)):
        row, axis, length = own[i], int(noted[i, _AXIS]), noted[i, _LENGTH]
        violation, value = standing_in(noted, i)
        standing = standing_of(swarm, row)
        if length > 0 and standing < (violation, value - _ROUNDING * abs(value)):
            is_leap = length >= _SHORTEST_LEAP
            left = left + search.allowance * (1.0 if is_leap else _STEP_EARNS)
            leaps = leaps + int(is_leap)
            reach[axis] = min(_AFTER_SUCCESS * length, _SHORTEST_LEAP)
            if standing == best_standing(swarm) or not has_gained[axis]:
                merged[axis], has_gained[axis] = swarm.position[row, axis], True
    for axis in range(len(merged)):
        is_new |= merged[axis] != swarm.best.position[axis]
    left = min(left, _MOST_SAVED * search.allowance)
    return search._replace(reach=reach, left=left, leaps=leaps), merged, is_new


def _probes(
    key: Key, search: AxisSearch, swarm: Swarm, count: int
) -> tuple[AxisSearch, Array, Array]:
    box, best = swarm.box, swarm.best
    reach, phase, draws = search.reach.copy(), search.phase.copy(), uniform(key, (count, 4))
    points, noted = np.zeros((count, box.dimensions)) + best.position, np.empty((count, 4))
    for i in range(count):
        axis = box._free[(search.probes + i) % box._free_count]
        if draws[i, 0] < _LEAPS:
            phase[axis] = (phase[axis] + _GOLDEN) % 1.0
            is_up, ratio = phase[axis] < 0.5, _SHORTEST_LEAP / _LONGEST_LEAP
            longest, exponent = _LONGEST_LEAP, 2 * phase[axis] % 1.0
        else:
            is_up = draws[i, 1] < 0.5
            longest = reach[axis]
            ratio = _AFTER_FAILURE
            exponent = draws[i, 2]
            reach[axis] = longest * ratio if longest > _SHORTEST_STEP else _SHORTEST_LEAP
        step = max(longest * power(ratio, exponent) * box.width[axis], box.step[axis])
        x = best.position[axis] + (step if is_up else -step)
        if not box.low[axis] <= x <= box.high[axis]:
            x = between(box.low[axis], box.high[axis], draws[i, 3])
        points[i, axis], noted[i, 0], noted[i, 1] = x, best.violation, best.value
        noted[i, _AXIS], noted[i, _LENGTH] = axis, abs(x - best.position[axis]) / box.width[axis]
    return search._replace(reach=reach, phase=phase, probes=search.probes + count), points, noted


def _searched(
    key: Key,
    swarm: Swarm,
    told: Indices,
    rows: Indices,
    tries: int,
    progress: State[AxisSearch],
    probes: State[Table],
) -> tuple[Swarm, Array]:
    search, points = progress.get(swarm), no_points(swarm)
    if not search.allowance:
        if not (len(rows) and _is_due(search, swarm)):
            return swarm, points
        search = _begun(keys.fold(key, 0), search, swarm, tries)
    swarm, own, noted = returned(swarm, told, probes)
    search, merged, is_new = _reviewed(search, swarm, own, noted)
    is_overdue = search.probes > _MOST_OF_PLAN * plan_of(swarm) and has_room(swarm)
    if len(rows) and (search.left <= 0 or is_overdue):
        searched = swarm.best.position if search.leaps < 2 else np.empty(0)
        search = search._replace(allowance=0.0, searched=searched, ended=swarm.evaluations)
        swarm = without_notes(swarm, probes)
    elif len(rows):
        search, points, noted = _probes(keys.fold(key, 1), search, swarm, len(rows))
        if is_new:
            points, noted[0, _LENGTH] = stacked(as_row(merged), points[1:]), 0.0
        swarm = with_notes(swarm, rows, noted, probes)
    return progress.set(swarm, search), points


@for_one_objective
@stage
def axis_search(tries: int = 60) -> Proposer:
    """A proposer that tries the best point ever seen with one variable changed, while that pays.

    Each such try is a probe: a leap across the box, or a small step. That solves problems whose
    variables barely interact. It is made for the `between` of `in_turn`; `axis_probes` does the
    same job for `restarting`. It places no particles under noise, when the search has ended up at a
    constraint, or if the best point has hardly moved since it last found nothing.

    Arguments:
        tries: the probes for each variable that it begins with, unless 2% of the budget is more. It
            earns more by success.

    Examples:
        >>> import fpso
        >>> swarm = fpso.pso(sum, [(0, 1)] * 5).init(fpso.key(0), particles=3)
        >>> _, points = axis_search()(fpso.key(1), swarm, np.arange(3), np.arange(3))
        >>> (points != swarm.best.position).sum(axis=1)
        array([1, 1, 1])
    """
    progress = State(AxisSearch, lambda swarm: AxisSearch(np.empty(0), np.empty(0), np.empty(0)))
    notes = particle_notes("probed", lambda swarm: _LENGTH + 1)
    return built_in(Proposer, _searched, whole("tries", tries, 1, 2**62), progress, notes)
