"""Arithmetic that gives the same bits in NumPy and in compiled code.

NumPy's sine, exponential and sums differ from numba's in the last bits, and from one processor
to another. These use only operations that IEEE 754 rounds correctly, in a fixed order.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
# One number for one point; for a batch in NumPy, an array with that number of each point.
Value: TypeAlias = Any
# Values indexed by coordinate: shape (d,) for one point, and (d, n) for a batch in NumPy.
Point: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])

SHARED: list[Callable[..., Any]] = []


def shared(function: _Function) -> _Function:
    """Mark a function that runs unchanged in NumPy, in a trace and in compiled code."""
    SHARED.append(function)
    return function


def along(x: Point, vector: Array) -> Array:
    """A number for each coordinate, in the shape that broadcasts against `x`."""
    return vector if x.ndim == 1 else vector[:, None]


def fold(combine: np.ufunc, term: Callable[..., Value], a: Point, b: Point = None) -> Value:
    """Combine `term(a[j])`, or `term(a[j], b[j])`, from the first j to the last."""
    # Unlike `reduce`, `accumulate` has to keep to this order whatever the array's shape.
    return combine.accumulate(term(a) if b is None else term(a, b))[-1]


def sum_over(table: Array, term: Callable[[Point, Point], Value], x: Point) -> Value:
    """Add `term(x, row)` from the table's first row to its last."""
    rows = table.T if x.ndim == 1 else table.T[:, :, None]
    return np.add.accumulate(term(x[:, None], rows))[-1]


@shared
def clip(z: Value, low: Value, high: Value) -> Value:
    return np.minimum(np.maximum(z, low), high)


@shared
def polynomial(coefficients: tuple[float, ...], x: Value) -> Value:
    """Horner's rule, with the highest power first."""
    value = coefficients[0] * x
    for index in range(1, len(coefficients) - 1):
        value += coefficients[index]
        value *= x
    return value + coefficients[-1]


# The first three parts have at most 30 bits, so their multiples are exact up to SINE_LIMIT.
_PI_PARTS = tuple(
    map(
        float.fromhex,
        ["0x1.921fb548p+1", "-0x1.de974p-30", "0x1.1a62633p-53", "0x1.45c06e0e68948p-85"],
    )
)
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, 0, -1))
SINE_LIMIT = 2.0**20


@shared
def reduced_sine(x: Value) -> Value:
    """The sine for |x| <= pi / 2, by Taylor's series."""
    square = x * x
    return x + x * square * polynomial(_SINE_SERIES, square)


@shared
def half_turns(x: Value) -> tuple[Value, Value]:
    """Cody and Waite's reduction: r and (-1)**k, where x = k pi + r and |r| <= pi / 2.

    It holds for |x| <= SINE_LIMIT, and has no branch, so that a loop of it vectorises.
    """
    k = np.rint(x * (1.0 / math.pi))
    r = x - k * _PI_PARTS[0] - k * _PI_PARTS[1] - k * _PI_PARTS[2] - k * _PI_PARTS[3]
    half = 0.5 * k
    return r, 1.0 - 4.0 * (half - np.floor(half))


def sine(x: Array) -> Array:
    """The sine of any array, within 2 ulp of the C library's, which takes the huge arguments."""
    rest, sign = half_turns(x)
    values: Array = sign * reduced_sine(rest)
    huge = np.abs(x) > SINE_LIMIT
    if np.count_nonzero(huge):
        values[huge] = [math.sin(a) if math.isfinite(a) else math.nan for a in x[huge]]
    return values


_LN2_PARTS = (float.fromhex("0x1.62e42ffp-1"), float.fromhex("-0x1.718432a1b0e26p-35"))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


def ldexp(x: Value, k: Value) -> Value:
    """x times 2**k, where k is a float that holds a whole number, or is NaN if x is."""
    return np.ldexp(x, k, signature="di->d", casting="unsafe")


@shared
def exp(x: Value) -> Value:
    """The exponential, as 2**k exp(r) with x = k ln 2 + r."""
    # Past these limits the result is 0 or infinite anyway, and k must fit an integer.
    x = clip(x, -750.0, 750.0)
    k = np.rint(x * (1.0 / _LN2_PARTS[0]))
    r = x - k * _LN2_PARTS[0] - k * _LN2_PARTS[1]
    return ldexp(polynomial(_EXP_SERIES, r), k)
