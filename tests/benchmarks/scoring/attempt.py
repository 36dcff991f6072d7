"""A problem, and one optimiser's attempt at it, which is counted and judged here."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np


class Finished(Exception):
    """The budget is spent, or every target is reached."""


@dataclasses.dataclass(frozen=True)
class Problem:
    """A function of a batch of points, in a box whose first `integers` variables are whole.

    `errors` gives each point's distance above the optimum, or its value if that is not known.
    `limits` gives a row for each point, which is feasible if none of the row is above 0.
    """

    errors: Callable
    low: np.ndarray
    high: np.ndarray
    limits: Callable | None = None
    integers: int = 0

    @property
    def dimensions(self):
        return len(self.low)

    @property
    def bounds(self):
        return list(zip(self.low.tolist(), self.high.tolist(), strict=True))


class Attempt:
    """What an optimiser calls. It holds it to the budget, and keeps the best feasible error.

    The optimiser sees errors plus an offset, so that it cannot tell how near the optimum it is.
    """

    def __init__(self, problem, budget, seed, enough=-math.inf, noisy=False):
        self.problem, self.budget, self.seed = problem, budget, seed
        self.enough, self.noisy = enough, noisy
        self.random = np.random.default_rng([seed, 1])
        self.offset = self.random.uniform(-100, 100) if enough > -math.inf else 0.0
        self.left, self.error, self.lowest_seen = budget, math.inf, math.inf

    @property
    def finished(self):
        return self.left <= 0 or (self.error <= self.enough and not self.noisy)

    def __call__(self, points):
        return self.outcomes(points)[0]

    def outcomes(self, points):
        """The values at a batch of points, and the constraints' values or None."""
        if self.finished:
            raise Finished
        points = self._rounded(points)
        errors = np.fmin(self.problem.errors(points), math.inf)  # NaN becomes inf
        limits = self.problem.limits and np.asarray(self.problem.limits(points))
        seen = self._with_noise(errors) if self.noisy else errors
        counted = seen if limits is None else np.where((limits <= 0).all(axis=1), seen, math.inf)
        best = counted[: self.left].argmin()
        if counted[best] < self.lowest_seen:
            self.lowest_seen, self.error = counted[best], float(errors[best])
        self.left -= len(points)
        return seen + self.offset, limits

    def recommend(self, point):
        """Under noise, the point that an optimiser returns counts, not the one that looked best."""
        if self.noisy:
            self.error = float(self.problem.errors(self._rounded([point]))[0])

    def _rounded(self, points):
        points = np.minimum(np.maximum(points, self.problem.low), self.problem.high)
        if whole := self.problem.integers:
            points[:, :whole] = points[:, :whole].round()
        return points

    def _with_noise(self, errors):
        relative, absolute = self.random.standard_normal((2, len(errors)))
        return errors * np.exp(0.2 * relative) + 0.5 * absolute
