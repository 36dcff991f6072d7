"""The objective with all that belongs to it: arguments, variables, constraints and direction."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fpso._core.elementwise import Array
from fpso._core.values import WrongShape, as_array, as_value, as_values
from fpso._evaluate.constraints import Constraint, Outcome, Terms, numbers
from fpso._evaluate.space import Space


@dataclasses.dataclass(frozen=True)
class Objective:
    """The swarm always minimises: `sign` is -1 if the user maximises."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    batch: bool
    sign: float
    space: Space
    constraints: tuple[Constraint, ...]
    tolerance: float

    @functools.cached_property
    def plain(self) -> bool:
        """Whether the function alone, on the coordinates as they are, is the whole problem."""
        return self.space.plain and not self.constraints

    def call(self, x: Any) -> Any:
        return self.fun(x, *self.args)

    def terms(self, x: Array) -> tuple[float, Terms]:
        """The value at one point, and its constraints' terms."""
        if self.batch:
            values, outcomes = _rows(self.call(self.space.decode(x[None])), 1)
            return self.read(outcomes[0] if outcomes else values[0], x)
        return self.read(self.call(self.space.decode(x)), x)

    def read(self, returned: Any, x: Array) -> tuple[float, Terms]:
        terms = Terms([], [])
        if isinstance(returned, Outcome):
            terms.inequalities.extend(numbers(returned.inequalities, "the objective's inequality"))
            terms.equalities.extend(numbers(returned.equalities, "the objective's equality"))
            returned = returned.value
        return self.sign * float(as_value(returned)), self._with_constraints(terms, x)

    def _with_constraints(self, terms: Terms, x: Array) -> Terms:
        for constraint in self.constraints:
            constraint.add_terms(self.space.decode(x), terms)
        return terms

    def failed_score(self, x: Array) -> tuple[float, float]:
        """The score of a point at which the function failed, from the separate constraints.

        Such a point is never feasible: unless they are violated, it has the worst violation.
        """
        violation = self._with_constraints(Terms([], []), x).violation(self.tolerance)
        return math.inf, violation if violation > 0 else math.inf

    def score(self, read: tuple[float, Terms]) -> tuple[float, float]:
        return read[0], read[1].violation(self.tolerance)

    def scores(self, points: Array, decoded: Any = None) -> tuple[Array, Array]:
        """The values and violations of a batch, from one call."""
        given = self.space.decode(points) if decoded is None else decoded
        values, outcomes = _rows(self.call(given), len(points))
        if outcomes or self.constraints:
            rows = zip(outcomes or values, points, strict=True)
            both = np.array([self.score(self.read(*row)) for row in rows])
            return both[:, 0].copy(), both[:, 1].copy()
        return values if self.sign > 0 else self.sign * values, np.zeros(len(points))


def _rows(returned: Any, count: int) -> tuple[Array, list[Outcome]]:
    if not isinstance(returned, Outcome):
        return as_values(returned, count), []
    values, tables = as_values(returned.value, count), []
    for given in (returned.inequalities, returned.equalities):
        table = as_array(given, "the objective's constraint", "real numbers")
        if table.size and (table.ndim not in (1, 2) or len(table) != count):
            raise WrongShape(
                f"the objective returned constraints of shape {table.shape} for {count} points; "
                f"expected ({count},) or ({count}, m)"
            )
        tables.append(table if table.size else np.empty((count, 0)))
    return values, [Outcome(*row) for row in zip(values, *tables, strict=True)]
