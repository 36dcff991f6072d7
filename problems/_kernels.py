"""Loops around the same formulas that NumPy broadcasts, which the build makes C functions of.

A kernel takes a table of points, which it may overwrite, the problem's `data`, and room for the
values. `data` has the dimension, and whether the problem is transformed; if so, the number of its
motion's axes and then its motion's rows.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from problems._arithmetic import (
    SINE_LIMIT,
    Array,
    clip,
    fold,
    half_turns,
    ldexp,
    reduced_sine,
    shared,
    sum_over,
)
from problems._catalogue import ENTRIES, Entry
from problems._motion import gap

Kernel = Callable[[Array, Array, Array], int]

_WRONG_DIMENSION = 1


def _fold(combine: Any, term: Any, a: Any, b: Any = None) -> Any:
    def of_one(combine: Any, term: Any, a: Any, b: Any = None) -> Any:
        value = term(a[0])
        for j in range(1, len(a)):
            value = combine(value, term(a[j]))
        return value

    def of_two(combine: Any, term: Any, a: Any, b: Any = None) -> Any:
        value = term(a[0], b[0])
        for j in range(1, len(a)):
            value = combine(value, term(a[j], b[j]))
        return value

    return of_two if hasattr(b, "ndim") else of_one


def _sum_over(table: Any, term: Any, x: Any) -> Any:
    def loop(table: Any, term: Any, x: Any) -> Any:
        value = term(x, table[0])
        for i in range(1, len(table)):
            value += term(x, table[i])
        return value

    return loop


def _ldexp(x: Any, k: Any) -> Any:
    def in_two_factors(x: Any, k: Any) -> Any:
        k = np.fmax(k, -2000.0)  # this drops NaN
        half = np.floor(k / 2)  # so each factor is a float, and only the second can round
        return x * _power_of_two(half) * _power_of_two(k - half)

    return in_two_factors


@shared
def _power_of_two(k: Any) -> Any:
    return np.int64((np.int64(k) + 1023) << 52).view(np.float64)


# For each of these functions, one from the types of its arguments to the body that is compiled.
BODIES: dict[Callable[..., Any], Callable[..., Any]] = {
    fold: _fold,
    sum_over: _sum_over,
    ldexp: _ldexp,
}


def _move(points: Array, data: Array, penalties: Array) -> None:
    """Move the points as the problem's transformation says, and write what that costs them."""
    n, d = points.shape
    for row in range(n):
        penalties[row] = 0.0  # it is added as in NumPy, since it turns -0.0 into 0.0
    if not data[1]:
        return
    z, turns = np.empty(d), int(data[2])
    origin, target, low, high = 3, 3 + d, 3 + 2 * d, 3 + 3 * d
    for row in range(n):
        x = points[row]
        for i in range(d):
            z[i] = data[target + i] if turns else data[target + i] + (x[i] - data[origin + i])
        for j in range(turns):
            axis, offset = 3 + (4 + j) * d, x[j] - data[origin + j]
            for i in range(d):
                z[i] += data[axis + i] * offset
        for i in range(d):
            x[i] = clip(z[i], data[low + i], data[high + i])
        penalties[row] = fold(np.add, gap, z, x)


def _without_sines(entry: Entry) -> Kernel:
    formula = entry.formula

    def kernel(points: Array, data: Array, out: Array) -> int:
        if points.shape[1] != data[0]:
            return _WRONG_DIMENSION
        _move(points, data, out)
        for row in range(len(points)):
            out[row] = formula(points[row], points[row]) + out[row]
        return 0

    return kernel


def _with_sines(entry: Entry) -> Kernel:
    formula, angle = entry.formula, entry.angle
    assert angle is not None

    def kernel(points: Array, data: Array, out: Array) -> int:
        n, d = points.shape
        if d != data[0]:
            return _WRONG_DIMENSION
        _move(points, data, out)
        # About 500 numbers stay in the fastest cache, and 16 rows fill whole vector registers.
        block = min(16 * max(1, 32 // d), n + 1)
        table, ordinals, signs = np.empty((block, d)), np.empty(block * d), np.empty(block * d)
        sines = table.reshape(block * d)
        for row in range(block):
            for j in range(d):
                ordinals[np.uint64(row * d + j)] = j + 1.0
        for start in range(0, n, block):
            rows = min(block, n - start)
            x, huge = points.reshape(n * d)[start * d :], False
            for k in range(rows * d):
                a = angle(x[k], ordinals[k])
                sines[k], signs[k] = half_turns(a)
                huge |= abs(a) > SINE_LIMIT
            for k in range(rows * d):  # two short loops overlap their steps better than one
                sines[k] = signs[k] * reduced_sine(sines[k])
            # A loop apart, since a call inside the one above would keep it from vectorising.
            for k in range(rows * d if huge else 0):
                a = angle(x[k], ordinals[k])
                if abs(a) > SINE_LIMIT:
                    sines[k] = math.sin(a)
            for row in range(rows):
                out[start + row] = formula(points[start + row], table[row]) + out[start + row]
        return 0

    return kernel


def kernels() -> dict[str, Kernel]:
    """Each function's kernel, by its symbol."""
    return {
        f"problems_{entry.name}": (_with_sines if entry.angle else _without_sines)(entry)
        for entry in ENTRIES.values()
    }
