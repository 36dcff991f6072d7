"""Which strategies the compiled loop can run, and their settings as plain numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fpso import stages
from fpso._core.elementwise import Array
from fpso.stages import Strategy
from fpso.stages._boundary import BOUNDARIES
from fpso.stages._coefficient import Coefficient, value_at
from fpso.stages._stage import Topology
from fpso.stages._velocity import as_given, constricted

CLAMP, ABSORB, REFLECT, WRAP, RESAMPLE = range(len(BOUNDARIES))
_FIXED_TOPOLOGIES = (stages.global_best, stages.ring, stages.von_neumann, stages.neighbour_list)
_WEIGHTS = {stages.inertia: (as_given, "w"), stages.constriction: (constricted, "kappa")}

IN_PYTHON, BATCH, C_POINT, NUMBA_POINT = range(4)


class Native(NamedTuple):
    """An objective that compiled code can call: how, and where in this process."""

    convention: int = IN_PYTHON
    address: int = 0
    data: Array = np.zeros(1)


class Plan(NamedTuple):
    weights: Callable[..., tuple[float, float, float]]
    coefficients: tuple[Coefficient, ...]
    speed_limit: Coefficient | None
    per_dimension: bool
    topology: Topology | None
    boundary: int

    def table(self, first: int, last: int, horizon: int | None) -> Array:
        """A row of (w, c1, c2, speed limit) for each of these iterations, or one row for all."""
        given = *self.coefficients, self.speed_limit or 0.0
        iterations = range(first, last + 1) if self.scheduled else [first]
        rows = ([value_at(c, iteration, horizon) for c in given] for iteration in iterations)
        return np.array([(*self.weights(*row[:3]), row[3]) for row in rows])

    @property
    def scheduled(self) -> bool:
        return any(map(callable, (*self.coefficients, self.speed_limit)))


def _factory(stage: Any) -> Any:
    return getattr(stage, "factory", None)


def plan_of(strategy: Strategy) -> Plan | None:
    """The plan, or None if the strategy has a stage that only NumPy can run."""
    rule: Any = strategy.velocity
    limit = None
    if _factory(rule) is stages.speed_limit:
        rule, limit = rule.setting("velocity"), rule.setting("share")
    topology, boundary = _factory(strategy.topology), _factory(strategy.boundary)
    known = _factory(rule) in _WEIGHTS and topology in _FIXED_TOPOLOGIES and boundary in BOUNDARIES
    if not known or strategy._preparations or rule.setting("guide") is not None:
        return None
    weights, first = _WEIGHTS[rule.factory]
    coefficients = (rule.setting(name) for name in (first, "c1", "c2"))
    return Plan(
        weights,
        tuple(c if callable(c) else float(c) for c in coefficients),
        limit,
        rule.setting("factors") == "dimension",
        None if topology is stages.global_best else strategy.topology,
        BOUNDARIES.index(boundary),
    )
