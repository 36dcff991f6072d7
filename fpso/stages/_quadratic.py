"""A quadratic fitted to recent points, which steers one particle."""

import functools
from typing import Any

import numpy as np

from fpso._core.box import Box
from fpso._core.elementwise import Array, Indices, clip
from fpso._core.keys import Key
from fpso._core.swarm import Swarm
from fpso.stages._centre import standings
from fpso.stages._linear_algebra import absolute, identity, one_thread, relative
from fpso.stages._stage import Adapt, Velocity, called, stage

_MOST_TERMS = 300  # a fit's time grows with the cube of this
_NEEDED, _FITTED, _KEPT = 1.1, 2, 3  # points for each term
_EMPHASIS = 10.0  # the best point's weight in a fit, where the worst has 1
_NEWS = 1e-6  # of the range of the swarm's values
# The steered row or -1, the pause, the iteration of the next fit, and the last steered value.
_FIRST_PLAN = np.array([-1, 1, 0, np.inf])


@functools.lru_cache(maxsize=8)
def _term_counts(d: int) -> tuple[int, ...]:
    """The sizes of the affordable models: with cross terms, and then without."""
    return tuple(n for n in ((d + 1) * (d + 2) // 2, 2 * d + 1) if d and n <= _MOST_TERMS)


@functools.lru_cache(maxsize=8)
def _products(d: int, crossed: bool) -> Any:
    return np.triu_indices(d) if crossed else np.diag_indices(d)


def _newton_step(z: Array, values: Array, crossed: bool) -> Any:
    """From z = 0 to the lowest point of the least-squares quadratic. Earlier rows weigh more."""
    count, d = z.shape
    i, j = _products(d, crossed)
    weights = np.linspace(_EMPHASIS, 1.0, count)
    terms = np.hstack([np.ones((count, 1)), z, z[:, i] * z[:, j]]) * weights[:, None]
    normal = terms.T @ terms + 1e-9 * identity(terms.shape[1])
    fitted = np.linalg.solve(normal, (values * weights) @ terms)
    slope, upper = fitted[1 : d + 1], np.zeros((d, d))
    upper[i, j] = fitted[d + 1 :]
    # Where the model curves downwards, going downhill beats going to its summit.
    if not crossed:
        return -slope / (2 * np.abs(fitted[d + 1 :]) + 1e-12)
    curvature, axes = np.linalg.eigh(upper + upper.T)
    return -axes @ (slope @ axes / (np.abs(curvature) + 1e-12))


def _lowest_point(seen: Array, terms: int, box: Box) -> Any:
    """The model's minimum, from rows of (value, position); or None, if there is no model."""
    rows = seen[seen[:, 0].argsort(kind="stable")[: _FITTED * terms]]
    steps, rise = relative(rows[:, 1:] - rows[0, 1:], box), rows[:, 0] - rows[0, 0]
    if not 0 < rise[-1] < np.inf:
        return None
    if terms > 2 * steps.shape[1] + 1:
        # The fit is only well conditioned in coordinates in which the points are a round cloud.
        _, lengths, axes = np.linalg.svd(steps, full_matrices=False)
        lengths = lengths / np.sqrt(len(rows)) + 1e-12 * lengths[0] + 1e-300
        step = _newton_step(steps @ axes.T / lengths, rise / rise[-1], True) * lengths @ axes
    else:
        lengths = np.sqrt(np.square(steps).mean(axis=0)) + 1e-300
        step = _newton_step(steps / lengths, rise / rise[-1], False) * lengths
    return clip(rows[0, 1:] + absolute(step, box), box.low, box.high)


def _target(seen: Array, counts: tuple[int, ...], box: Box) -> Any:
    terms = next((terms for terms in counts if len(seen) > _NEEDED * terms), None)
    try:
        with one_thread:
            return None if terms is None else _lowest_point(seen, terms, box)
    except np.linalg.LinAlgError:
        return None


def _recent(swarm: Swarm, most: int) -> Array:
    """The latest feasible points, each after its value."""
    rows = np.concatenate([swarm.value[:, None], swarm.position], axis=1)
    rows = rows.compress(np.isfinite(swarm.value) & (swarm.violation == 0), axis=0)
    before = swarm.memory.get("quadratic_seen", rows[:0])
    return np.concatenate([before, rows])[-max(most, len(rows)) :]


def _helped(swarm: Swarm, row: int, before: float) -> bool:
    """Whether the steered particle came first, and not merely by finding the same point again."""
    order = standings(swarm)
    value, worst = swarm.value[order[0]], swarm.value[order[-1]]
    return bool(order[0] == row and not abs(value - before) <= _NEWS * (worst - value))


def _update(key: Key, swarm: Swarm) -> Swarm:
    counts = _term_counts(swarm.box._free_count)
    if not counts or np.count_nonzero(swarm.fresh) == len(swarm):
        return swarm
    row, pause, due, found = swarm.memory.get("quadratic_plan", _FIRST_PLAN).tolist()
    most, kept = _KEPT * counts[0], {}
    if 0 <= row < len(swarm):
        longest = max(8, counts[0] // 4)
        pause = 1 if _helped(swarm, int(row), found) else min(2 * pause, longest)
        due, found = swarm.iteration + pause - 1, swarm.value[int(row)]
    elif row < 0 and (due - swarm.iteration) * len(swarm) >= most:
        return swarm  # these points would be dropped before the next fit
    row, kept["quadratic_seen"] = -1, _recent(swarm, most)
    # The model knows no constraints, so near one it would only lead a particle astray.
    if swarm.iteration >= due and not np.count_nonzero(swarm.violation > 0):
        target = _target(kept["quadratic_seen"], counts, swarm.box)
        if target is not None:
            row, kept["quadratic_target"] = standings(swarm)[-1], target
    return swarm.remember(quadratic_plan=np.array([row, pause, due, found], float), **kept)


@stage
def quadratic_steering(velocity: Velocity) -> tuple[Velocity, Adapt]:
    """Give the worst particle v = m - x, where m is the minimum of a fitted quadratic.

    The others keep the given rule. The quadratic is fitted to the best of the recent feasible
    points, as in Hansen's "A Global Surrogate Assisted CMA-ES". It has cross terms up to 23
    variables and none up to 149; with more, nothing is steered. Each time the steered particle
    fails to come first with a new value, the pause before the next fit doubles, up to a limit.
    Nothing is steered while a particle is infeasible.

    >>> import fpso
    >>> strategy = fpso.Strategy(velocity=quadratic_steering(fpso.stages.inertia()))
    >>> bowl = lambda x: (x[0] - 1) ** 2 + (x[0] - 2 * x[1]) ** 2
    >>> algorithm = fpso.pso(bowl, [(-5, 5)] * 2, strategy=strategy)
    >>> algorithm.step(fpso.key(1), algorithm.init(fpso.key(0))).best.position.round(6)
    array([1. , 0.5])
    """
    called("velocity", velocity)

    def steered(key: Key, swarm: Swarm, neighbours: Indices) -> Any:
        plain, plan = velocity(key, swarm, neighbours), swarm.memory.get("quadratic_plan")
        if plan is None or not 0 <= (row := int(plan[0])) < len(swarm):
            return plain
        changed = np.array(plain)
        changed[row] = swarm.memory["quadratic_target"] - swarm.position[row]
        return changed

    return steered, _update
