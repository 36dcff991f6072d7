"""The compiled loop: many steps in one call, made of the formulas that NumPy runs.

Arrays are flat, and are worked through in blocks that fit the fastest cache. Each inner loop has
one output, which is what lets it vectorise. A move writes to spare buffers, and `tell` swaps them
in, so the last whole iteration is always intact.
"""

import hashlib
import math
import pickle
from importlib import resources
from typing import Any

import numba
import numpy as np
from numba import types

from fpso._compile.plan import ABSORB, BATCH, C_POINT, CLAMP, IN_PYTHON, REFLECT, WRAP
from fpso._core.elementwise import clip, select
from fpso._core.keys import output
from fpso._core.order import beats, reaches
from fpso._search.step import BOUNDARY, VELOCITY, finite_or_zero
from fpso.stages._boundary import absorbed, outside, reflected, resampled, wrapped
from fpso.stages._velocity import limited, pulled

from fpso._compile.pointers import EXACT, call_batch, call_c, call_numba, inlined  # isort: skip

# The cells of `counts`, and the rows of `scores` and of `tiles`.
ITERATION, BEST_ITERATION, SIDE, NANS, FIRST_ROW, PER_DIMENSION, LIMITED, RULE = range(8)
CONVENTION, ADDRESS, KEY = range(8, 11)
VALUE, VIOLATION, BEST_VALUE, BEST_VIOLATION, NEW_VALUE, NEW_VIOLATION = range(6)
LOW, HIGH, GUIDE, BITS = range(4)
# The cells of `best`, which then holds the best position.
EVER_VALUE, EVER_VIOLATION, TARGET, SIGN, EVER_POSITION = range(5)


@inlined
def _fold(key: Any, index: Any) -> Any:
    return output(key, np.uint64(index + 1))


@inlined
def _ahead(scores: Any, i: int, j: int) -> Any:
    value, violation = scores[BEST_VALUE, i], scores[BEST_VIOLATION, i]
    return beats(value, violation, scores[BEST_VALUE, j], scores[BEST_VIOLATION, j])


@inlined
def _leader(scores: Any) -> int:
    leader = 0
    for i in range(1, scores.shape[1]):
        if _ahead(scores, i, leader):
            leader = i
    return leader


@inlined
def _best_neighbour(scores: Any, neighbours: Any, row: int) -> Any:
    best = -1
    for k in range(neighbours.shape[1]):
        i = neighbours[row, k]
        if i >= 0 and (
            best < 0 or _ahead(scores, i, best) or (i < best and not _ahead(scores, best, i))
        ):
            best = i
    return best


@inlined
def _copy(target: Any, at: int, source: Any, start: int, count: int) -> None:
    to, origin = np.uint64(at), np.uint64(start)  # unsigned, to skip the check for wrap-around
    for k in range(np.uint64(count)):
        target[to + k] = source[origin + k]


@inlined
def _confine(rule: int, key: Any, first: int, x: Any, v: Any, low: Any, high: Any) -> None:
    if rule == ABSORB:
        for k in range(len(x)):
            stopped = absorbed(x[k], v[k], low[k], high[k])[1]
            v[k] = select(outside(x[k], low[k], high[k]), stopped, v[k])
    elif rule != CLAMP:
        for k in range(len(x)):
            if not outside(x[k], low[k], high[k]):
                continue
            if rule == REFLECT:
                x[k], v[k] = reflected(x[k], v[k], low[k], high[k])
            elif rule == WRAP:
                x[k], v[k] = wrapped(x[k], v[k], low[k], high[k])
            else:
                x[k], v[k] = resampled(_fold(key, first + k), low[k], high[k])
    for k in range(len(x)):
        x[k] = clip(x[k], low[k], high[k])


@inlined
def _move(now: Any, new: Any, p: Any, scores: Any, settings: Any) -> None:
    counts, table, neighbours, tiles = settings
    n = scores.shape[1]
    d = len(p) // n
    key = _fold(np.uint64(counts[KEY]), counts[ITERATION] + 1)
    pull_key, wall_key = _fold(key, VELOCITY), _fold(key, BOUNDARY)
    line = counts[ITERATION] + 1 - counts[FIRST_ROW] if len(table) > 1 else 0
    w, c1, c2, share = table[line, 0], table[line, 1], table[line, 2], table[line, 3]
    low, high, guide, bits = tiles[LOW], tiles[HIGH], tiles[GUIDE], tiles[BITS].view(np.uint64)
    block = len(low) // d
    if not len(neighbours):
        leader = _leader(scores)
        for row in range(block):
            _copy(guide, row * d, p, leader * d, d)
    for top in range(0, n, block):
        rows = min(block, n - top)
        first, size = top * d, rows * d
        x, v, best = now[0][first:], now[1][first:], p[first:]
        next_x, next_v = new[0][first : first + size], new[1][first : first + size]
        for row in range(rows if len(neighbours) else 0):
            _copy(guide, row * d, p, _best_neighbour(scores, neighbours, top + row) * d, d)
        if counts[PER_DIMENSION]:
            for k in range(size):
                bits[k] = _fold(pull_key, first + k)
        else:
            for row in range(rows):
                bits[row * d : row * d + d] = _fold(pull_key, top + row)
        for k in range(size):
            next_v[k] = pulled(w, c1, c2, bits[k], v[k], x[k], best[k], guide[k])
        for k in range(size if counts[LIMITED] else 0):
            next_v[k] = limited(next_v[k], share * (high[k] - low[k]))
        for k in range(size):
            next_v[k] = finite_or_zero(next_v[k])
            next_x[k] = x[k] + next_v[k]
        strays = 0
        for k in range(size):
            strays += outside(next_x[k], low[k], high[k])
        if strays:
            _confine(counts[RULE], wall_key, first, next_x, next_v, low, high)


