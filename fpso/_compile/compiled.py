"""A swarm laid out for the compiled loop. Importing this imports numba."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fpso._compile import kernel
from fpso._compile.plan import Native, Plan
from fpso._core.elementwise import Array
from fpso._core.keys import Key
from fpso._core.order import reaches
from fpso._core.swarm import Best, Swarm

_MOVED_AT_ONCE = 512
_EVALUATED_AT_ONCE = 8192

# From the positions, and the count of evaluations before them, to their values and violations.
Evaluate = Callable[[Array, int], tuple[Array, Array]]


class Loop:
    """Private copies of a swarm's arrays, stepped in place with the keys `fold(key, iteration)`.

    The swarm must have a best, and no fresh particle.
    """

    def __init__(self, plan: Plan, key: Key, swarm: Swarm, native: Native, sign: float) -> None:
        self._plan, self._first = plan, swarm
        n, d = shape = swarm.position.shape
        self._x = swarm.position.copy(), np.empty(shape)
        self._v = swarm.velocity.copy(), np.empty(shape)
        self._p = swarm.best_position.copy()
        scores = swarm.value, swarm.violation, swarm.best_value, swarm.best_violation
        self._scores = np.array([*scores, *scores[:2]])
        ever = swarm.best
        self._best = np.concatenate([(ever.value, ever.violation, 0.0, sign), ever.position])
        settings = plan.per_dimension, plan.speed_limit is not None, plan.boundary
        counts = swarm.iteration, ever.iteration, 0, 0, 0, *settings, *native[:2], key
        self._counts = np.array(counts, dtype=np.uint64).view(np.int64)
        links = np.empty((0, 0)) if plan.topology is None else plan.topology(key, swarm)
        tiles = np.empty((4, _rows(n, d, _MOVED_AT_ONCE), d))
        tiles[kernel.LOW], tiles[kernel.HIGH] = swarm.box.low, swarm.box.high
        buffers = self._x[0], self._v[0], self._x[1], self._v[1], self._p
        self._arguments = (
            *(buffer.reshape(-1) for buffer in buffers),
            self._scores,
            self._best,
            self._counts,
            np.array(links, dtype=np.intp),
            tiles.reshape(4, -1),
            np.empty(_rows(n, d, _EVALUATED_AT_ONCE) * d),
            np.array(native.data),
        )

    @property
    def iteration(self) -> int:
        return int(self._counts[kernel.ITERATION])

    @property
    def nans(self) -> int:
        """How many NaNs a native objective has returned."""
        return int(self._counts[kernel.NANS])

    def reaches(self, target: float) -> bool:
        best = self._best
        return bool(reaches(best[kernel.EVER_VALUE], best[kernel.EVER_VIOLATION], target))

    def run(self, last: int, target: float, evaluate: Evaluate, hurried: Callable[[], Any]) -> None:
        """Step until iteration `last` or the target; in Python, also until `hurried`."""
        counts, count = self._counts, len(self._first)
        counts[kernel.FIRST_ROW], self._best[kernel.TARGET] = self.iteration + 1, target
        table = self._plan.table(self.iteration + 1, last, self._first.horizon)
        values, violations = self._scores[kernel.NEW_VALUE], self._scores[kernel.NEW_VIOLATION]
        offset = self._first.evaluations - self._first.iteration * count
        told, run, arguments = False, kernel.run, self._arguments
        while told := run(told, last, table, *arguments):
            positions = self._x[1 - counts.item(kernel.SIDE)]
            before = offset + counts.item(kernel.ITERATION) * count
            values[:], violations[:] = evaluate(positions, before)
            if hurried():
                last = 0

    def swarm(self) -> Swarm:
        """The swarm after the last whole iteration. It takes the arrays over: the loop is spent."""
        first, side = self._first, self._counts[kernel.SIDE]
        value, violation = self._best[kernel.EVER_VALUE], self._best[kernel.EVER_VIOLATION]
        position, found = self._best[kernel.EVER_POSITION :], self._counts[kernel.BEST_ITERATION]
        return first.replace(
            position=self._x[side],
            velocity=self._v[side],
            best_position=self._p,
            value=self._scores[kernel.VALUE],
            violation=self._scores[kernel.VIOLATION],
            best_value=self._scores[kernel.BEST_VALUE],
            best_violation=self._scores[kernel.BEST_VIOLATION],
            best=Best(position, float(value), float(violation), int(found)),
            iteration=self.iteration,
            evaluations=first.evaluations + (self.iteration - first.iteration) * len(first),
        )


def _rows(count: int, dimensions: int, cells: int) -> int:
    return min(count, max(1, cells // dimensions))
