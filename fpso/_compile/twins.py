"""The few operations that have a second body for compiled code, with the same bits as NumPy's.

Loops run over flat arrays and have one output each, which is what lets them vectorise.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.tuple import tuple_setitem

from fpso._compile.jitable import jitable, twin_of
from fpso._compile.pointers import copy, flat
from fpso._core import checks, elementwise, keys, order, tables
from fpso._core.elementwise import each
from fpso._core.keys import output
from fpso._core.order import beats
from fpso.stages import _boundary
from fpso.stages._boundary import outside

_GAMMA = np.uint64(keys.GAMMA)
_LARGEST = float(np.finfo(float).max)


@twin_of(checks.refuse)
def _refuse(message: Any, *values: Any) -> Any:
    def body(message: Any, *values: Any) -> None:
        raise ValueError("a stage refused its input")  # the step is repeated in NumPy for the cause

    return body


@twin_of(elementwise.select)
def _select(condition: Any, yes: Any, no: Any) -> Any:
    return lambda condition, yes, no: yes if condition else no


@twin_of(keys.fold)
def _fold(key: Any, index: Any) -> Any:
    return lambda key, index: output(np.uint64(key), np.uint64(index + 1))


@twin_of(keys.skip)
def _skip(key: Any, count: Any) -> Any:
    return lambda key, count: key + np.uint64(count) * _GAMMA


@twin_of(keys.split)
def _split(key: Any, count: Any = 2) -> Any:
    number = getattr(count, "literal_value", getattr(count, "value", count))
    if not isinstance(number, int):
        return None
    blank = (np.uint64(0),) * number

    def body(key: Any, count: Any = 2) -> Any:
        children = blank
        for index in range(number):
            children = tuple_setitem(children, index, keys.fold(key, index))
        return children

    return body


@twin_of(keys.draw)
def _draw(formula: Any, key: Any, shape: Any) -> Any:
    if isinstance(shape, types.BaseTuple) and not len(shape):
        return lambda formula, key, shape: formula(keys.fold(key, 0))

    def body(formula: Any, key: Any, shape: Any) -> Any:
        numbers = np.empty(shape, type(formula(np.uint64(0))))
        cells = flat(numbers)
        for k in range(len(cells)):
            cells[k] = formula(keys.fold(key, k))
        return numbers

    return body


def _spread(array: Any, rows: int, columns: int) -> Any:
    """The array broadcast to that shape, as a new table unless it has the shape already."""


@twin_of(_spread)
def _spread_typed(array: Any, rows: Any, columns: Any) -> Any:
    dtype, is_table = array.dtype, array.ndim == 2
    if array.layout != "C":
        return lambda array, rows, columns: _spread(array.copy(), rows, columns)

    def body(array: Any, rows: int, columns: int) -> Any:
        height, width = array.shape[0] if is_table else 1, array.shape[-1]
        if (height != 1 and height != rows) or (width != 1 and width != columns):
            raise ValueError("arrays of different shapes cannot be broadcast together")
        if array.size == rows * columns:
            return array.reshape(array.size)
        cells, source = np.empty(rows * columns, dtype), flat(array)
        if width == columns:
            done = min(columns, len(cells))
            copy(cells, 0, source, 0, done)
            while done < len(cells):
                copy(cells, done, cells, 0, min(done, len(cells) - done))
                done *= 2
        else:
            for row in range(rows):
                start, cell = np.uint64(row * columns), source[row * (height != 1)]
                for k in range(np.uint64(columns)):
                    cells[start + k] = cell
        return cells

    return body


_EACH = """
def body(formula, *operands):
    {names}, = operands
    rows, columns = max(1, 1, {heights}), max(1, 1, {widths})
    {spreads}
    result = np.empty({shape}, type(formula({firsts})))
    cells = flat(result)
    for k in range(len(cells)):
        cells[k] = formula({cells})
    return result
