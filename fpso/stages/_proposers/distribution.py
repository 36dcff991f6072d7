"""The distribution that an evolution strategy samples, and how it learns from ranked offspring.

Steps are in shares of the box's width. A step is a random vector times the size and the shape,
and a "whitened" one has been multiplied by their inverses. With many variables the shape is
diagonal, and kept as one row.

`_turbulence.py` has these rules for a swarm's kicks. It uses the BLAS and NumPy's `exp` and `log`,
where this compiles and adds in a fixed order, so sharing code would change the results of one.
"""

import math
from typing import NamedTuple

import numpy as np

from fpso._core.box import Box
from fpso._core.distributions import uniform
from fpso._core.elementwise import Array, Cell, clip, each, select
from fpso._core.keys import Key
from fpso._core.matrices import (
    added,
    applied,
    as_row,
    dot,
    identity,
    norm,
    product,
    refined_inverse,
    row_dots,
    scaled,
    transposed,
    with_diagonal,
)
from fpso._core.powers import exp, log
from fpso._core.tables import stacked
from fpso.stages._linear_algebra import points_at, shares_from

# Factors on the rates of Hansen's tutorial.
_SIZE_RATE, _CONTRAST_RATE, _PATH_RATE, _AXES_RATE = 1.5, 1.3, 0.7, 0.5
_NOISY_SIZE_RATE, _NOISY_LENGTH_RATE = 3.0, 0.5
_FIRST_SIZE = 0.7  # of the first offspring's spread
USUAL_SIZE, _LARGEST_SIZE = 0.2, 0.25  # larger steps would mostly end at a wall
_FEW_OFFSPRING = 15.0  # with more, the path says less, and steps' lengths more
_CHANCE = 0.6  # deviations by which the better steps may be shorter, without shrinking the size
_LONGEST = 3.0  # a whitened step's mean square; a longer one is not of this distribution
_VARIABLES_PER_DELAY = 15  # a large shape is slow both to learn and to change, so it can wait
_SMALL_CHANGE, _REFINE_EVERY = 0.03, 5  # the inverse's error is about the square of the first
_TINY = 1e-300


class Distribution(NamedTuple):
    centre: Array
    size: float
    shape: Array
    inverse: Array
    change: Array  # what has been learned since the shape was last changed
    path: Array  # the centre's recent whitened moves, fading
    spare: Array  # the mirror image of the last step, if that has not been taken
    updates: int


def no_distribution() -> Distribution:
    nothing = np.empty((0, 0))
    return Distribution(np.empty(0), 0.0, nothing, nothing, nothing, np.empty(0), nothing, 0)


def round_at(centre: Array, size: float, d: int, coupled: int) -> Distribution:
    shape = identity(d) if d <= coupled else np.full((1, d), 1.0)
    change = np.zeros(shape.shape)
    return Distribution(centre, size, shape, shape, change, np.zeros(d), change[:0], 0)


def _merit(rank: Cell, count: Cell) -> Cell:
    return log((count + 1.0) / (2.0 * rank + 2.0))


def _positive(x: Cell) -> Cell:
    return select(x > 0, x, 0.0)


def _weights(count: int) -> tuple[Array, Array]:
    """For each rank, its weight among the better half, and its weight among the worse."""
    merits, ones = each(_merit, np.arange(count), count), np.full(count, 1.0)
    better = each(_positive, merits)
    worse = better - merits
    return better / dot(better, ones), worse / dot(worse, ones)


def recombined(ranked: Array) -> Array:
    """The weighted mean of the better half of these rows."""
    return applied(_weights(len(ranked))[0], ranked)


def fitted_to(ranked: Array, box: Box, coupled: int) -> Distribution:
    """A round distribution about the better half of these points, and a little smaller."""
    centre = recombined(ranked)
    steps = shares_from(centre, ranked, box)
    spread = norm(steps) / math.sqrt(steps.size)
    size = _FIRST_SIZE * spread if spread > 1e-12 else USUAL_SIZE
    return round_at(centre, size, box._free_count, coupled)


def _times(steps: Array, matrix: Array) -> Array:
    return product(steps, matrix) if len(matrix) > 1 else scaled(steps, matrix)


def _centred(share: Cell, deviation: Cell) -> Cell:
    return (share - 0.5) * (math.sqrt(12.0) * deviation)


def sampled(key: Key, now: Distribution, count: int, box: Box) -> tuple[Distribution, Array]:
    """That many points, in pairs that mirror each other. They may be outside the box."""
    pairs = (count - len(now.spare) + 1) // 2
    steps = _times(each(_centred, uniform(key, (pairs, len(now.path))), now.size), now.shape)
    steps = stacked(stacked(now.spare, steps), scaled(steps, -1.0))
    return now._replace(spare=steps[count:]), points_at(now.centre, steps[:count], box)


