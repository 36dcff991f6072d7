"""The problem record, and its evaluation in NumPy."""

import dataclasses
import functools
import math
import numbers
from typing import Any, Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from problems._arithmetic import Array, Point, Value, along, reduced_sine, sine
from problems._arrays import frozen, points_of
from problems._catalogue import ENTRIES, find
from problems._formulas import REDUCED_ANGLES
from problems._fronts import PARETO_ENTRIES, ParetoProblem, pareto_problem
from problems._motion import Motion, confine, inner_point, move, rotation
from problems._tracing import AtPoint, trace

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
    """A benchmark function with its bounds and its known minimum. `get` and `transform` make it.

    Call it on a point or on a batch of points, or pass it to `fpso.minimize` with no bounds. It is
    immutable, and can be hashed and pickled.

    - `name` is its descriptive name, with the transformation if there is one.
    - `dimensions` is the number of variables, d.
    - `bounds` is a read-only (d, 2) array with a (low, high) pair for each variable.
    - `start_range` is such an array too, for the region in which particles start.
    - `minimum` is the lowest value within the bounds, to rounding.
    - `minimizer` is one point that has that value.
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
        """Return the value of the point `x` as a float, or the n values of an (n, d) array.

        A point's value is exactly the same alone and in any batch.
        """
        points = points_of(self.name, x, self.dimensions)
        if points.ndim == 1:
            values = self._at_point(points)
            return self._at_points(points[None]).item() if values is None else values[0]
        values = self._at_point(points[0]) if len(points) == 1 else None
        return self._at_points(points) if values is None else np.array(values)

    @functools.cached_property
    def _at_point(self) -> AtPoint:
        """On Python's floats if the point is small, and else in NumPy without a batch's axis."""
        if self.dimensions <= ENTRIES[self._recipe.function].most_traced:
            return _traced(self)
        return self._at_large_point

    @np.errstate(all="ignore")
    def _at_large_point(self, x: Array) -> list[float] | None:
        return None if math.isnan(value := self._value(x)) else [float(value)]

    @np.errstate(all="ignore")  # as in compiled code, an overflow is just inf
    def _at_points(self, points: Array) -> Array:
        values, block = np.empty(len(points)), max(1, _BLOCK // self.dimensions)
        for start in range(0, len(points), block):
            values[start : start + block] = self._value(points[start : start + block].T)
        return values

    def _value(self, x: Point) -> Value:
        return self._value_of_moved(x if self._motion is None else move(self._motion, x))

    def _value_of_moved(self, z: Point) -> Value:
        entry = ENTRIES[self._recipe.function]
        z, penalty = (z, 0.0) if self._motion is None else confine(self._motion, z)
        if entry.angle is None:
            return entry.formula(z, z) + penalty
        angles = entry.angle(z, along(z, np.arange(1.0, self.dimensions + 1)))
        sines = reduced_sine(angles) if entry.angle in REDUCED_ANGLES else sine(angles)
        return entry.formula(z, sines) + penalty

    def compiled(self, *, cached_only: bool = False) -> tuple[int, Array]:
        """Return this problem's address as a C function, and the array to pass as its `data`.

        ```c
        int32_t f(double *X, int64_t n, int64_t d, const double *data, double *out);
        ```

        The function writes the values of the n rows of the C-ordered `X` to `out`, exactly as a
        call of the problem gives them, and may overwrite `X`. It returns 0, or else 1 if `d` is not
        the problem's dimension and 2 if memory ran out. It does not need Python's global
        interpreter lock. The address and `data` are valid until this process ends, and in no other
        process.

        Where the package's machine code cannot be used, the function calls NumPy. With
        `cached_only=True`, this raises `LookupError` instead.
        """
        from problems._compiled import address_of, in_numpy

        motion, address = self._motion, address_of(self._recipe.function)
        if cached_only and not address:
            raise LookupError(
                "the problems' machine code is missing, damaged, out of date or for another "
                "processor; install fpso from source on this machine"
            )
        rest = [[0.0]] if motion is None else [[1.0, len(motion.axes)], np.vstack(motion).ravel()]
        address = address or in_numpy(self, self.dimensions).value
        return address, np.concatenate([[self.dimensions], *rest])

    def __reduce__(self) -> tuple[Any, ...]:
        return build, tuple(self._recipe)

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.dimensions}-D, minimum {self.minimum:.10g}>"


@functools.lru_cache(128)  # a worker may unpickle the same problem again and again
def _traced(problem: Problem) -> AtPoint:
    motion, d = problem._motion, problem.dimensions
    if motion is None or len(motion.axes) <= _MOST_TRACED_AXES:
        return trace(problem._value, d)
    moved, traced = np.errstate(all="ignore")(move), trace(problem._value_of_moved, d)
    return lambda x: traced(moved(motion, x))


def build(function: str, dimensions: int, seed: int, shift: bool, rotate: bool) -> Problem:
    """The problem that a recipe's fields describe. Stored pickles call this function."""
    entry = ENTRIES[function]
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
    """Return the names that `get` takes.

    By default they are those of the problems with one objective, first by number and then by name.
    With `pareto=True` they are those of the problems with several objectives.

    >>> [name for name in names() if get(name).name == "rastrigin"]
    ['f9', 'rastrigin']
    """
    return tuple(PARETO_ENTRIES if pareto else ENTRIES)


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
    """Return a benchmark problem: a `Problem`, or a `ParetoProblem` if it has several objectives.

    - `name` is one of `names()` or `names(pareto=True)`. Letter case, spaces, `-`, `_` and `.` are
      ignored.
    - `dimensions` is the number of variables, for a function that is defined in any number. The
      default is 30, but the ZDT and DTLZ functions have the sizes of their papers.
    - `objectives` is the number of a DTLZ function's objectives, which is 3 by default.

    >>> get("f8")
    <Problem schwefel_2_26: 30-D, minimum -12569.48662>
    >>> get("Sphere", dimensions=2)([3, 4])
    25.0
    >>> get("dtlz2", objectives=5)
    <Problem dtlz2: 14-D, 5 objectives>
    """
    found = find(name, [*ENTRIES, *PARETO_ENTRIES])
    dimensions = None if dimensions is None else _integer("dimensions", dimensions)
    objectives = None if objectives is None else _integer("objectives", objectives)
    if found in PARETO_ENTRIES:
        return pareto_problem(found, dimensions, objectives)
    if objectives not in (None, 1):
        raise ValueError(f"{name} has one objective, not {objectives}; leave objectives out")
    entry = ENTRIES[found]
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
    """Return a problem that is shifted and rotated, so that no strategy gains from its layout.

    - `problem` is a `Problem` from `get`.
    - `seed` is an integer that picks the shift and the rotation. The same seed gives the same
      problem on every machine.
    - `shift` moves the minimiser to a random point in the middle four fifths of each range.
    - `rotate` turns the function about its minimiser by a random rotation.

    The bounds, the start range and the minimum stay as they are.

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