"""


@twin_of(elementwise.each)
def _each(formula: Any, *operands: Any) -> Any:
    names = [f"a{i}" for i in range(len(operands))]
    ranks = {name: getattr(kind, "ndim", 0) for name, kind in zip(names, operands, strict=True)}
    if not 0 < max(ranks.values()) <= 2:
        return lambda formula, *operands: formula(*operands)
    arrays, namespace = [name for name in names if ranks[name]], dict(globals())
    source = _EACH.format(
        names=", ".join(names),
        heights=", ".join(f"{name}.shape[0]" for name in arrays if ranks[name] == 2),
        widths=", ".join(f"{name}.shape[-1]" for name in arrays),
        spreads="; ".join(f"f{name} = _spread({name}, rows, columns)" for name in arrays),
        shape="(rows, columns)" if 2 in ranks.values() else "columns",
        firsts=", ".join(f"f{name}[0]" if ranks[name] else name for name in names),
        cells=", ".join(f"f{name}[k]" if ranks[name] else name for name in names),
    )
    exec(source, namespace)  # numba cannot loop over a tuple of mixed types and still vectorise
    return namespace["body"]


@twin_of(tables.all_finite)
def _all_finite(table: Any) -> Any:
    def body(table: Any) -> bool:
        cells, finite = flat(table), 0
        for k in range(len(cells)):
            finite += abs(cells[k]) < math.inf
        return finite == table.size  # type: ignore[no-any-return]

    return body


@twin_of(tables.row_sums)
def _row_sums(table: Any) -> Any:
    def body(table: Any) -> Any:
        sums = np.empty((table.shape[0], 1))
        for row in range(table.shape[0]):
            total = np.float64(table[row, 0])
            for column in range(1, table.shape[1]):
                total += table[row, np.uint64(column)]
            sums[row, 0] = total
        return sums

    return body


@jitable
def _within(index: int, count: int) -> int:
    if not -count <= index < count:
        raise IndexError("an index is out of range")
    return index + count if index < 0 else index


@twin_of(tables.rows_at)
def _rows_at(array: Any, rows: Any) -> Any:
    def body(array: Any, rows: Any) -> Any:
        taken = np.empty((len(rows),) + array.shape[1:], array.dtype)  # noqa: RUF005
        width = array.size // len(array)
        for row in range(len(rows)):
            copy(taken, row * width, array, _within(rows[row], len(array)) * width, width)
        return taken

    return body


@twin_of(tables.cells_at)
def _cells_at(table: Any, rows: Any) -> Any:
    def body(table: Any, rows: Any) -> Any:
        taken = np.empty((rows.shape[0], table.shape[1]))
        for i in range(rows.shape[0]):
            for j in range(min(rows.shape[1], table.shape[1])):
                taken[i, j] = table[np.uint64(_within(rows[i, j], len(table))), j]
        return taken

    return body


@twin_of(tables.overwritten)
def _overwritten(array: Any, rows: Any, source: Any) -> Any:
    def body(array: Any, rows: Any, source: Any) -> Any:
        width = array.size // len(array)
        for row in range(len(rows)):
            if rows[row]:
                copy(array, row * width, source, row * width, width)
        return array

    return body


@twin_of(tables.closest)
def _closest(points: Any, first: Any, last: Any, k: Any) -> Any:
    def body(points: Any, first: int, last: int, k: int) -> Any:
        count, d = points.shape
        # Variables are added four at a time, in order. Those that fill up the last four add 0.
        columns = np.zeros((d + -d % 4, count))
        for i in range(count):
            for j in range(d):
                columns[j, i] = points[i, j]
        table, distance, nearest = (
            np.empty((last - first, k), np.intp),
            np.empty(count),
            np.empty(k),
        )
        for row in range(first, last):
            distance[:] = 0.0
            for j in range(0, d, 4):
                a, b, c, e = (
                    columns[j, row],
                    columns[j + 1, row],
                    columns[j + 2, row],
                    columns[j + 3, row],
                )
                for i in range(count):
                    p, q = a - columns[j, i], b - columns[j + 1, i]
                    r, s = c - columns[j + 2, i], e - columns[j + 3, i]
                    distance[i] = distance[i] + p * p + q * q + r * r + s * s
            distance[row], nearest[:], worst = -1.0, math.inf, math.inf
            for i in range(count):
                gap, place = distance[i] if distance[i] < _LARGEST else _LARGEST, k - 1
                if gap < worst:
                    while place and gap < nearest[place - 1]:
                        nearest[place] = nearest[place - 1]
                        table[row - first, place] = table[row - first, place - 1]
                        place -= 1
                    nearest[place], table[row - first, place] = gap, i
                    worst = nearest[k - 1]
        return table

    return body


@twin_of(order.improvements)
def _improvements(value: Any, violation: Any, best_value: Any, best_violation: Any) -> Any:
    return lambda value, violation, best_value, best_violation: each(
        beats, value, violation, best_value, best_violation
    )


@jitable
def _precedes(violation: Any, value: Any, i: int, j: int) -> Any:
    """Whether point i comes strictly before point j, as in `sorted_by`."""
    if violation[i] != violation[j]:
        return violation[i] < violation[j]
    return value[i] < value[j] or (value[j] != value[j] and value[i] == value[i])


@twin_of(order.sorted_by)
def _sorted_by(violation: Any, value: Any) -> Any:
    def merge_sort(violation: Any, value: Any) -> Any:
        count, run = len(value), 1
        source, merged = np.arange(count), np.empty(count, np.intp)
        while run < count:
            for start in range(0, count, 2 * run):
                middle, end = min(start + run, count), min(start + 2 * run, count)
                left, right = start, middle
                for place in range(start, end):
                    if left == middle or (
                        right < end and _precedes(violation, value, source[right], source[left])
                    ):
                        merged[place], right = source[right], right + 1
                    else:
                        merged[place], left = source[left], left + 1
            source, merged, run = merged, source, 2 * run
        return source

    return merge_sort


@twin_of(order.leader)
def _leader(best_value: Any, best_violation: Any) -> Any:
    def body(best_value: Any, best_violation: Any) -> int:
        best = 0
        for i in range(1, len(best_value)):
            if _precedes(best_violation, best_value, i, best):
                best = i
        return best

    return body


@twin_of(order.leaders)
def _leaders(best_value: Any, best_violation: Any, groups: Any) -> Any:
    def body(best_value: Any, best_violation: Any, groups: Any) -> Any:
        found, count = np.empty(len(groups), np.intp), len(best_value)
        for row in range(len(groups)):
            best = count
            for k in range(groups.shape[1]):
                i = _within(groups[row, k], count + 1)  # so the padding becomes `count`
                if i < count and (
                    best == count
                    or _precedes(best_violation, best_value, i, best)
                    or (i < best and not _precedes(best_violation, best_value, best, i))
                ):
                    best = i
            found[row] = _within(best, count)
        return found

    return body


@twin_of(_boundary.at_walls)
def _at_walls(rule: Any, key: Any, position: Any, velocity: Any, box: Any) -> Any:
    def body(rule: Any, key: Any, position: Any, velocity: Any, box: Any) -> Any:
        if position.shape != velocity.shape:
            raise ValueError("the positions and the velocities differ in shape")
        if box.holds(position):
            return position, velocity
        x, v, low, high = position.copy(), velocity.copy(), box.low, box.high
        for i in range(len(x)):
            for j in range(len(low)):
                if outside(x[i, j], low[j], high[j]):
                    x[i, j], v[i, j] = rule(
                        x[i, j], v[i, j], low[j], high[j], key, i * len(low) + j
                    )
        return x, v

    return body


for _formula in (output, beats, outside):
    jitable(_formula)