def _tempered(weight: Cell, square: Cell) -> Cell:
    return weight * select(square > _LONGEST, np.sqrt(_LONGEST / square), 1.0)


def _log_length(square: Cell, usual: Cell) -> Cell:
    return clip(log(square / usual), -1.0, 1.0)


def updated(now: Distribution, ranked: Array, box: Box, noisy: bool, tilt: float) -> Distribution:
    """The distribution after offspring at these points, from the best to the worst.

    Under noise the size goes where short steps beat long ones by `tilt` deviations.
    """
    count, d, is_full = len(ranked), len(now.path), len(now.shape) == len(now.path)
    better, worse = _weights(count)
    contrast, mu_eff = better - worse, 1.0 / dot(better, better)
    steps = shares_from(now.centre, ranked, box)
    z = scaled(_times(steps, now.inverse), 1.0 / np.float64(now.size))
    squares = row_dots(z, z) / d + _TINY
    weights = each(_tempered, better, squares)
    stride = dot(weights, np.sqrt(squares))
    fade = (mu_eff + 2) / (d + mu_eff + 5)
    gain = math.sqrt(fade * (2 - fade) * mu_eff) / stride
    path = (1 - fade) * now.path + gain * applied(weights, z)

    few, by_length = min(1.0, _FEW_OFFSPRING / count), mu_eff / (mu_eff + d)
    by_path = few * fade / (1 + fade) * (np.sqrt(dot(path, path) / (d - 0.5)) - 1)
    growth = (_NOISY_SIZE_RATE if noisy else _SIZE_RATE) * by_path
    if noisy or few < 1:
        longer = dot(contrast, each(_log_length, squares, stride * stride))
        longer += (tilt if noisy else _CHANCE) * math.sqrt(2 / d)
        growth += by_length * (
            _NOISY_LENGTH_RATE * longer if noisy else (1 - few) * min(longer, 0.0)
        )

    rate = min(
        0.5, _CONTRAST_RATE * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((d + 2) * (d + 2) + mu_eff)
    )
    along_path = _PATH_RATE * 2 / ((d + 1.3) * (d + 1.3) + mu_eff)
    # Only directions count, so that one far-flung point cannot take over the update.
    shares, z = stacked(rate * contrast / squares, np.full(1, along_path)), stacked(z, as_row(path))
    if is_full:
        spread = with_diagonal(product(scaled(transposed(z), shares), z), 1.0, -along_path)
    else:
        spread = as_row(applied(shares, scaled(z, z)) - along_path)
    centre = points_at(now.centre, as_row(applied(weights, steps)), box)[0]
    now = now._replace(
        centre=each(clip, centre, box.low, box.high),
        size=now.size * exp(min(growth, 1.0)),
        change=added(now.change, spread, 1.0),
        path=path,
        spare=now.spare[:0],
        updates=now.updates + 1,
    )
    if is_full and now.updates % (1 + d // _VARIABLES_PER_DELAY):
        return now
    # The diagonal has less to learn than the rest, and so learns faster.
    return _reshaped(now, max(1.0, min((_AXES_RATE if is_full else 1.0) * (d + 2) / 3, 0.5 / rate)))


def _stretch(half: Cell) -> Cell:
    return exp(clip(half, -0.5, 0.5))


def _reshaped(now: Distribution, axes: float) -> Distribution:
    """shape = exp(change / 2) shape. To second order that is never singular, and is quick."""
    half = scaled(now.change, 0.5)
    if len(half) < len(now.path):
        shape = scaled(now.shape, each(_stretch, scaled(half, axes)))
        inverse, reach = 1.0 / shape, shape[0].max()
    else:
        half = with_diagonal(half, axes, 0.0)
        square = product(half, half)
        limit = 1.0 / max(1.0, np.sqrt(2 * norm(square)))  # this keeps each eigenvalue below 0.71
        even = with_diagonal(scaled(square, limit * limit / 2), 1.0, 1.0)
        shape = product(added(even, half, limit), now.shape)
        inverse = product(now.inverse, added(even, half, -limit))
        if norm(square) > _SMALL_CHANGE or not now.updates % _REFINE_EVERY:
            inverse = refined_inverse(shape, inverse)
        across = transposed(shape)
        reach = np.sqrt(row_dots(across, across).max())
    return now._replace(
        size=min(now.size * reach, _LARGEST_SIZE),
        shape=scaled(shape, 1.0 / reach),
        inverse=scaled(inverse, reach),
        change=np.zeros(half.shape),
    )
