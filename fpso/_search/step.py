"""The algorithm: spawn a swarm, ask it where to look, and tell it what was found there."""

import copy
from contextlib import AbstractContextManager

import numpy as np

from fpso._core.box import Box, confined
from fpso._core.checks import whole
from fpso._core.elementwise import Array, Mask
from fpso._core.keys import Key, fold
from fpso._core.order import beats
from fpso._core.swarm import Swarm, has_terms, newborn, scoped, terms_of, with_terms
from fpso._core.tables import with_rows
from fpso._core.trials import Score, concatenated, trimmed
from fpso._search.iteration import (
    PREPARE,
    RESCUE,
    evaluated_rows,
    is_blind,
    learned,
    move,
    proposals,
    scored,
    with_bests,
    with_fresh_kept,
    with_proposals,
)
from fpso.stages import Strategy
from fpso.stages._checked import shaped
from fpso.stages._dry_run import settled
from fpso.stages._tree import Tree

__all__ = [
    "ask",
    "ask_one",
    "is_blind",
    "like",
    "placed",
    "planned",
    "prepare",
    "recommended",
    "rehearsed",
    "settle",
    "shown_to_proposer",
    "spawn",
    "swarm_size",
    "tell",
    "tell_one",
]

MOST_PARTICLES = 10_000_000
MOST_COORDINATES = 200_000_000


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
    position = shaped(strategy.start, strategy.start(fold(key, 0), count, box), shape)
    position = confined(position, box)
    if x0 is not None:
        position = np.concatenate([x0, position[len(x0) :]])
    return newborn(box, position, _first_velocity(strategy, key, position, box))


def _first_velocity(strategy: Strategy, key: Key, position: Array, box: Box) -> Array:
    velocity = strategy.first_velocity(fold(key, 1), position, box)
    return shaped(strategy.first_velocity, velocity, position.shape)


def placed(strategy: Strategy, key: Key, swarm: Swarm, first: int, points: Array) -> Swarm:
    """A fresh swarm whose particles, from row `first` on, start at these points instead."""
    rows = slice(first, first + len(points))
    position = with_rows(swarm.position, rows, points)
    velocity = _first_velocity(strategy, key, position, swarm.box)
    return swarm.renew(position, with_rows(swarm.velocity, rows, velocity[rows]))


def settle(strategy: Strategy, swarm: Swarm, one_thread: AbstractContextManager[None]) -> Tree:
    """The strategy's tree, from a dry run: one move of a spawned swarm, on made-up values.

    So a stage that cannot work fails before any evaluation.
    """

    def dry_run(tree: Tree) -> None:
        box = copy.copy(swarm.box)
        vars(box)["_scope"] = tree
        told = rehearsed(tree, swarm.replace(box=box))
        if tree.takes_a_window:  # then one row shows as much as all
            ask_one(tree, Key(0), prepare(tree, Key(0), told), 0)
        else:
            ask(tree, Key(0), told)
            if tree.propose is not None:  # which may leave rows to the move only later
                _flown_one(tree, Key(0), prepare(tree, Key(0), told), 0)

    return settled(strategy, one_thread, dry_run)


def rehearsed(tree: Tree, swarm: Swarm, lowest: float = 0.0) -> Swarm:
    """The swarm after learning made-up values. With several objectives, none dominates another."""
    values = lowest + np.arange(float(len(swarm)))
    terms = np.outer(values, (-1.0) ** np.arange(swarm.objectives))
    return tell(tree, swarm, values, 0 * values, terms if swarm.objectives > 1 else None)


def like(swarm: Swarm, other: Swarm) -> Swarm:
    """The swarm, with the limits and the objectives of another."""
    names = "budget", "horizon", "objectives", "points"
    return swarm.replace(**{name: getattr(other, name) for name in names})


def ask(tree: Tree, key: Key, swarm: Swarm) -> Swarm:
    """The swarm at its next positions, which are not evaluated yet."""
    with np.errstate(all="ignore"):  # diverging coefficients are legal, and the move repairs them
        swarm = _prepared(tree, key, swarm)
        if tree.propose is None:
            x, v = _flown(tree, key, swarm)
        else:
            rows = evaluated_rows(swarm)
            swarm, *placed = proposals(key, swarm, rows, rows, tree.propose, tree.move.boundary)
            x, v = _flown(tree, key, swarm) if len(placed[0]) < len(swarm) else placed
            x, v = with_proposals(swarm, x, v, rows, *placed)
    return scoped(swarm, None).replace(position=x, velocity=v)


def _flown(tree: Tree, key: Key, swarm: Swarm) -> tuple[Array, Array]:
    fresh = np.count_nonzero(swarm.fresh)
    if swarm.position.shape == swarm.velocity.shape == (fresh, swarm.box.dimensions):
        return confined(swarm.position.astype(float), swarm.box), swarm.velocity.astype(float)
    window = (0, len(swarm)) if tree.takes_a_window else None
    return with_fresh_kept(swarm, *move(key, scoped(swarm, tree, window), *tree.move))


def prepare(tree: Tree, key: Key, swarm: Swarm) -> Swarm:
    """Begin an iteration: all that happens once, before any particle moves."""
    with np.errstate(all="ignore"):
        return scoped(_prepared(tree, key, swarm), None)


