"""The algorithm: spawn a swarm, ask it where to look, and tell it what was found there."""

import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from fpso._core.box import Box
from fpso._core.checks import whole
from fpso._core.elementwise import Array, clip, elementwise, select
from fpso._core.keys import Key, fold
from fpso._core.order import beats
from fpso._core.swarm import Swarm, newborn, personal_best
from fpso.stages import Strategy
from fpso.stages._boundary import is_built_in
from fpso.stages._stage import describe
from fpso.stages._tree import Tree

MOST_PARTICLES = 10_000_000
MOST_COORDINATES = 200_000_000

# Which child of a step's key each stage gets.
TOPOLOGY, VELOCITY, BOUNDARY, RESCUE, PREPARE = range(5)


def swarm_size(strategy: Strategy, box: Box, particles: int | None, budget: int | None) -> int:
    """The number of particles: as given, or else the strategy's, within the budget."""
    if particles is None:
        own = strategy.size(box.dimensions, budget) if callable(strategy.size) else strategy.size
        particles = own if budget is None else min(own, budget)
    count = whole("particles", particles, 1, MOST_PARTICLES)
    if count * box.dimensions > MOST_COORDINATES:
        raise ValueError(
            f"{count:,} particles x {box.dimensions:,} dimensions is above the limit of "
            f"{MOST_COORDINATES:,} coordinates; use fewer particles"
        )
    if budget is not None and budget < count:
        raise ValueError(
            f"evaluations={budget} is too few for one look at {count} particles; "
            "allow more evaluations or use fewer particles"
        )
    return count