@inlined
def _evaluate(x: Any, scores: Any, counts: Any, sign: float, scratch: Any, data: Any) -> bool:
    """Whether it worked. The objective gets a copy, because it may write into its argument."""
    n, address, out = scores.shape[1], counts[ADDRESS], scores[NEW_VALUE]
    d = len(x) // n
    block = len(scratch) // d
    for top in range(0, n, block):
        rows = min(block, n - top)
        _copy(scratch, 0, x, top * d, rows * d)
        if counts[CONVENTION] == BATCH:
            if call_batch(address, scratch, rows, d, data, out[top:]):
                return False
        elif counts[CONVENTION] == C_POINT:
            for row in range(rows):
                out[top + row] = call_c(address, scratch[row * d : row * d + d], d)
        else:
            for row in range(rows):
                raised, out[top + row] = call_numba(address, scratch[row * d : row * d + d])
                if raised:
                    return False
    for i in range(n):
        counts[NANS] += math.isnan(out[i])
        out[i], scores[NEW_VIOLATION, i] = sign * out[i], 0.0
    return True


@inlined
def _tell(x: Any, p: Any, scores: Any, best: Any, counts: Any) -> None:
    n = scores.shape[1]
    d = len(p) // n
    counts[ITERATION] += 1
    counts[SIDE] ^= 1
    for i in range(n):
        value, violation = scores[NEW_VALUE, i], scores[NEW_VIOLATION, i]
        scores[VALUE, i], scores[VIOLATION, i] = value, violation
        if beats(value, violation, scores[BEST_VALUE, i], scores[BEST_VIOLATION, i]):
            scores[BEST_VALUE, i], scores[BEST_VIOLATION, i] = value, violation
            _copy(p, i * d, x, i * d, d)
    i = _leader(scores)
    value, violation = scores[BEST_VALUE, i], scores[BEST_VIOLATION, i]
    if beats(value, violation, best[EVER_VALUE], best[EVER_VIOLATION]):
        best[EVER_VALUE], best[EVER_VIOLATION] = value, violation
        counts[BEST_ITERATION] = counts[ITERATION]
        _copy(best, EVER_POSITION, p, i * d, d)


def _run(
    told: bool,
    last: int,
    table: Any,
    x0: Any,
    v0: Any,
    x1: Any,
    v1: Any,
    p: Any,
    scores: Any,
    best: Any,
    counts: Any,
    neighbours: Any,
    tiles: Any,
    scratch: Any,
    data: Any,
) -> bool:
    """Step until iteration `last` or the target. True means: evaluate, and come back `told`."""
    while True:
        now, new = ((x1, v1), (x0, v0)) if counts[SIDE] else ((x0, v0), (x1, v1))
        if told:
            _tell(new[0], p, scores, best, counts)
            if counts[ITERATION] >= last or reaches(
                best[EVER_VALUE], best[EVER_VIOLATION], best[TARGET]
            ):
                return False
            now, new = new, now
        _move(now, new, p, scores, (counts, table, neighbours, tiles))
        told = counts[CONVENTION] != IN_PYTHON and _evaluate(
            new[0], scores, counts, best[SIGN], scratch, data
        )
        if not told:
            return True


def _compile() -> Any:
    # numba names its cache files after the function, and misses edits to formulas in other files.
    folders = (resources.files(f"fpso.{name}") for name in ("_core", "stages", "_search"))
    files = [file for folder in folders for file in folder.iterdir() if file.name.endswith(".py")]
    digest = hashlib.sha256(b"".join(sorted(file.read_bytes() for file in files))).hexdigest()
    _run.__qualname__ = f"run_{digest[:12]}"
    vector, table, counts = types.float64[::1], types.float64[:, ::1], types.int64[::1]
    swarm = *[vector] * 5, table, vector, counts, types.intp[:, ::1]
    signature = types.boolean(types.boolean, types.int64, table, *swarm, table, vector, vector)
    # Nothing here allocates, so reference counts would only slow the loops down.
    options = {**EXACT, "nogil": True, "no_cfunc_wrapper": True, "_nrt": False}
    try:
        compiled = numba.njit(signature, cache=True, **options)(_run)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        # No cache folder is writable, the disk is full, or a cache file is damaged.
        compiled = numba.njit(signature, **options)(_run)
    # Called like this it skips the check of its arguments' types, which `Loop` alone prepares.
    return compiled.overloads[signature.args].entry_point


run = _compile()