def _prepared(tree: Tree, key: Key, swarm: Swarm) -> Swarm:
    swarm = scoped(swarm, tree).replace(iteration=swarm.iteration + 1)
    if is_blind(swarm):
        again = spawn(tree.strategy, fold(key, RESCUE), swarm.box, len(swarm))
        swarm = swarm.renew(again.position, again.velocity)
    for index, adapt in enumerate(tree.prepare, PREPARE):
        swarm = adapt(fold(key, index), swarm)
    return swarm


def ask_one(tree: Tree, key: Key, swarm: Swarm, row: int) -> tuple[Swarm, Array]:
    """Move one particle, within an iteration that `prepare` has begun: the swarm, and the point.

    Until `tell_one` the row keeps its old position, so that stages see true pairs of x and f.
    """
    if tree.propose is not None:
        swarm, x, v = _proposed(tree, key, swarm, [], [row])
        if len(x):
            return swarm.replace(velocity=with_rows(swarm.velocity, row, v[0])), x[0]
    return _flown_one(tree, key, swarm, row)


def _flown_one(tree: Tree, key: Key, swarm: Swarm, row: int) -> tuple[Swarm, Array]:
    window, at = ((row, row + 1), 0) if tree.takes_a_window else (None, row)
    with np.errstate(all="ignore"):
        position, velocity = move(key, scoped(swarm, tree, window), *tree.move)
    return swarm.replace(velocity=with_rows(swarm.velocity, row, velocity[at])), position[at].copy()


def _proposed(
    tree: Tree, key: Key, swarm: Swarm, told: list[int], rows: list[int]
) -> tuple[Swarm, Array, Array]:
    assert tree.propose is not None
    lists = np.array(told, np.intp), np.array(rows, np.intp)
    with np.errstate(all="ignore"):
        swarm, x, v = proposals(key, scoped(swarm, tree), *lists, tree.propose, tree.move.boundary)
    return scoped(swarm, None), x, v


def tell(
    tree: Tree, swarm: Swarm, value: Array, violation: Array, terms: Array | None = None
) -> Swarm:
    """The swarm after learning the values at its first positions, which are usually all."""
    if (count := len(value)) < len(swarm):
        swarm = swarm.replace(evaluations=swarm.evaluations + count - len(swarm))
        rest = swarm.value[count:], swarm.violation[count:], terms_of(swarm)[count:]
        value, violation, terms = concatenated([(value, violation, terms), rest])
    swarm = scored(swarm, value, violation)
    if terms is not None or has_terms(swarm):
        swarm = with_terms(swarm, trimmed(terms, len(swarm)))
    if tree.learn is not None:
        told = np.arange(len(swarm)) < count
        swarm = _learned(tree, swarm, told)
    return with_bests(swarm, swarm.improved)


def _learned(tree: Tree, swarm: Swarm, told: Mask) -> Swarm:
    assert tree.learn is not None
    with np.errstate(all="ignore"):
        return scoped(learned(scoped(swarm, tree), told, tree.learn), None)


def tell_one(tree: Tree, swarm: Swarm, row: int, position: Array, score: Score) -> Swarm:
    """The swarm after one particle has reached the point that `ask_one` gave it."""
    value, violation = score[:2]
    if len(score) > 2 or has_terms(swarm):
        swarm = with_terms(swarm, _with_row_of_terms(terms_of(swarm), row, score[2:]))
    better = beats(value, violation, swarm.best_value.item(row), swarm.best_violation.item(row))
    swarm = swarm.replace(
        position=with_rows(swarm.position, row, position),
        value=with_rows(swarm.value, row, value),
        violation=with_rows(swarm.violation, row, violation),
        fresh=with_rows(swarm.fresh, row, False) if swarm.fresh[row] else swarm.fresh,
        improved=with_rows(swarm.improved, row, better),
        evaluations=swarm.evaluations + 1,
    )
    if tree.learn is None and not better:
        return swarm
    told = with_rows(np.zeros(len(swarm), bool), row, True)
    if tree.learn is not None:
        swarm = _learned(tree, swarm, told)
    return with_bests(swarm, told & swarm.improved)


def shown_to_proposer(tree: Tree, key: Key, swarm: Swarm, row: int) -> Swarm:
    """What follows `tell_one`. After a whole generation, the next `ask` does this."""
    return _proposed(tree, key, swarm, [row], [])[0]


def recommended(tree: Tree, swarm: Swarm) -> list[Array]:
    """The points that the stages take to be good."""
    swarm, d = scoped(swarm, tree), swarm.box.dimensions
    advisers = [(s, s.parts.recommend) for s in tree.stages if s.parts.recommend is not None]
    tables = [(stage, recommend(swarm)) for stage, recommend in advisers]
    return [point for stage, table in tables for point in shaped(stage, table, (len(table), d))]


def _with_row_of_terms(table: Array, row: int, given: Score) -> Array:
    (terms,) = trimmed(np.array([given]), 1)
    changed = np.full((len(table), max(table.shape[1], len(terms))), np.nan)
    changed[:, : table.shape[1]] = table
    changed[row], changed[row, : len(terms)] = np.nan, terms
    return changed