def planned(swarm: Swarm, size: int, iterations: int | None, evaluations: int | None) -> Swarm:
    """The swarm, knowing the limits of a run that began with `size` particles."""
    limits = [iterations, None if evaluations is None else evaluations // size - 1]
    horizon = min((limit for limit in limits if limit is not None), default=None)
    return swarm.replace(budget=evaluations, horizon=horizon)


def spawn(strategy: Strategy, key: Key, box: Box, count: int, x0: Array | None = None) -> Swarm:
    """A fresh swarm. The rows of `x0` take the places of its first particles."""
    shape = count, box.dimensions
    position = _confined(_array(strategy.start, shape, fold(key, 0), count, box), box)
    if x0 is not None:
        position = np.concatenate([x0, position[len(x0) :]])
    velocity = _array(strategy.first_velocity, shape, fold(key, 1), position, box)
    return newborn(box, position, velocity)


def settle(strategy: Strategy, swarm: Swarm, one_thread: AbstractContextManager[None]) -> Tree:
    """The strategy's tree, from one move of a spawned swarm on made-up values.

    So a stage that cannot work fails before any evaluation.
    """
    tree, values = Tree(strategy), np.arange(float(len(swarm)))
    ask(tree, Key(0), tell(tree, swarm, values, 0 * values))
    return tree


def ask(tree: Tree, key: Key, swarm: Swarm) -> Swarm:
    """The swarm at its next positions, which are not evaluated yet."""
    with np.errstate(all="ignore"):  # diverging coefficients are legal, and repaired below
        swarm = prepare(tree, key, swarm)
        position, velocity = move(tree.strategy, key, swarm)
    return swarm.replace(position=position, velocity=velocity)


def ask_one(tree: Tree, key: Key, swarm: Swarm, row: int) -> tuple[Swarm, Array]:
    """Move one particle, within an iteration that `prepare` has begun: the swarm, and the point.

    Until `tell_one` the row keeps its old position, so that stages see true pairs of x and f.
    """
    with np.errstate(all="ignore"):
        position, velocity = move(tree.strategy, key, swarm)
    return swarm.replace(velocity=_with(swarm.velocity, row, velocity[row])), position[row].copy()


def prepare(tree: Tree, key: Key, swarm: Swarm) -> Swarm:
    """Begin an iteration: all that happens once, before any particle moves."""
    swarm, strategy = swarm.replace(iteration=swarm.iteration + 1), tree.strategy
    if is_blind(swarm):
        again = spawn(strategy, fold(key, RESCUE), swarm.box, len(swarm))
        swarm = swarm.renew(again.position, again.velocity)
    for index, adapt in enumerate(strategy._preparations, PREPARE):
        with np.errstate(all="ignore"):
            swarm = adapt(fold(key, index), swarm)
        if not isinstance(swarm, Swarm) or not len(swarm):
            raise TypeError(f"the stage {describe(adapt)} returned {swarm!r}; expected a swarm")
    return swarm


def is_blind(swarm: Swarm) -> bool:
    """Whether the particles have looked and seen only NaN and inf, so that nothing guides them."""
    nothing = swarm.best_violation[0] == math.inf and swarm.best_violation.min() == math.inf
    return bool(nothing and not swarm.fresh.any())


@elementwise
def finite_or_zero(v: Any) -> Any:
    return select(np.abs(v) < math.inf, v, 0.0)


def move(strategy: Strategy, key: Key, swarm: Swarm) -> tuple[Array, Array]:
    """Every particle's next position and velocity. Whatever the stages do, it is in the box."""
    box, shape, fresh = swarm.box, swarm.position.shape, np.count_nonzero(swarm.fresh)
    if shape == swarm.velocity.shape == (fresh, box.dimensions):  # all are fresh, so none moves
        return _confined(swarm.position.astype(float), box), swarm.velocity.astype(float)
    neighbours = _neighbours(strategy, fold(key, TOPOLOGY), swarm)
    velocity = _array(strategy.velocity, shape, fold(key, VELOCITY), swarm, neighbours)
    position = swarm.position + velocity
    if not fresh and is_built_in(strategy.boundary) and box.holds(position):
        return position, velocity
    position, velocity = _bounded(strategy, fold(key, BOUNDARY), swarm, position, velocity)
    if fresh:
        position = np.where(swarm.fresh[:, None], swarm.position, position)
        velocity = np.where(swarm.fresh[:, None], swarm.velocity, velocity)
    return _confined(position, box), velocity


def _bounded(strategy: Strategy, key: Key, swarm: Swarm, position: Array, velocity: Array) -> Any:
    if not math.isfinite(velocity.sum()):
        velocity = finite_or_zero(velocity)
        position = swarm.position + velocity
    moved = strategy.boundary(key, position, velocity, swarm.box)
    if len(moved) != 2:
        raise TypeError(f"{describe(strategy.boundary)} must return (position, velocity)")
    return [_shaped(strategy.boundary, part, position.shape) for part in moved]


def tell(tree: Tree, swarm: Swarm, value: Array, violation: Array) -> Swarm:
    """The swarm after learning the values at all its positions."""
    return _tell(swarm, value, violation)


def tell_one(
    tree: Tree, swarm: Swarm, row: int, position: Array, value: float, violation: float
) -> Swarm:
    """The swarm after one particle has reached the point that `ask_one` gave it."""
    swarm = swarm.replace(position=_with(swarm.position, row, position))
    return _tell(swarm, np.array([value]), np.array([violation]), row)


def _tell(swarm: Swarm, value: Array, violation: Array, row: int | None = None) -> Swarm:
    """The swarm after learning the values at its positions: at all of them, or at one row."""
    fresh, evaluations = np.zeros(len(swarm), bool), swarm.evaluations + len(value)
    if row is not None:
        fresh = _with(swarm.fresh, row, False)
        value, violation = (
            _with(swarm.value, row, value[0]),
            _with(swarm.violation, row, violation[0]),
        )
    if constrained := np.count_nonzero(violation) or np.count_nonzero(swarm.best_violation):
        better = beats(value, violation, swarm.best_value, swarm.best_violation)
    else:  # all that is left of `beats` when everything is feasible
        better = value < swarm.best_value
    rows = better.nonzero()[0]
    rows = rows if row is None else rows[rows == row]
    told = {"value": value, "violation": violation, "fresh": fresh, "evaluations": evaluations}
    if not len(rows):
        return swarm.replace(**told)
    told["best_position"] = _with(swarm.best_position, rows, swarm.position.take(rows, axis=0))
    told["best_value"] = _with(swarm.best_value, rows, value[rows])
    if constrained:
        told["best_violation"] = _with(swarm.best_violation, rows, violation[rows])
    swarm = swarm.replace(**told)
    best = personal_best(swarm, swarm.leader)
    return swarm.replace(best=best) if best.beats(swarm.best) else swarm


def _with(array: Any, rows: Any, new: Any) -> Any:
    changed = array.copy()
    changed[rows] = new
    return changed


def _confined(position: Array, box: Box) -> Array:
    return position if box.holds(position) else clip(position, box.low, box.high)


def _array(stage: Any, shape: tuple[int, ...], *arguments: Any) -> Array:
    return _shaped(stage, stage(*arguments), shape)


def _shaped(stage: Any, returned: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(returned, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(
            f"the stage {describe(stage)} returned shape {array.shape}; expected {shape}"
        )
    return array


def _neighbours(strategy: Strategy, key: Key, swarm: Swarm) -> Any:
    table = np.asarray(strategy.topology(key, swarm))
    if table.ndim != 2 or len(table) not in (1, len(swarm)) or table.dtype.kind not in "iu":
        raise ValueError(
            f"the topology {describe(strategy.topology)} returned {table.dtype} of shape "
            f"{table.shape}; expected integers of shape ({len(swarm)}, k) or (1, k)"
        )
    return table
