"""The five ways in which `front_evolution` makes a new point from a parent.

Each is a formula for one coordinate. The last three change one variable, the "axis".
"""

from typing import NamedTuple

import numpy as np

from fpso._core import keys
from fpso._core.box import Box
from fpso._core.distributions import gaussian, one_of, uniform
from fpso._core.elementwise import Array, Cell, Indices, between, clip, each, select
from fpso._core.keys import Key
from fpso._core.matrices import added, as_column, row_dots, row_totals
from fpso._core.powers import power
from fpso._core.tables import column_at, rows_at, side_by_side
from fpso.stages._linear_algebra import on_steps

DIFFERENCE, CROSSOVER, TRANSPLANT, REPEAT, PROBE, WAYS = range(6)
# A row of moves: the axis, the step as a share of its width, where that ended, and what it gained.
AXIS, STEP, END, GAIN, MOVE = range(5)

_FACTOR, _FACTOR_SPREAD, _CROSSED = 0.5, 0.6, 0.25
_LONGEST, _SHORT, _SHORTEST, _FINE = 0.7, 0.02, 1e-4, 0.12  # the last is the share of fine probes
_SAME_AXIS, _MOST_BLUR, _LEAST_BLUR = 0.2, 0.2, 0.005
_ON_WALL = 0.5  # the chance that a coordinate that would leave the box stops at its wall


class Family(NamedTuple):
    """Positions, with a row for each new point: its parent, and two points near that."""

    parent: Array
    mate: Array
    other: Array


def _mixed(way: Cell, x: Cell, a: Cell, b: Cell, factor: Cell, chance: Cell) -> Cell:
    crossed = select((way == CROSSOVER) & (chance < _CROSSED), a, x)
    return select(
        way == DIFFERENCE, x + (_FACTOR + _FACTOR_SPREAD * (factor - 0.5)) * (a - b), crossed
    )


def _inside(new: Cell, x: Cell, low: Cell, high: Cell, chance: Cell) -> Cell:
    wall = clip(new, low, high)
    back = between(wall, x, (chance - _ON_WALL) / (1 - _ON_WALL))
    return select((wall == new) | (chance < _ON_WALL), wall, back)


def _way_taken(way: Cell, distance: Cell, moves: Cell) -> Cell:
    """A point that would be its parent again, or has no move to take up, is a probe."""
    return select(select(way < TRANSPLANT, distance == 0, moves == 0), PROBE, way)


def _axis(way: Cell, chance: Cell, moved: Cell, free: Cell) -> Cell:
    is_same = (way == TRANSPLANT) | ((way == REPEAT) & (chance < _SAME_AXIS))
    return select(is_same, np.intp(moved), free)


def _step(way: Cell, chance: Cell, side: Cell, size: Cell, normal: Cell, earlier: Cell) -> Cell:
    sign = select(side < 0.5, -1.0, 1.0)
    is_repeat = way == REPEAT
    ratio = select(chance < _FINE, _SHORTEST, _SHORT) / _LONGEST
    scale = power(select(is_repeat, _LEAST_BLUR / _MOST_BLUR, ratio), size)
    again = select(chance < _SAME_AXIS, 1.0, sign) * earlier * (1 + _MOST_BLUR * scale * normal)
    return select(is_repeat, again, sign * _LONGEST * scale)


def _end(
    way: Cell,
    x: Cell,
    step: Cell,
    least: Cell,
    end: Cell,
    low: Cell,
    high: Cell,
    chance: Cell,
    anywhere: Cell,
) -> Cell:
    length = step * (high - low)
    length = select(np.abs(length) < least, select(length < 0, -least, least), length)
    new = select(way == TRANSPLANT, end, x + length)
    wall = clip(new, low, high)
    is_kept = (wall != x) & ((wall == new) | (chance < _ON_WALL / 2))
    return select(is_kept, wall, between(low, high, anywhere))


def _along(way: Cell, axis: Cell, column: Cell, end: Cell, x: Cell, mixed: Cell) -> Cell:
    return select(way < TRANSPLANT, mixed, select(column == axis, end, x))


def _on_axis(axis: Cell, column: Cell, x: Cell) -> Cell:
    return select(column == axis, x, 0.0)


def varied(
    key: Key, ways: Indices, family: Family, moves: Array, box: Box
) -> tuple[Array, Indices, Array]:
    """The new points, the way that each has really taken, and the move of each along its axis."""
    x, columns = family.parent, np.arange(box.dimensions)
    count = len(x)
    draws, chances = uniform(keys.fold(key, 0), (8, count)), uniform(keys.fold(key, 1), x.shape)
    mixed = each(
        _mixed, as_column(ways), x, family.mate, family.other, as_column(draws[0]), chances
    )
    mixed = each(_inside, mixed, x, box.low, box.high, chances)
    change = added(on_steps(mixed, box), on_steps(x, box), -1.0)
    ways = each(_way_taken, ways, row_dots(change, change), len(moves))

    earlier = np.zeros((count, MOVE))
    if len(moves):
        earlier = rows_at(moves, each(one_of, draws[1], len(moves)))
    free = rows_at(box._free, each(one_of, draws[2], box._free_count))
    axes = each(_axis, ways, draws[3], column_at(earlier, AXIS), free)
    normals = gaussian(keys.fold(key, 2), (1, count))[0]
    steps = each(_step, ways, draws[3], draws[4], draws[5], normals, column_at(earlier, STEP))
    starts = row_totals(each(_on_axis, as_column(axes), columns, x))
    low, high, least = rows_at(box.low, axes), rows_at(box.high, axes), rows_at(box.step, axes)
    ends = each(
        _end, ways, starts, steps, least, column_at(earlier, END), low, high, draws[6], draws[7]
    )
    points = each(_along, as_column(ways), as_column(axes), columns, as_column(ends), x, mixed)
    shares = each(_share_of_width, starts, ends, low, high)
    made = side_by_side(as_column(each(np.float64, axes)), as_column(shares))
    return points, ways, side_by_side(made, as_column(ends))


def _share_of_width(start: Cell, end: Cell, low: Cell, high: Cell) -> Cell:
    return (end - start) / (high - low)
