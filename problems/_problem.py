"""The problem record, and its evaluation in NumPy."""

import dataclasses
import functools
import math
import numbers
from typing import Any, Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from problems import _catalogue
from problems._arithmetic import Array, Point, Value, along, reduced_sine, sine
from problems._arrays import frozen, points_of
from problems._formulas import REDUCED_ANGLES
from problems._fronts import ENTRIES, ParetoProblem, pareto_problem
from problems._motion import Motion, confine, inner_point, move, rotation
from problems._tracing import MOST_TRACED, AtPoint, trace

# Large batches go in blocks of about this many numbers, so that temporaries stay in the cache.
_BLOCK = 8192
# A rotation with more axes than this is quicker in NumPy than on Python's floats.
_MOST_TRACED_AXES = 12


class Recipe(NamedTuple):
    """All that a problem is made from, and so all that is pickled or compared."""

    function: str
    dimensions: int
    seed: int = 0
    shift: bool = False
    rotate: bool = False


@dataclasses.dataclass(frozen=True, repr=False)
class Problem:
    """A benchmark function with its box and known minimum, from `get` or `transform`.

    `bounds` and `start_range` are read-only (d, 2) arrays of (low, high) pairs. `minimum` is the
    lowest value in the box, to rounding, and `minimizer` is one point that has it.
    """

    name: str
    dimensions: int
    bounds: Array = dataclasses.field(compare=False)
    start_range: Array = dataclasses.field(compare=False)
    minimum: float
    minimizer: Array = dataclasses.field(compare=False)
    _recipe: Recipe
    _motion: Motion | None = dataclasses.field(compare=False)

    def __call__(self, x: ArrayLike) -> Any:
        """The value of one point, as a float, or the n values of an (n, d) array.

        A point's value has the same bits alone and in any batch.
        """
        points = points_of(self.name, x, self.dimensions)
        if points.ndim == 1:
            values = self._at_point(points)
            return self._at_points(points[None]).item() if values is None else values[0]
        values = self._at_point(points[0]) if len(points) == 1 else None
        return self._at_points(points) if values is None else np.array(values)

    @functools.cached_property
    def _at_point(self) -> AtPoint:
        return _quickest_at_point(self)

    @np.errstate(all="ignore")  # as in compiled code, an overflow is just inf
    def _at_points(self, points: Array) -> Array:
        values, block = np.empty(len(points)), max(1, _BLOCK // self.dimensions)
        for start in range(0, len(points), block):
            values[start : start + block] = self._value(points[start : start + block].T)
        return values

    def _value(self, x: Point) -> Value:
        return self._value_of_moved(x if self._motion is None else move(self._motion, x))

    def _value_of_moved(self, z: Point) -> Value:
        entry = _catalogue.ENTRIES[self._recipe.function]
        z, penalty = (z, 0.0) if self._motion is None else confine(self._motion, z)
        if entry.angle is None:
            return entry.formula(z, z) + penalty
        angles = entry.angle(z, along(z, np.arange(1.0, self.dimensions + 1)))
        sines = reduced_sine(angles) if entry.angle in REDUCED_ANGLES else sine(angles)
        return entry.formula(z, sines) + penalty

    def compiled(self, *, cached_only: bool = False) -> tuple[int, Array]:
        """The address of this problem as a C function, and the array to pass as its `data`.

            int32_t f(double *X, int64_t n, int64_t d, const double *data, double *out)

        It writes the values of the n rows of the C-ordered `X` to `out`, with the same bits as a
        call to the problem, and may overwrite `X`. It returns 0, or else 1 if `d` is not the
        problem's dimension and 2 if memory ran out. It needs no GIL. The address and `data` are
        valid until this process ends, and in no other process.

        The first use on a machine compiles it, or with `cached_only` raises LookupError.
        """
        from problems._compiled import compile_problem  # numba is slow to import

        entry = _catalogue.ENTRIES[self._recipe.function]
        return compile_problem(entry, self.dimensions, self._motion, cached_only)

    def __reduce__(self) -> tuple[Any, ...]:
        return build, tuple(self._recipe)

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.dimensions}-D, minimum {self.minimum:.10g}>"


@functools.lru_cache(128)  # a worker may unpickle the same problem again and again
def _quickest_at_point(problem: Problem) -> AtPoint:
    """Python's floats for a small point, and otherwise NumPy without the batch's axis."""
    motion, d, quietly = problem._motion, problem.dimensions, np.errstate(all="ignore")
    if d > MOST_TRACED:
        return quietly(lambda x: None if math.isnan(v := problem._value(x)) else [float(v)])
    if motion is None or len(motion.axes) <= _MOST_TRACED_AXES:
        return trace(problem._value, d)
    moved, traced = quietly(move), trace(problem._value_of_moved, d)
    return lambda x: traced(moved(motion, x))


