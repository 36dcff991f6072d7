"""The arithmetic of an iteration. NumPy runs it as it stands, and the compiled loop compiles it."""

import math

import numpy as np

from fpso._core.box import Box, confined
from fpso._core.checks import refuse
from fpso._core.elementwise import Array, Cell, Indices, Mask, each, is_zero, select
from fpso._core.keys import Key, fold, skip
from fpso._core.order import beats, improvements, is_useful, ranking
from fpso._core.swarm import Best, Swarm, has_window, moving
from fpso._core.tables import all_finite, count_of, indices_of, overwritten, rows_at, with_rows
from fpso.stages import Boundary, Learn, Position, Proposer, Topology, Velocity

# Which child of an iteration's key each stage gets. The preparations get PREPARE and all after it.
TOPOLOGY, VELOCITY, BOUNDARY, RESCUE, PREPARE = range(5)
POSITION, PROPOSE, PROPOSALS_BOUNDARY = -2, -3, -4  # -1 gives the keys of asynchronous moves


def is_blind(swarm: Swarm) -> bool:
    """Whether the particles have looked and seen only NaN and inf, so that nothing guides them."""
    if swarm.best_violation[0] < math.inf or count_of(swarm.fresh):
        return False
    return bool(swarm.best_violation[swarm.leader] == math.inf)


def _finite_or_zero(v: Cell) -> Cell:
    return select(np.abs(v) < math.inf, v, 0.0)


def advanced(x: Array, v: Array, box: Box) -> tuple[Array, bool]:
    """x + v, and whether that is in the box."""
    return (moved := x + v), box.holds(moved)


def move(
    key: Key,
    swarm: Swarm,
    topology: Topology,
    velocity: Velocity,
    position: Position | None,
    boundary: Boundary,
) -> tuple[Array, Array]:
    """The moving particles' next positions and velocities.

    Whatever the stages return, the positions are in the box.
    """
    first, last = moving(swarm)
    neighbours = topology(fold(key, TOPOLOGY), swarm)
    v = velocity(fold(key, VELOCITY), swarm, neighbours)
    if position:
        v = v if all_finite(v) else each(_finite_or_zero, v)
        x = position(fold(key, POSITION), swarm, neighbours, v)
    else:
        x, is_inside = advanced(swarm.position[first:last], v, swarm.box)
        if is_inside and has_window(swarm):  # built-in boundaries change nothing inside the box
            return x, v
        if not is_inside and not all_finite(v):
            v = each(_finite_or_zero, v)
            x = advanced(swarm.position[first:last], v, swarm.box)[0]
    x, v = boundary(skip(fold(key, BOUNDARY), first * swarm.box.dimensions), x, v, swarm.box)
    return confined(x, swarm.box), v


def with_fresh_kept(swarm: Swarm, x: Array, v: Array) -> tuple[Array, Array]:
    """The next positions and velocities, but for fresh particles, which stay where they are."""
    if not count_of(swarm.fresh):
        return x, v
    x = confined(overwritten(x, swarm.fresh, swarm.position), swarm.box)
    return x, overwritten(v, swarm.fresh, swarm.velocity)


def evaluated_rows(swarm: Swarm) -> Indices:
    return indices_of(each(is_zero, swarm.fresh))


def proposals(
    key: Key, swarm: Swarm, told: Indices, rows: Indices, propose: Proposer, boundary: Boundary
) -> tuple[Swarm, Array, Array]:
    """The swarm after its proposer, and the next positions and velocities of the rows it placed.

    Whatever the stages return, the positions are in the box.
    """
    swarm, aims = propose(fold(key, PROPOSE), swarm, told, rows)
    if len(aims) > len(rows) or aims.shape[1] != swarm.box.dimensions:
        refuse("a proposer returned {} points for {} rows; give no more", len(aims), len(rows))
    if not len(aims):
        return swarm, aims, aims
    v = each(_stride, aims, rows_at(swarm.position, rows[: len(aims)]))
    x, v = boundary(fold(key, PROPOSALS_BOUNDARY), aims.copy(), v, swarm.box)
    return swarm, confined(x, swarm.box), v


def _stride(aim: Cell, x: Cell) -> Cell:
    return _finite_or_zero(aim - x)


def with_proposals(
    swarm: Swarm, x: Array, v: Array, rows: Indices, placed: Array, speeds: Array
) -> tuple[Array, Array]:
    """The next positions and velocities, with those proposed for the first of the rows."""
    if len(placed) == len(swarm):
        return placed, speeds
    if not len(placed):
        return x, v
    return with_rows(x, rows[: len(placed)], placed), with_rows(v, rows[: len(placed)], speeds)


def scored(swarm: Swarm, value: Array, violation: Array) -> Swarm:
    """The swarm with the values at all its positions, and still with its old personal bests."""
    return swarm._overwrite(
        value=value,
        violation=violation,
        fresh=np.zeros(len(swarm), np.bool_),
        improved=improvements(value, violation, swarm.best_value, swarm.best_violation),
        evaluations=swarm.evaluations + len(swarm),
    )


def _with_best(swarm: Swarm, position: Array, value: float, violation: float) -> Swarm:
    if not beats(value, violation, swarm.best.value, swarm.best.violation):
        return swarm
    return swarm._overwrite(best=Best(position.copy(), value, violation, swarm.iteration))


def _chosen(told: Cell, chosen: Cell, before: Cell, value: Cell, violation: Cell) -> Cell:
    return select(told, (chosen != 0) & is_useful(value, violation), before)


def learned(swarm: Swarm, told: Mask, learn: Learn) -> Swarm:
    """The swarm after a learn stage. Whatever that chooses, the best point ever seen is kept."""
    row = ranking(swarm.value, swarm.violation)[0]
    value, violation = float(swarm.value[row]), float(swarm.violation[row])
    after = _with_best(learn(swarm, told), swarm.position[row], value, violation)
    chosen = each(_chosen, told, after.improved, swarm.improved, after.value, after.violation)
    return after.replace(improved=chosen)


def with_bests(swarm: Swarm, rows: Mask) -> Swarm:
    """The swarm with those rows' positions as their personal bests."""
    if not count_of(rows):
        return swarm
    swarm = swarm._overwrite(
        best_position=overwritten(swarm.best_position, rows, swarm.position),
        best_value=overwritten(swarm.best_value, rows, swarm.value),
        best_violation=overwritten(swarm.best_violation, rows, swarm.violation),
    )
    row = swarm.leader
    value, violation = float(swarm.best_value[row]), float(swarm.best_violation[row])
    return _with_best(swarm, swarm.best_position[row], value, violation)
