"""What `front_evolution` remembers, and how it learns: who survives, and which ways pay."""

import math
from typing import NamedTuple

import numpy as np

from fpso._core.dominance import extent, survivors
from fpso._core.elementwise import Array, Cell, Indices, each, select
from fpso._core.matrices import row_totals, scaled
from fpso._core.powers import power
from fpso._core.swarm import Swarm
from fpso._core.tables import column_at, columns_between, count_of, rows_at, stacked, with_rows
from fpso.stages._front import Front, latest, no_rows, ranked, values_of
from fpso.stages._pareto.variation import AXIS, END, GAIN, MOVE, REPEAT, WAYS
from fpso.stages._plan import plan_of
from fpso.stages._scored import ascending, complete

# Sizes, as factors on the root of the plan: the population's first and last, and the outlaws'.
_FIRST_SIZE, _LAST_SIZE, _OUTLAWS, _SMALLEST, _LARGEST = 0.4, 0.65, 0.3, 8.0, 200.0
_MEMORY, _MOVE_MEMORY, _MOVES = 1500.0, 550.0, 20  # the first two are evaluations
_REWARD = 0.07  # the power of a survivor's squared gap
# It has settled if children gain less than this on their parents, over so many for each member.
_SETTLED, _WINDOW = 0.0002, 15.0
_LAST_START, _REUNION = 0.55, 0.8  # shares of the plan
# A particle's notes have its move but for the gain, its way, and its parent's violation and values.
WAY, PARENT = GAIN, GAIN + 1


class Breeding(NamedTuple):
    population: Array  # from the best to the worst
    outlaws: Array  # the best with the violation as a further objective, if there are constraints
    moves: Array  # the changes in one variable that have gained the most of late
    rewards: Array  # each way's, fading
    tries: Array
    gain: float  # of a child on its parent, lately
    imports: int  # the front's, when it was last taken in
    since: int  # the evaluations when it last began again, or took the front back
    is_apart: bool  # it has begun again, and leaves the front alone


def unbegun(swarm: Swarm) -> Breeding:
    nobody, few = no_rows(swarm), np.full(WAYS, 0.1)
    return Breeding(nobody, nobody, np.empty((0, MOVE)), few, few, 0.0, 0, 0, False)


def _size(factor: float, swarm: Swarm) -> int:
    return int(min(max(factor * math.sqrt(plan_of(swarm)), _SMALLEST), _LARGEST))


def can_breed(state: Breeding, swarm: Swarm) -> bool:
    """Whether it has enough points, or has at least looked for that many."""
    looked = max(len(state.population), swarm.evaluations - state.since)
    return len(state.population) > 0 and looked >= _size(_FIRST_SIZE, swarm)


def scaling_values(state: Breeding, objectives: int) -> Array:
    """Those of the better half, which set the objectives' scales."""
    return values_of(state.population[: len(state.population) // 2 + 1], objectives)


def _has_settled(state: Breeding, swarm: Swarm) -> bool:
    """Along a constraint few children dominate their parents, however much is left to gain."""
    is_old = swarm.evaluations - state.since > _WINDOW * (len(state.population) + len(swarm))
    return is_old and state.gain < _SETTLED and not len(state.outlaws)


def _outlaws(outlaws: Array, new: Array, swarm: Swarm) -> Array:
    """They can cross an infeasible region, and near a constraint from its other side."""
    if not len(outlaws) and not count_of(column_at(new, 0)):
        return outlaws
    table = complete(stacked(new, outlaws))
    if not len(table):
        return table
    scores = columns_between(table, 0, 1 + swarm.objectives)
    return rows_at(table, survivors(np.zeros(len(table)), scores, _size(_OUTLAWS, swarm))[0])


def _reward(gap: Cell) -> Cell:
    return select(gap > 0, power(gap, _REWARD), 0.0)


def _rewarded(state: Breeding, told: Indices, noted: Array, gaps: Array) -> Breeding:
    """`gaps` has how far each particle's point is ahead of the others that survive."""
    fading, earned = _MEMORY / (_MEMORY + len(told)), each(_reward, gaps)
    rewards, tries = scaled(state.rewards, fading), scaled(state.tries, fading)
    for row in told:
        if noted[row, WAY] >= 0:
            rewards[int(noted[row, WAY])] += earned[row]
            tries[int(noted[row, WAY])] += 1.0
    return state._replace(rewards=rewards, tries=tries)


def _lead(parent: Cell, child: Cell, span: Cell) -> Cell:
    return select(child <= parent, (parent - child) / span, -math.inf)


def _faded(cell: Cell, column: Cell, fading: float) -> Cell:
    return select(column == GAIN, cell * fading, cell)


def _with_gains(state: Breeding, noted: Array, children: Array, m: int) -> Breeding:
    """A child that dominates its parent gains the sum of its leads, in the objectives' scales."""
    parents = columns_between(noted, PARENT + 1, PARENT + 1 + m)
    spans = extent(scaling_values(state, m))[1]
    leads = row_totals(each(_lead, parents, values_of(children, m), spans))
    usual, new, found = state.gain, np.empty((len(noted), MOVE)), 0
    for i in range(len(noted)):
        gain = leads[i] if 0 < leads[i] < math.inf and children[i, 0] <= noted[i, PARENT] else 0.0
        usual += (min(gain, 1.0) - usual) / (_WINDOW / 3 * len(state.population))
        is_move = gain > 0 and noted[i, WAY] >= REPEAT
        # With ask and tell, a particle may have been given another's result.
        if is_move and children[i, 1 + m + int(noted[i, AXIS])] == noted[i, END]:
            for k in range(GAIN):
                new[found, k] = noted[i, k]
            new[found, GAIN], found = gain, found + 1
    fading = _MOVE_MEMORY / (_MOVE_MEMORY + len(noted))
    moves = stacked(each(_faded, state.moves, np.arange(MOVE), fading), new[:found])
    best = ascending(scaled(column_at(moves, GAIN), -1.0))[:_MOVES]
    return state._replace(moves=rows_at(moves, best), gain=usual)


def bred(state: Breeding, front: Front, swarm: Swarm, told: Indices, noted: Array) -> Breeding:
    """The state after the told particles' points. `noted` has a row for every particle."""
    progress, has_settled = swarm.evaluations / plan_of(swarm), _has_settled(state, swarm)
    if has_settled and not state.is_apart and progress < _LAST_START:
        return unbegun(swarm)._replace(since=swarm.evaluations, is_apart=True)
    if state.is_apart and (has_settled or progress > _REUNION):
        state = state._replace(imports=-1, since=swarm.evaluations, is_apart=False)
    usable, new = latest(swarm, told)
    table = stacked(new, state.population)
    if front.imports != state.imports and not state.is_apart:
        table, state = stacked(table, front.rows), state._replace(imports=front.imports)
    if not len(table):
        return state
    size = _size(_FIRST_SIZE + (_LAST_SIZE - _FIRST_SIZE) * progress, swarm)
    order, gaps = ranked(table, swarm.objectives, size)
    outlaws = _outlaws(state.outlaws, new, swarm)
    state = state._replace(population=rows_at(table, order), outlaws=outlaws)
    of_new = with_rows(np.zeros(len(table)), order, gaps)[: len(new)]
    state = _rewarded(state, told, noted, with_rows(np.zeros(len(swarm)), usable, of_new))
    return _with_gains(state, rows_at(noted, usable), new, swarm.objectives)
