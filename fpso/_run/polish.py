"""The polish: a local search from the best point, by L-BFGS-B or, with constraints, SLSQP.

It works on the continuous variables, scaled to [0, 1]. The points of a gradient are evaluated in
parallel. It is deterministic, so after a resume it is replayed from the values that were saved.
"""

import contextlib
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyrsistent.typing import PVector

from executors.backend import warn
from fpso._blas import one_thread_in_scipy
from fpso._core.elementwise import Array, clip
from fpso._core.swarm import Best
from fpso._evaluate.constraints import Terms
from fpso._evaluate.objective import Objective
from fpso._evaluate.space import Space
from fpso._search.islands import overall_best
from fpso._store.run_state import RunState

# A point's value and its constraints' terms, or None if it failed and is skipped.
Measured = tuple[float, Terms] | None
Measure = Callable[[Array, Sequence[int]], list[Measured]]
Rows = PVector[tuple[float, ...]]

_STEP = 1e-7  # of central differences, as a share of a variable's width
_MARGIN = 1e-10  # SLSQP ends a rounding error outside an active constraint, unless kept inside
_GRADIENTS = 100


def most_evaluations(space: Space) -> int:
    return _GRADIENTS * (2 * len(space.continuous()) + 1)


def allowance(space: Space, budget: int | None) -> int | None:
    """The evaluations that are kept for the search, or None if it could not take one step."""
    free, most = len(space.continuous()), most_evaluations(space)
    kept, one_step = most if budget is None else min(most, budget // 10), 2 * free + 2
    if not free:
        warn("polish=True does nothing, because no variable is real and free")
    elif kept < one_step:
        warn(f"polish=True does nothing with so small a budget; it needs {10 * one_step:,}")
    return kept if free and kept >= one_step else None


class _Over(Exception):
    """The budget or the time is spent, or a point has no value."""


class Polish:
    """One local search. `accept` gets its rows and its best so far, and says whether to go on."""

    def __init__(
        self,
        objective: Objective,
        state: RunState,
        measure: Measure,
        budget: int,
        accept: Callable[[Rows, Best], bool],
    ) -> None:
        self._tolerance, self._measure, self._accept = objective.tolerance, measure, accept
        self._rows, self._budget, self._used = state.polished, budget, 0
        islands, ids = state.search.islands, state.search.settings.ids
        self._best = self._start = overall_best(islands)
        self._box, self._free = objective.space.box, objective.space.continuous()
        self._width = self._box.width[self._free]
        self._first_id = max(ids(i, island.evaluations, 1)[0] for i, island in enumerate(islands))
        self._cache: dict[tuple[bytes, bool], Array] = {}
        self._inequalities = 0
        self._hold = (
            contextlib.ExitStack()
        )  # on the BLAS's threads, except while points are measured

    def run(self) -> None:
        from scipy.optimize import minimize

        if not math.isfinite(self._start.value):
            return
        origin = self._start.position[self._free]
        ends = [(end[self._free] - origin) / self._width for end in (self._box.low, self._box.high)]
        self._ends, start = ends, np.zeros(len(self._free))
        with contextlib.suppress(_Over), warnings.catch_warnings(), self._hold:
            self._hold.enter_context(one_thread_in_scipy)
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            constraints = self._constraints(len(self._at(start)))
            # SLSQP's first step and its tolerances assume a gradient of about 1.
            scale = float(np.abs(self._slopes(start)[0]).max()) or 1.0
            minimize(
                lambda u: self._at(u)[0] / scale,
                start,
                jac=lambda u: self._slopes(u)[0] / scale,
                method="SLSQP" if constraints else "L-BFGS-B",
                bounds=list(zip(*ends, strict=True)),
                constraints=constraints,
                options={"maxiter": 10**6, "ftol": 1e-16}
                | ({} if constraints else {"gtol": 1e-14}),
            )

    def _constraints(self, size: int) -> list[dict[str, Any]]:
        split = 1 + self._inequalities
        kinds = ("ineq", slice(1, split), _MARGIN), ("eq", slice(split, size), 0.0)
        return [
            {
                "type": kind,
                "fun": lambda u, rows=rows, margin=margin: -self._at(u)[rows] - margin,
                "jac": lambda u, rows=rows: -self._slopes(u)[rows],
            }
            for kind, rows, margin in kinds
            if rows.start < rows.stop
        ]

    def _at(self, u: Array) -> Array:
        """The value, then the inequalities, then the equalities."""
        if (u.tobytes(), False) not in self._cache:
            self._cache[u.tobytes(), False] = self._evaluate(u[None])[0]
        return self._cache[u.tobytes(), False]

    def _slopes(self, u: Array) -> Array:
        if (u.tobytes(), True) not in self._cache:
            steps = _STEP * np.eye(len(u))
            above, below = (clip(u + side * steps, *self._ends) for side in (1, -1))
            rises = self._evaluate(np.concatenate([above, below]))
            rises = rises[: len(u)] - rises[len(u) :]
            self._cache[u.tobytes(), True] = rises.T / (above - below).diagonal().clip(_STEP)
        return self._cache[u.tobytes(), True]

    def _evaluate(self, offsets: Array) -> Array:
        first, last = self._used, self._used + len(offsets)
        if last > self._budget or not np.isfinite(offsets).all():
            raise _Over
        points = np.tile(self._start.position, (len(offsets), 1))
        points[:, self._free] += offsets * self._width
        points = clip(points, self._box.low, self._box.high)
        if is_new := len(self._rows) < last:
            ids = range(self._first_id + first, self._first_id + last)
            self._hold.close()
            self._rows = self._rows[:first].extend(map(_row, self._measure(points, ids)))
            self._hold.enter_context(one_thread_in_scipy)
        rows, self._used = list(self._rows[first:last]), last
        for point, (count, value, *terms) in zip(points, rows, strict=True):
            self._inequalities = split = int(count)
            violation = Terms(terms[:split], terms[split:]).violation(self._tolerance)
            found = Best(point, value, violation, self._start.iteration)
            if found.beats(self._best):
                self._best = found
        if not self._accept(self._rows, self._best) and is_new:
            raise _Over
        if len(set(map(len, rows))) > 1 or not np.isfinite(rows).all():
            raise _Over
        return np.array(rows)[:, 1:]


def _row(measured: Measured) -> tuple[float, ...]:
    """The number of inequalities, the value, and the terms."""
    if measured is None:
        return 0.0, math.nan
    value, terms = measured
    return float(len(terms.inequalities)), value, *terms.inequalities, *terms.equalities
