"""Proposers that divide the particles among other proposers: in turns, or by what each earns."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fpso._core import keys
from fpso._core.elementwise import Array, Indices
from fpso._core.keys import Key
from fpso._core.swarm import Swarm
from fpso._core.tables import stacked
from fpso.stages._checked import checked
from fpso.stages._kernel import built_in
from fpso.stages._kinds import Proposer
from fpso.stages._scored import (
    Standing,
    Table,
    best_standing,
    latest_standing,
    no_points,
    particle_notes,
    returned,
    with_notes,
)
from fpso.stages._stage import called, for_one_objective, stage
from fpso.stages._state import State
from fpso.stages._tree import kernel_of

_LEAST_SHARE, _LEAST_FIRST_SHARE, _YOUTH = 0.05, 0.9, 12.0  # the last is evaluations a variable
_MOST_SHARE, _MOST_SHARE_OF_MANY, _FEW_PARTICLES = 0.99, 0.7, 8.0
_MEMORY, _FADE = 10.0, 0.1  # evaluations a variable; and how much another's count in forgetting
_PATIENCE = 20.0  # evaluations a variable without a gain, after which the first's share is halved
# Small, steady gains must not starve the second. So the first's ceiling falls to this share, and is
# half way down after this many evaluations a variable. A search that nears a constraint from
# outside earns nothing until it arrives, so then the ceiling falls further.
_LATE_SHARE, _LATE_CONSTRAINED_SHARE, _PRIME = 0.6, 0.2, 120.0
_LUCKY = 2.0  # evaluations a variable, in which any point is likely to be the best so far


def _child(name: str, given: Proposer) -> Proposer:
    kernel = kernel_of(called(name, given))
    if kernel is not None and kernel.kind is Proposer:
        return given
    return given if kernel and not kernel.kind else functools.partial(checked, Proposer, given)


class Turn(NamedTuple):
    number: int = 0


def _taken_in_turn(
    key: Key,
    swarm: Swarm,
    told: Indices,
    rows: Indices,
    turns: Sequence[Proposer],
    state: State[Turn],
) -> tuple[Swarm, Array]:
    turn, points = state.get(swarm).number % len(turns), no_points(swarm)
    for call in range(len(turns) + 1):
        swarm, points = turns[turn](keys.fold(key, call), swarm, told, rows)
        if len(points) or not len(rows):
            break
        turn, told = (turn + 1) % len(turns), told[:0]
    return state.set(swarm, Turn(turn)), points


@stage
def in_turn(proposers: Sequence[Proposer], between: Proposer | None = None) -> Proposer:
    """A proposer that lets several others take turns, round and round.

    One gets the particles until it places none, and then the next does. Only the one whose turn it
    is hears what has been evaluated.

    Arguments:
        proposers: a list of proposers, in the order of their turns.
        between: a proposer that gets a turn after each of the others.

    Examples:
        >>> from fpso import stages
        >>> in_turn([stages.covariance_adaptation()], stages.axis_search())
        in_turn(proposers=[covariance_adaptation()], between=axis_search())
    """
    if not isinstance(proposers, list | tuple) or not proposers:
        raise TypeError(f"proposers is {proposers!r}; give a list of one or more proposers")
    turns = [_child("a proposer", each) for each in proposers]
    if between is not None:
        pause = _child("between", between)
        turns = [each for turn in turns for each in (turn, pause)]
    return built_in(Proposer, _taken_in_turn, tuple(turns), State(Turn, lambda swarm: Turn()))


class Earnings(NamedTuple):
    """Each one's recent gain for each evaluation, and the first one's credit."""

    first: float = 0.0
    second: float = 0.0
    idle: int = 0  # the first one's evaluations since its last gain
    owed: float = 0.0  # particles
    has_placed: bool = False
    record_violation: float = math.inf  # the swarm's best at the last call
    record_value: float = math.inf


def _gain(before: Standing, after: Standing) -> float:
    gain = before[0] - after[0] if before[0] > 0 else before[1] - after[1]
    return gain if after < before and gain < math.inf else 0.0


def _earned(last: Earnings, swarm: Swarm, told: Indices, firsts: Indices) -> Earnings:
    before, record = (last.record_violation, last.record_value), best_standing(swarm)
    d, ones, others = swarm.box._free_count, len(firsts), len(told) - len(firsts)
    rate = 1 / (_MEMORY * d + len(swarm))
    first = last.first / (1 + rate * (ones + _FADE * others))
    second = last.second / (1 + rate * (others + _FADE * ones))
    by_first = latest_standing(swarm, firsts)
    if before[0] > 0 and not record[0]:  # gains in violation and in value cannot be compared
        first = second = 0.0
    elif record < before and swarm.evaluations > _LUCKY * d:
        first += rate * _gain(before, by_first)
        second += rate * _gain(
            by_first if by_first < before else before, latest_standing(swarm, told)
        )
    idle = 0 if by_first < before else last.idle + ones
    return Earnings(first, second, idle, last.owed, last.has_placed, record[0], record[1])


def _share(earned: Earnings, swarm: Swarm) -> float:
    youth, total = _YOUTH * swarm.box._free_count + 1, earned.first + earned.second
    least = _LEAST_SHARE + (_LEAST_FIRST_SHARE - _LEAST_SHARE) * youth / (youth + swarm.evaluations)
    few = min(1.0, _FEW_PARTICLES / len(swarm))
    most = _MOST_SHARE_OF_MANY + few * (_MOST_SHARE - _MOST_SHARE_OF_MANY)
    age = swarm.evaluations / (_PRIME * swarm.box._free_count + 1)
    late = _LATE_CONSTRAINED_SHARE if swarm.constraints.shape[1] else _LATE_SHARE
    most = late + (most - late) / (1 + age * age)
    share = earned.first / total if 0 < total < math.inf else 1.0
    idleness = earned.idle / (_PATIENCE * swarm.box._free_count + len(swarm))
    return min(max(share / (1 + idleness * idleness), least), most)


def _shared(
    key: Key,
    swarm: Swarm,
    told: Indices,
    rows: Indices,
    first: Proposer,
    second: Proposer,
    earnings: State[Earnings],
    placed: State[Table],
) -> tuple[Swarm, Array]:
    earned, firsts = earnings.get(swarm), told[:0]
    if earned.has_placed:  # until then compiled code would ask Python for the notes each time
        swarm, firsts, _ = returned(swarm, told, placed)
    earned = _earned(earned, swarm, told, firsts)
    owed = min(earned.owed + _share(earned, swarm) * len(rows), len(swarm) + 1.0)
    swarm, points = first(keys.fold(key, 0), swarm, told, rows[: int(owed)])
    swarm = with_notes(swarm, rows, np.zeros((len(points), 1)), placed)
    has_placed = earned.has_placed or len(points) > 0
    swarm = earnings.set(swarm, earned._replace(owed=owed - len(points), has_placed=has_placed))
    swarm, more = second(keys.fold(key, 1), swarm, told, rows[len(points) :])
    return swarm, stacked(points, more)


@for_one_objective
@stage
def sharing(first: Proposer, second: Proposer) -> Proposer:
    """A proposer that divides the particles between two others, by what each has lately gained.

    A gain is an improvement of the best point. Both hear of every evaluation.

    Arguments:
        first: it is offered most of the particles at the start, and at least 5% later. Its ceiling
            falls to 60%, or with constraints to 20%, and its share fades while it gains nothing.
        second: it gets the rest, and any particles that the first does not place.

    Examples:
        >>> from fpso import stages
        >>> sharing(stages.trust_region(), stages.covariance_adaptation())
        sharing(first=trust_region(), second=covariance_adaptation())
    """
    children = _child("first", first), _child("second", second)
    earnings = State(Earnings, lambda swarm: Earnings())
    return built_in(
        Proposer, _shared, *children, earnings, particle_notes("shared", lambda swarm: 1)
    )
