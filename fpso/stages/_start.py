"""Where particles start, `(key, n, box)`, and how fast, `(key, position, box)`."""

import numpy as np

from fpso._core import distributions, keys
from fpso._core.box import Box, make_box
from fpso._core.checks import real
from fpso._core.elementwise import Array, Cell, between
from fpso._core.keys import Key
from fpso.stages._kinds import FirstVelocity, Start
from fpso.stages._stage import called, stage


def scatter(key: Key, count: int, box: Box) -> Array:
    points: Array = between(
        box.start_low, box.start_high, distributions.uniform(key, (count, len(box.low)))
    )
    return points


@stage
def uniform() -> Start:
    """Start each particle at an independent, uniformly random point of the start range."""
    return scatter


@stage
def latin_hypercube() -> Start:
    """Cut each variable's start range into n equal slices, and start one particle in each.

    From McKay, Beckman and Conover (1979).

    >>> points = latin_hypercube()(keys.key(1), 4, make_box([(0, 4)]))
    >>> sorted(int(x) for x in points[:, 0])
    [0, 1, 2, 3]
    """

    def start(key: Key, count: int, box: Box) -> Cell:
        order, offset = (distributions.uniform(k, (count, box.dimensions)) for k in keys.split(key))
        slices = order.argsort(axis=0, kind="stable")
        return between(box.start_low, box.start_high, (slices + offset) / count)

    return start


@stage
def within(start_range: object, start: Start | None = None) -> Start:
    """Run a start stage, `uniform` by default, in a range of (low, high) pairs inside the bounds.

    >>> bool(within([(8, 9)])(keys.key(1), 5, make_box([(0, 10)])).min() >= 8)
    True
    """
    inner = scatter if start is None else called("start", start)
    return lambda key, count, box: inner(key, count, make_box(box, start_range))


@stage
def at_rest() -> FirstVelocity:
    """v = 0."""
    return lambda key, position, box: np.zeros_like(position)


@stage
def random_velocity(share: float = 0.5) -> FirstVelocity:
    """v is uniform within ±share x the width of the bounds."""
    share = real("share", share, 0)

    def first(key: Key, position: Array, box: Box) -> Cell:
        return between(
            -share * box.width, share * box.width, distributions.uniform(key, position.shape)
        )

    return first


@stage
def half_difference() -> FirstVelocity:
    """v = (u - x) / 2, for a second random point u of the start range, as in Standard PSO 2007."""
    return lambda key, position, box: (scatter(key, len(position), box) - position) / 2


@stage
def full_difference() -> FirstVelocity:
    """v = u - x, for a second random point u of the start range, as in Standard PSO 2011."""
    return lambda key, position, box: scatter(key, len(position), box) - position


@stage
def from_far_bound() -> FirstVelocity:
    """v = u - b, for a second random point u of the start range and the bound b farther from it.

    If the two bounds are equally far, b is the upper one. This is the rule in the library of
    Rabanal, Rodríguez and Rubio.
    """

    def first(key: Key, position: Array, box: Box) -> Cell:
        upper = box.high - box.start_high >= box.start_low - box.low
        return scatter(key, len(position), box) - np.where(upper, box.high, box.low)

    return first
