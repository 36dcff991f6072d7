"""The problems as C functions: loops around the same definitions that NumPy broadcasts."""

import functools
import hashlib
import math
import pickle
import threading
from collections.abc import Callable
from importlib import resources
from typing import Any, NoReturn

import numpy as np
from numba import cfunc
from numba.core.registry import cpu_target

from problems._arithmetic import SINE_LIMIT, Array, clip, fold, near_sine
from problems._catalogue import Entry
from problems._motion import Motion, gap
from problems._native import EXACT, SIGNATURE, allocate, at, call, doubles, release, row_of

Kernel = Callable[[Any, int, int, Any, Any], int]

_NO_PENALTY = 0.0  # added as in NumPy, since it turns -0.0 into 0.0
_WRONG_DIMENSION, _NO_MEMORY = 1, 2

_lock = threading.Lock()
_kernels: dict[str, Any] = {}


def _without_sines(entry: Entry) -> Kernel:
    formula = entry.formula

    def kernel(points: Any, n: int, d: int, data: Any, out: Any) -> int:
        if d != data[0]:
            return _WRONG_DIMENSION
        for row in range(n):
            x = row_of(points, row, d)
            out[row] = formula(x, x) + _NO_PENALTY
        return 0

    return kernel


def _with_sines(entry: Entry) -> Kernel:
    formula, angle = entry.formula, entry.angle
    assert angle is not None

    def kernel(points: Any, n: int, d: int, data: Any, out: Any) -> int:
        if d != data[0]:
            return _WRONG_DIMENSION
        # About 500 numbers stay in the fastest cache, and 16 rows fill whole vector registers.
        block = min(16 * max(1, 32 // d), n + 1)
        memory = allocate(16 * block * d)
        if not memory:
            return _NO_MEMORY
        sines = doubles(memory)
        ordinals = at(sines, block * d)
        for k in range(block * d):
            ordinals[k] = k + 1.0 if k < d else ordinals[k - d]
        for start in range(0, n, block):
            x, rows = at(points, start * d), min(block, n - start)
            huge = False
            for k in range(rows * d):
                a = angle(x[k], ordinals[k])
                sines[k] = near_sine(a)
                huge |= abs(a) > SINE_LIMIT
            # A loop apart, since a call inside the one above would keep it from vectorising.
            for k in range(rows * d if huge else 0):
                a = angle(x[k], ordinals[k])
                if abs(a) > SINE_LIMIT:
                    sines[k] = math.sin(a)
            for row in range(rows):
                out[start + row] = formula(row_of(x, row, d), row_of(sines, row, d)) + _NO_PENALTY
        release(memory)
        return 0

    return kernel


def _moving() -> Kernel:
    """The kernel of every transformed problem: it moves the points, then calls the original's."""

    def kernel(points: Any, n: int, d: int, data: Any, out: Any) -> int:
        if d != data[0]:
            return _WRONG_DIMENSION
        memory = allocate(8 * (d + n))
        if not memory:
            return _NO_MEMORY
        z = doubles(memory)
        penalties = at(z, d)
        original, turns, origin = int(data[1]), int(data[2]), at(data, 3)
        target, low, high = at(origin, d), at(origin, 2 * d), at(origin, 3 * d)
        for row in range(n):
            x = at(points, row * d)
            for i in range(d):
                z[i] = target[i] if turns else target[i] + (x[i] - origin[i])
            for j in range(turns):
                axis, offset = at(origin, (4 + j) * d), x[j] - origin[j]
                for i in range(d):
                    z[i] += axis[i] * offset
            for i in range(d):
                x[i] = clip(z[i], low[i], high[i])
            penalties[row] = fold(np.add, gap, row_of(z, 0, d), row_of(x, 0, d))
        status: int = call(original, points, n, d, data, out)
        for row in range(n):
            out[row] += penalties[row]
        release(memory)
        return status

    return kernel


@functools.cache
def _digest() -> str:
    """Of the sources, and of the processor with its features, as numba compiles for it."""
    files = [file for file in resources.files("problems").iterdir() if file.name.endswith(".py")]
    sources = b"".join(sorted(file.read_bytes() for file in files))
    processor = cpu_target.target_context.codegen().magic_tuple()
    return hashlib.sha256(sources + repr(processor).encode()).hexdigest()[:12]


def _not_cached(*compiler_arguments: object) -> NoReturn:
    raise LookupError("this problem has not been compiled on this machine yet")


def _compile(name: str, kernel: Kernel, cached_only: bool) -> Any:
    # numba names its cache files after this. It has no lock, so no two kernels or kinds of host may
    # share a file, and it does not notice by itself that a formula in another file was edited.
    kernel.__qualname__ = f"{name}_{_digest()}"
    options = {**EXACT, "pipeline_class": _not_cached} if cached_only else EXACT
    try:
        return cfunc(SIGNATURE, cache=True, **options)(kernel)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        # No cache folder is writable, the disk is full, or a cache file is damaged.
        return cfunc(SIGNATURE, **options)(kernel)


def _address(name: str, kernel: Kernel, cached_only: bool) -> int:
    with _lock:
        if name not in _kernels:
            _kernels[name] = _compile(name, kernel, cached_only)
        return int(_kernels[name].address)


def compile_problem(
    entry: Entry, dimensions: int, motion: Motion | None, cached_only: bool
) -> tuple[int, Array]:
    """A kernel's address, valid for the life of the process, and its `data`."""
    kernel = (_with_sines if entry.angle else _without_sines)(entry)
    original = _address(entry.name, kernel, cached_only)
    if motion is None:
        return original, np.array([float(dimensions)])
    header = [dimensions, original, len(motion.axes)]  # an address has under 53 bits: it is exact
    moving = _address("moving", _moving(), cached_only)
    return moving, np.concatenate([header, np.vstack(motion).ravel()])
