"""Operations on whole tables. Each has a twin in compiled code, which gives the same bits."""

import math

import numpy as np
from numpy.typing import NDArray

from fpso._core.elementwise import Array, Cell, Indices, Kind, Mask

_DISTANCES_AT_ONCE = 2**18


def row_sums(table: Array) -> Array:
    """The sum of each row, as a column. It adds from left to right, also in compiled code.

    >>> row_sums(np.array([[1.0, 2.0], [3.0, 4.0]]))
    array([[3.],
           [7.]])
    """
    return np.add.accumulate(table, axis=1, dtype=np.float64)[:, -1:].copy()


def count_of(array: Array | Mask) -> int:
    """How many of a vector's cells are not 0 or false."""
    return int(np.count_nonzero(array))


def as_floats(table: Array) -> Array:
    """A stage in Python may have put numbers of another type into the swarm."""
    return table.astype(float)


def all_finite(table: Array) -> bool:
    return bool(np.count_nonzero(np.isfinite(table)) == table.size)


def rows_at(array: NDArray[Kind], rows: Indices) -> NDArray[Kind]:
    """`array[rows]`."""
    return array.take(rows, axis=0)


def with_rows(array: NDArray[Kind], rows: Indices | int | slice, new: Cell) -> NDArray[Kind]:
    """A copy of the array, in which `array[rows]` is new. Compiled code takes only arrays."""
    changed = array.copy()
    changed[rows] = new
    return changed


def indices_of(mask: Mask) -> Indices:
    return mask.nonzero()[0]


def stacked(top: NDArray[Kind], bottom: NDArray[Kind]) -> NDArray[Kind]:
    return np.concatenate((top, bottom))


def side_by_side(left: Array, right: Array) -> Array:
    return np.concatenate((left, right), axis=1)


def columns_between(table: Array, first: int, last: int) -> Array:
    """`table[:, first:last]`, as a table of its own."""
    return table[:, first:last].copy()


def column_at(table: Array, column: int) -> Array:
    return table[:, column].copy()


def cells_at(table: Array, rows: Indices) -> Array:
    """`table[rows[i, j], j]`, for each i and j."""
    return table[rows, np.arange(table.shape[1])]


def overwritten(array: NDArray[Kind], rows: Mask, source: NDArray[Kind]) -> NDArray[Kind]:
    """A copy of the array, with those rows taken from the source."""
    if array.ndim == 1:
        return np.where(rows, source, array)
    changed, chosen = array.copy(), rows.nonzero()[0]
    changed[chosen] = source.take(chosen, axis=0)
    return changed


def closest(points: Array, first: int, last: int, k: int) -> Indices:
    """For each point from `first` up to `last`, itself and then the k - 1 nearest others."""
    columns, block = np.ascontiguousarray(points.T), _DISTANCES_AT_ONCE // len(points) + 1
    blocks = (np.arange(top, min(top + block, last)) for top in range(first, last, block))
    return np.concatenate([_closest(columns, rows, k) for rows in blocks])


def _closest(columns: Array, rows: Indices, k: int) -> Indices:
    # One variable at a time, because a matrix product's bits would depend on the BLAS.
    distance = np.zeros((len(rows), columns.shape[1]))
    gap = np.empty_like(distance)
    for column in columns:
        np.subtract(column[rows, None], column, out=gap)
        distance += np.square(gap, out=gap)
    lines = np.arange(len(rows))
    np.fmin(distance, np.finfo(float).max, out=distance)
    distance[lines, rows] = -1.0
    found = []
    for _ in range(k):
        found.append(distance.argmin(axis=1))
        distance[lines, found[-1]] = math.inf
    return np.column_stack(found)
