"""What proposers remember: tables of scored points, and notes on the particles that they placed.

A point's standing is its violation and then its value, so that of two the lower is the better; a
`Score` has them the other way round. A row of scored points has the standing, and then the
position. A failure has the standing (inf, inf).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpso._core.elementwise import Array, Cell, Indices, each, is_zero, select
from fpso._core.matrices import as_column, row_dots, scaled
from fpso._core.order import is_useful, sorted_by
from fpso._core.swarm import Swarm
from fpso._core.tables import (
    all_finite,
    column_at,
    columns_between,
    indices_of,
    rows_at,
    side_by_side,
    with_rows,
)
from fpso.stages._state import State

VIOLATION, VALUE, POSITION = range(3)

Standing = tuple[float, float]


class Table(NamedTuple):
    rows: Array


def empty_table(name: str) -> State[Table]:
    return State(Table, lambda swarm: Table(np.empty((0, 0))), name=name)


def particle_notes(name: str, columns: Callable[[Swarm], int]) -> State[Table]:
    """A row for each particle, which is NaN unless this stage placed it and awaits its value."""
    return State(Table, lambda s: Table(np.full((len(s), columns(s)), math.nan)), "rows", name)


def _is_known(x: Cell) -> Cell:
    return x == x


def returned(swarm: Swarm, told: Indices, notes: State[Table]) -> tuple[Swarm, Indices, Array]:
    """The told particles that this stage had placed, and its notes on them, which it now drops."""
    table = notes.get(swarm).rows
    own = rows_at(told, indices_of(each(_is_known, column_at(rows_at(table, told), 0))))
    noted = rows_at(table, own)
    if len(own):
        swarm = notes.set(swarm, Table(with_rows(table, own, np.full(noted.shape, math.nan))))
    return swarm, own, noted


def with_notes(swarm: Swarm, rows: Indices, noted: Array, notes: State[Table]) -> Swarm:
    if not len(noted):
        return swarm
    return notes.set(swarm, Table(with_rows(notes.get(swarm).rows, rows[: len(noted)], noted)))


def without_notes(swarm: Swarm, notes: State[Table]) -> Swarm:
    """The swarm, in which this stage no longer awaits any particle."""
    return notes.set(swarm, Table(np.full(notes.get(swarm).rows.shape, math.nan)))


def no_points(swarm: Swarm) -> Array:
    return np.empty((0, swarm.box.dimensions))


def _unless_failed(part: Cell, value: Cell, violation: Cell) -> Cell:
    return select(is_useful(value, violation), part, math.inf)


def scored_at(swarm: Swarm, rows: Indices, positions: Array) -> Array:
    """These particles' latest standings, beside these positions."""
    value = as_column(rows_at(swarm.value, rows))
    violation = as_column(rows_at(swarm.violation, rows))
    standings = side_by_side(violation, value)
    if not all_finite(standings):
        standings = each(_unless_failed, standings, value, violation)
    return side_by_side(standings, positions)


def complete(table: Array) -> Array:
    """The rows whose numbers are all finite."""
    if all_finite(table):
        return table
    return rows_at(table, indices_of(each(is_zero, row_dots(scaled(table, 0.0), table))))


def positions_in(table: Array) -> Array:
    return columns_between(table, POSITION, table.shape[1])


def order_of(table: Array) -> Indices:
    """The rows from the best to the worst."""
    return sorted_by(column_at(table, VIOLATION), column_at(table, VALUE))


def ascending(numbers: Array) -> Indices:
    return sorted_by(np.zeros(len(numbers)), numbers)


def standing_in(table: Array, row: int) -> Standing:
    return float(table[row, VIOLATION]), float(table[row, VALUE])


def standing_of(swarm: Swarm, row: int) -> Standing:
    """That of a particle's latest point."""
    return float(swarm.violation[row]), float(swarm.value[row])


def best_standing(swarm: Swarm) -> Standing:
    return swarm.best.violation, swarm.best.value


def latest_standing(swarm: Swarm, rows: Indices) -> Standing:
    """The best of these particles' latest standings."""
    best = math.inf, math.inf
    for row in rows:
        standing = standing_of(swarm, row)
        if standing < best and is_useful(standing[1], standing[0]):
            best = standing
    return best
