"""`tables.closest` in compiled code."""

from typing import Any

import numpy as np

from fpso._compile.jitable import jitable, twin_of
from fpso._core import tables

# The bits of distances are in the same order as they are, and an integer minimum vectorises.
_FARTHEST = np.float64(np.finfo(float).max).view(np.uint64)
_TAKEN, _ANY = np.uint64(2**64 - 1), np.uint64(2**64 - 2)
_DISTANCES_AT_ONCE = 2**14
_LANES = 8  # loops over a multiple of this many particles need no scalar tail


@jitable
def _measure(distances: Any, columns: Any, top: int) -> None:
    """Add up the squared distances from the points that begin at `top` to all points."""
    for line in range(len(distances)):
        row = top + line
        known = row - row % _LANES if top == 0 else 0  # the table is symmetric
        for i in range(known):
            distances[line, i] = distances[i, np.uint64(row)]
        for j in range(0, len(columns), 4):  # four variables at a time, in order
            a, b, c, d = (
                columns[j, row],
                columns[j + 1, row],
                columns[j + 2, row],
                columns[j + 3, row],
            )
            for i in range(np.uint64(known), np.uint64(columns.shape[1])):
                p, q = a - columns[j, i], b - columns[j + 1, i]
                r, s = c - columns[j + 2, i], d - columns[j + 3, i]
                distances[line, i] = distances[line, i] + p * p + q * q + r * r + s * s


@jitable
def _take_least(ordinals: Any, line: int) -> int:
    least, found = _TAKEN, ordinals.shape[1]
    for i in range(ordinals.shape[1]):
        least = ordinals[line, i] if ordinals[line, i] < least else least
    least = least if least < _FARTHEST else _ANY  # distances that overflow are all alike
    for i in range(ordinals.shape[1]):
        place = i if ordinals[line, i] <= least else ordinals.shape[1]
        found = place if place < found else found
    ordinals[line, found] = _TAKEN
    return found  # type: ignore[no-any-return]


@twin_of(tables.closest)
def _closest(points: Any, first: Any, last: Any, k: Any) -> Any:
    def body(points: Any, first: int, last: int, k: int) -> Any:
        count, d = points.shape
        columns = np.zeros((d + -d % 4, count + -count % _LANES))
        for i in range(count):
            for j in range(d):
                columns[j, i] = points[i, j]
        table, block = np.empty((last - first, k), np.intp), _DISTANCES_AT_ONCE // count + 1
        for top in range(first, last, block):
            distances = np.zeros((min(block, last - top), columns.shape[1]))
            _measure(distances, columns, top)
            ordinals = distances.view(np.uint64)
            for line in range(len(ordinals)):
                for i in range(count, columns.shape[1]):
                    ordinals[line, i] = _TAKEN
                table[top - first + line, 0], ordinals[line, top + line] = top + line, _TAKEN
            for place in range(1, k):  # the lines are independent, so their searches overlap
                for line in range(len(ordinals)):
                    table[top - first + line, place] = _take_least(ordinals, line)
        return table

    return body
