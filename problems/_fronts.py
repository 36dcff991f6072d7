"""Problems with several objectives: the ZDT and DTLZ functions.

From Zitzler, Deb and Thiele, "Comparison of Multiobjective Evolutionary Algorithms: Empirical
Results", and Deb, Thiele, Laumanns and Zitzler, "Scalable Test Problems for Evolutionary
Multiobjective Optimization". A formula takes the variables that span the front and the rest of
them, each with a row for each point.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from problems._arithmetic import Array, exp, sine
from problems._arrays import frozen, points_of
from problems._tracing import MOST_TRACED, AtPoint, trace

_REFERENCE = 1.1  # in a scale in which the true front runs from 0 to 1


def _total(terms: Array) -> Array:
    """Each row's sum, as a column. Unlike `sum`, it adds in one order whatever the layout."""
    return np.add.accumulate(terms, axis=1)[:, -1:]


def _cosine(angle: Array) -> Array:
    return sine(angle + math.pi / 2)


def _slope(rest: Array) -> Array:
    g: Array = 1 + 9 * _total(rest) / rest.shape[1]
    return g


def _convex(first: Array, g: Array) -> Array:
    return np.hstack([first, g - np.sqrt(first * g)])


def _concave(first: Array, g: Array) -> Array:
    return np.hstack([first, g - first * first / g])


def zdt1(span: Array, rest: Array) -> Array:
    return _convex(span, _slope(rest))


def zdt2(span: Array, rest: Array) -> Array:
    return _concave(span, _slope(rest))


def zdt3(span: Array, rest: Array) -> Array:
    return zdt1(span, rest) - np.hstack([0 * span, span * sine(10 * math.pi * span)])


def zdt4(span: Array, rest: Array) -> Array:
    return _convex(span, 1 + _total(10 + rest * rest - 10 * _cosine(4 * math.pi * rest)))


def zdt6(span: Array, rest: Array) -> Array:
    square = np.square(sine(6 * math.pi * span))
    first = 1 - exp(-4 * span) * square * square * square
    return _concave(first, 1 + 9 * np.sqrt(np.sqrt(_total(rest) / rest.shape[1])))


def _bowl(rest: Array) -> Array:
    return _total(np.square(rest - 0.5))


def _ripples(rest: Array) -> Array:
    return 100 * _total(1 + np.square(rest - 0.5) - _cosine(20 * math.pi * (rest - 0.5)))


def _products(along: Array, across: Array) -> Array:
    """Objective k has the first m - k factors `along`, and but for the first the next `across`."""
    ones = np.ones((len(along), 1))
    products: Array = np.hstack([ones, along.cumprod(axis=1)]) * np.hstack([across, ones])
    return products[:, ::-1]


def _sphere(span: Array, g: Array) -> Array:
    return (1 + g) * _products(sine(math.pi / 2 * (1 - span)), sine(math.pi / 2 * span))


def _curve(span: Array, g: Array) -> Array:
    return _sphere(np.hstack([span[:, :1], (1 + 2 * g * span[:, 1:]) / (2 + 2 * g)]), g)


def dtlz1(span: Array, rest: Array) -> Array:
    return (1 + _ripples(rest)) / 2 * _products(span, 1 - span)


def dtlz2(span: Array, rest: Array) -> Array:
    return _sphere(span, _bowl(rest))


def dtlz3(span: Array, rest: Array) -> Array:
    return _sphere(span, _ripples(rest))


def dtlz4(span: Array, rest: Array) -> Array:
    return _sphere(span**100, _bowl(rest))


def dtlz5(span: Array, rest: Array) -> Array:
    return _curve(span, _bowl(rest))


def dtlz6(span: Array, rest: Array) -> Array:
    return _curve(span, _total(rest**0.1))


def dtlz7(span: Array, rest: Array) -> Array:
    dips = _total(span * (1 + sine(3 * math.pi * span)))
    return np.hstack([span, (1 + _slope(rest)) * (span.shape[1] + 1) - dips])


# The lowest and the highest value of each of so many objectives, on the true front.
_Extent = Callable[[int], tuple[list[float], list[float]]]


def _up_to(highest: float) -> _Extent:
    return lambda m: ([0.0] * m, [highest] * m)


def _of_curve(m: int) -> tuple[list[float], list[float]]:
    return [0.0] * m, [math.sqrt(0.5 ** min(m - 1 - k, m - 2)) for k in range(m)]