def build(function: str, dimensions: int, seed: int, shift: bool, rotate: bool) -> Problem:
    """The problem that a recipe's fields describe. Stored pickles call this function."""
    entry = _catalogue.ENTRIES[function]
    copies = dimensions if entry.scalable else 1
    bounds, start_range = frozen(entry.bounds, copies), frozen(entry.start_range, copies)
    minimizer = target = frozen(entry.minimizer, copies)
    name, motion = function, None
    if shift or rotate:
        name += f" ({' and '.join(['shifted'] * shift + ['rotated'] * rotate)} by seed {seed})"
        minimizer = frozen(inner_point(seed, bounds)) if shift else target
        low, high = (bounds if entry.lower_outside else frozen([(-np.inf, np.inf)], dimensions)).T
        axes = rotation(seed, dimensions) if rotate else np.empty((0, dimensions))
        motion = Motion(minimizer, target, low, high, axes)
    recipe = Recipe(function, dimensions, seed, shift, rotate)
    minimum = entry.minimum * copies
    return Problem(name, dimensions, bounds, start_range, minimum, minimizer, recipe, motion)


def _integer(what: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be an integer, not {value!r}")
    return int(value)


def names(*, pareto: bool = False) -> tuple[str, ...]:
    """The problems with one objective, the numbered ones first; or else those with several.

    >>> [name for name in names() if get(name).name == "rastrigin"]
    ['f9', 'rastrigin']
    """
    return tuple(ENTRIES if pareto else _catalogue.ENTRIES)


_ParetoName = Literal[
    "zdt1", "zdt2", "zdt3", "zdt4", "zdt6",
    "dtlz1", "dtlz2", "dtlz3", "dtlz4", "dtlz5", "dtlz6", "dtlz7",
]  # fmt: skip


@overload
def get(  # type: ignore[overload-overlap]
    name: _ParetoName, dimensions: int | None = None, *, objectives: int | None = None
) -> ParetoProblem: ...
@overload
def get(name: str, dimensions: int | None = None) -> Problem: ...
def get(
    name: str, dimensions: int | None = None, *, objectives: int | None = None
) -> Problem | ParetoProblem:
    """The problem of that name. Those defined in any dimension have 30 by default.

    The ZDT and DTLZ functions have the sizes of their papers, and the latter take `objectives`.

    >>> get("f8")
    <Problem schwefel_2_26: 30-D, minimum -12569.48662>
    >>> get("Sphere", dimensions=2)([3, 4])
    25.0
    >>> get("dtlz2", objectives=5)
    <Problem dtlz2: 14-D, 5 objectives>
    """
    found = _catalogue.find(name, [*_catalogue.ENTRIES, *ENTRIES])
    dimensions = None if dimensions is None else _integer("dimensions", dimensions)
    objectives = None if objectives is None else _integer("objectives", objectives)
    if found in ENTRIES:
        return pareto_problem(found, dimensions, objectives)
    if objectives not in (None, 1):
        raise ValueError(f"{name} has one objective, not {objectives}; leave objectives out")
    entry = _catalogue.ENTRIES[found]
    usual = 30 if entry.scalable else len(entry.minimizer)
    count = usual if dimensions is None else dimensions
    if not entry.scalable and count != usual:
        raise ValueError(
            f"{name} is defined in {usual} dimensions only, not {count}; leave dimensions out"
        )
    if count < entry.fewest_dimensions:
        raise ValueError(
            f"{name} needs dimensions of {entry.fewest_dimensions} or more, not {count}"
        )
    return build(*Recipe(entry.name, count))


def transform(problem: Problem, seed: int, *, shift: bool = True, rotate: bool = True) -> Problem:
    """The problem with its minimiser moved to a random point, and rotated about it.

    The box, start range and minimum stay as they are. The same seed gives the same problem on
    every machine.

    >>> moved = transform(get("rastrigin", 2), seed=1)
    >>> moved
    <Problem rastrigin (shifted and rotated by seed 1): 2-D, minimum 0>
    >>> moved(moved.minimizer), moved([0, 0]) > 0
    (0.0, True)
    """
    if not isinstance(problem, Problem):
        raise TypeError(
            f"transform takes a problem with one objective from problems.get, not {problem!r}"
        )
    if problem._motion is not None:
        raise ValueError(f"{problem.name} is transformed already; transform the original instead")
    if not (shift or rotate):
        raise ValueError("shift and rotate are both off; turn one on, or use the problem as it is")
    function, dimensions = problem._recipe[:2]
    return build(function, dimensions, _integer("seed", seed), bool(shift), bool(rotate))
