"""The compiled loop: many iterations in one call, of stages that it knows only by address."""

import math
from typing import Any

import numpy as np
from numba import types

from fpso._compile.native import BATCH, C_POINT, IN_PYTHON
from fpso._compile.nodes import KEY, StageType, retyped
from fpso._compile.pointers import call_batch, call_c, call_numba, call_python, copy, flat
from fpso._compile.records import SWARM, TABLE, VECTOR, assign, shallow_copy
from fpso._compile.words import WORDS
from fpso._core.keys import fold
from fpso._core.order import reaches
from fpso._core.tables import count_of
from fpso._search.iteration import (
    PREPARE,
    evaluated_rows,
    is_blind,
    scored,
    with_bests,
    with_fresh_kept,
    with_proposals,
)

# The cells of `control`. The loop stops after the iteration UNTIL, or once it has made ENOUGH
# evaluations; a callback may lower either. It counts the NANS of a native objective.
UNTIL, ENOUGH, NANS, CONVENTION, ADDRESS, EVALUATE = range(6)

_SPARE = types.UniTuple(TABLE, 2)
CALLED = types.Tuple((types.boolean, _SPARE))(
    SWARM, _SPARE, KEY, WORDS, types.float64, types.float64, VECTOR
)

_ADAPT, _SCORES = StageType("Adapt"), types.Tuple((VECTOR, VECTOR, TABLE))
# Blocks of this many cells stay in the processor's cache from one stage to the next.
_CELLS_AT_ONCE = 4096


def _moved(key: Any, swarm: Any, move: Any, by_windows: bool, x: Any, v: Any) -> Any:
    """The next positions and velocities, in arrays that nothing else holds; x and v are spare."""
    count, d = swarm.position.shape
    block = max(1, _CELLS_AT_ONCE // d) if by_windows else count
    end = count if count_of(swarm.fresh) < count else 0
    if x.shape != (count, d):
        x, v = np.empty((count, d)), np.empty((count, d))
    swarm.known_leader = swarm.leader if block < end else -1
    for first in range(0, end, block):
        last = min(first + block, count)
        swarm.window = first, last if by_windows else 0
        position, velocity = move(key, swarm)
        if by_windows and block >= count:  # built-in stages return new arrays
            x, v = position, velocity
            break
        if not position.shape == velocity.shape == (last - first, d):
            raise ValueError("a stage returned an array of the wrong shape")
        copy(x, first * d, position, 0, position.size)
        copy(v, first * d, velocity, 0, velocity.size)
    swarm.window, swarm.known_leader = (0, 0), -1
    return with_fresh_kept(swarm, x, v)


def _natively(x: Any, values: Any, control: Any, sign: float, data: Any) -> bool:
    """Whether it worked. The objective gets a copy, because it may write into its argument."""
    (count, d), convention, address = x.shape, control[CONVENTION], control[ADDRESS]
    block = min(count, max(1, 2 * _CELLS_AT_ONCE // d))
    scratch = np.empty(block * d)
    points = flat(scratch)
    for top in range(0, count, block):
        rows = min(block, count - top)
        copy(scratch, 0, x, top * d, rows * d)
        if convention == BATCH:
            if call_batch(address, scratch, rows, d, data, values[top:]):
                return False
        elif convention == C_POINT:
            for row in range(rows):
                values[top + row] = call_c(address, points[row * d : row * d + d], d)
        else:
            for row in range(rows):
                raised, values[top + row] = call_numba(address, points[row * d : row * d + d])
                if raised:
                    return False
    for row in range(count):
        control[NANS] += math.isnan(values[row])
        values[row] *= sign
    return len(scratch) > 0  # this keeps it alive for as long as `points` is used


def _evaluated(x: Any, swarm: Any, control: Any, sign: float, data: Any) -> Any:
    """The values, violations and terms. Python takes over from a native objective that fails."""
    if control[CONVENTION] != IN_PYTHON:
        values = np.empty(len(x))
        if _natively(x, values, control, sign, data):
            return values, np.zeros(len(x)), swarm.terms
    return call_python(control[EVALUATE], (x, swarm.evaluations), _SCORES)


def run(
    held: Any,
    spare: Any,
    key: Any,
    control: Any,
    target: float,
    sign: float,
    data: Any,
    preparations: Any,
    proposals: Any,
    move: Any,
    by_windows: bool,
    learn: Any,
) -> Any:
    """Step the swarm `held`, with the keys `fold(key, iteration)`, and say if its budget is spent.

    `held` is changed only by whole iterations, so it is sound whatever a stage or the objective
    raises. Its arrays are the loop's own. A move is written into the two `spare` tables, and the
    last iteration's then become spare, and are returned too: new pages of memory are slow.
    """
    x, v = spare
    while True:
        swarm = shallow_copy(held)
        swarm.iteration += 1
        step_key = fold(key, swarm.iteration)
        for index in range(len(preparations)):
            swarm = retyped(preparations[index], _ADAPT)(fold(step_key, PREPARE + index), swarm)
        rows, placed, speeds = np.empty(0, np.intp), x[:0], v[:0]
        if proposals:
            rows = evaluated_rows(swarm)
            swarm, placed, speeds = proposals(step_key, swarm, rows, rows)
        if len(placed) < len(swarm):
            x, v = _moved(step_key, swarm, move, by_windows, x, v)
        x, v = with_proposals(swarm, x, v, rows, placed, speeds)
        if swarm.budget is not None and swarm.evaluations + len(swarm) > swarm.budget:
            return True, (x, v)
        values, violations, terms = _evaluated(x, swarm, control, sign, data)
        swarm.position, swarm.velocity, swarm.terms = x, v, terms
        swarm = scored(swarm, values, violations)
        if learn:
            swarm = learn(swarm, np.ones(len(swarm), np.bool_))
        x, v = held.position, held.velocity
        assign(held, with_bests(swarm, swarm.improved))
        if held.iteration >= control[UNTIL] or held.evaluations >= control[ENOUGH]:
            return False, (x, v)
        if reaches(held.best.value, held.best.violation, target) or is_blind(held):
            return False, (x, v)