def _of_dtlz7(m: int) -> tuple[list[float], list[float]]:
    end, dip = 0.8594008566, 1.6929956345  # where x (1 + sin 3 pi x) is highest, and how high
    return [0.0] * (m - 1) + [2 * m - (m - 1) * dip], [end] * (m - 1) + [2.0 * m]


class _Entry(NamedTuple):
    """A function, its usual number of further variables, and their range."""

    formula: Callable[[Array, Array], Array]
    rest: int
    extent: _Extent = _up_to(1.0)
    range: tuple[float, float] = (0.0, 1.0)

    @property
    def is_scalable(self) -> bool:
        """Whether it has any number of objectives, and not just two."""
        return self.formula.__name__.startswith("dtlz")


PARETO_ENTRIES = {
    entry.formula.__name__: entry
    for entry in (
        _Entry(zdt1, 29),
        _Entry(zdt2, 29),
        _Entry(zdt3, 29, lambda m: ([0.0, -0.7733690123], [0.8518328654, 1.0])),
        _Entry(zdt4, 9, range=(-5.0, 5.0)),
        _Entry(zdt6, 9, lambda m: ([0.2807753188, 0.0], [1.0, 0.9211652203])),
        _Entry(dtlz1, 5, _up_to(0.5)),
        *(_Entry(formula, 10) for formula in (dtlz2, dtlz3, dtlz4)),
        *(_Entry(formula, 10, _of_curve) for formula in (dtlz5, dtlz6)),
        _Entry(dtlz7, 20, _of_dtlz7),
    )
}


@np.errstate(all="ignore")
def _values(function: str, objectives: int, points: Array) -> Array:
    rows, span = np.atleast_2d(points), objectives - 1
    values = PARETO_ENTRIES[function].formula(rows[:, :span], rows[:, span:])
    return values[0] if points.ndim == 1 else values


@functools.lru_cache(128)
def _traced(function: str, objectives: int, dimensions: int) -> AtPoint:
    return trace(functools.partial(_values, function, objectives), dimensions)


@dataclasses.dataclass(frozen=True, repr=False)
class ParetoProblem:
    """A benchmark function with several objectives, all to be minimised. `get` makes it.

    Call it on a point or on a batch of points, or pass it to `fpso.pareto` with no bounds.
    `function` is its name in `names(pareto=True)`, `dimensions` is the number of its variables, d,
    and `objectives` is the number of its objectives.
    """

    function: str
    dimensions: int
    objectives: int

    @property
    def name(self) -> str:
        """The function's name, with the number of objectives unless that is the usual one."""
        is_usual = self.objectives == 2 + PARETO_ENTRIES[self.function].is_scalable
        return self.function if is_usual else f"{self.function} ({self.objectives} objectives)"

    @property
    def bounds(self) -> Array:
        """A read-only (d, 2) array with a (low, high) pair for each variable."""
        span = self.objectives - 1
        return frozen(
            [(0.0, 1.0)] * span + [PARETO_ENTRIES[self.function].range] * (self.dimensions - span)
        )

    @property
    def start_range(self) -> Array:
        """The region in which particles start, which is the same as `bounds`."""
        return self.bounds

    @property
    def reference(self) -> Array:
        """The hypervolume's reference point, a tenth of each range beyond the true front."""
        lowest, highest = map(np.array, PARETO_ENTRIES[self.function].extent(self.objectives))
        return frozen(lowest + _REFERENCE * (highest - lowest))

    def __call__(self, x: ArrayLike) -> Any:
        """Return the values of the point `x`, or a row of them for each row of an (n, d) array."""
        points = points_of(self.name, x, self.dimensions)
        form = self.function, self.objectives
        is_small = points.size == self.dimensions <= MOST_TRACED
        if is_small and (values := _traced(*form, self.dimensions)(points.ravel())):
            return np.array(values if points.ndim == 1 else [values])
        return _values(*form, points)

    def __repr__(self) -> str:
        return f"<Problem {self.function}: {self.dimensions}-D, {self.objectives} objectives>"


def pareto_problem(name: str, dimensions: int | None, objectives: int | None) -> ParetoProblem:
    entry = PARETO_ENTRIES[name]
    m = 2 + entry.is_scalable if objectives is None else objectives
    if m < 2 or (m > 2 and not entry.is_scalable):
        allowed = "2 or more" if entry.is_scalable else "2"
        raise ValueError(f"{name} has {allowed} objectives, not {m}; leave objectives out")
    d = m - 1 + entry.rest if dimensions is None else dimensions
    if d < m:
        raise ValueError(f"{name} with {m} objectives needs dimensions of {m} or more, not {d}")
    return ParetoProblem(name, d, m)
