"""The pure core as users see it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpso._core.box import Box
from fpso._core.checks import whole
from fpso._core.elementwise import Array
from fpso._core.keys import Key
from fpso._core.swarm import Swarm
from fpso._core.values import as_value, as_values
from fpso._search import step
from fpso.stages import Strategy
from fpso.stages._tree import Tree


@dataclasses.dataclass(frozen=True)
class Algorithm:
    """A strategy bound to an objective and its box. Every method is pure. Made by `fpso.pso`."""

    fun: Callable[..., Any] | None
    box: Box
    strategy: Strategy
    batch: bool = False

    def spawn(
        self,
        key: Key,
        particles: int | None = None,
        *,
        iterations: int | None = None,
        evaluations: int | None = None,
    ) -> Swarm:
        """A swarm that is not evaluated yet. Schedules and restarts plan by the two limits."""
        iterations = None if iterations is None else whole("iterations", iterations)
        evaluations = None if evaluations is None else whole("evaluations", evaluations, 1)
        count = step.swarm_size(self.strategy, self.box, particles, evaluations)
        swarm = step.spawn(self.strategy, key, self.box, count)
        return step.planned(swarm, count, iterations, evaluations)

    def init(self, key: Key, particles: int | None = None, **limits: int | None) -> Swarm:
        """`spawn`, evaluate, `tell`."""
        return self._evaluated(self.spawn(key, particles, **limits))

    def ask(self, key: Key, swarm: Swarm) -> Swarm:
        """The swarm after its move. Evaluate the rows of its `position`, and `tell` it."""
        return step.ask(Tree(self.strategy), key, swarm)

    def tell(self, swarm: Swarm, values: ArrayLike, violations: ArrayLike | None = None) -> Swarm:
        """The swarm after learning its positions' values, and their violations (0: feasible)."""
        count = len(swarm)
        violation = np.zeros(count) if violations is None else as_values(violations, count)
        if (violation < 0).any():
            raise ValueError(f"a violation is {violation.min()}; give 0 for a feasible point")
        return step.tell(Tree(self.strategy), swarm, as_values(values, count), violation)

    def step(self, key: Key, swarm: Swarm) -> Swarm:
        """`ask`, evaluate, `tell`."""
        return self._evaluated(self.ask(key, swarm))

    def _evaluated(self, swarm: Swarm) -> Swarm:
        if self.fun is None:
            raise TypeError("this algorithm has no objective; use spawn, ask and tell, or give one")
        points: Array = swarm.position.copy()
        values = self.fun(points) if self.batch else [as_value(self.fun(x)) for x in points]
        return self.tell(swarm, values)
