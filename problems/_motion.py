"""Shifts and rotations that follow from a seed, with the same bits on every machine.

NumPy's `Generator` methods may change between versions, and BLAS adds in an order that depends
on the processor, so neither is used.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from problems._arithmetic import Array, Point, Value, along, clip, fold, shared


class Motion(NamedTuple):
    """Sends x to `target + R (x - origin)`, which is then held within `low` and `high`."""

    origin: Array
    target: Array
    low: Array
    high: Array
    axes: Array  # row j is the image under R of axis j; no rows if R is the identity


def _uniform(seed: int, purpose: str, shape: tuple[int, ...]) -> Array:
    """Numbers in [0, 1), read from SHAKE-128."""
    stream = hashlib.shake_128(f"{purpose} {seed}".encode()).digest(4 * int(np.prod(shape)))
    numbers: Array = np.frombuffer(stream, "<u4").reshape(shape) / 2.0**32
    return numbers


def inner_point(seed: int, bounds: Array) -> Array:
    """A random point in the middle four fifths of each range."""
    low, high = bounds.T
    point: Array = low + (high - low) * (0.1 + 0.8 * _uniform(seed, "shift", low.shape))
    return point


def _direction(seed: int, dimensions: int) -> Array:
    """A random unit vector. A sum of twelve uniforms is nearly normal, and needs no logarithm."""
    normal = _uniform(seed, f"direction {dimensions}", (12, dimensions)).sum(axis=0) - 6.0  # exact
    unit: Array = normal / np.sqrt(fold(np.add, np.square, normal))
    return unit


def rotation(seed: int, dimensions: int) -> Array:
    """A random rotation, by Diaconis and Shahshahani's subgroup algorithm.

    Each round takes in one more axis, flips it and reflects it onto a random direction.
    """
    matrix = np.eye(dimensions)
    for size in range(2, dimensions + 1):
        block = matrix[:size, :size]
        block[-1, -1] = -1.0
        normal = _direction(seed, size)
        normal[-1] += 1.0
        scale = 2.0 / fold(np.add, np.square, normal)
        block -= np.outer(scale * normal, fold(np.add, np.multiply, normal[:, None], block))
    return matrix


@shared
def gap(z: Value, clipped: Value) -> Value:
    return np.abs(z - clipped)


def move(motion: Motion, x: Point) -> Point:
    """`target + R (x - origin)`, for one point or a batch. The axes are added in order."""
    origin, target = along(x, motion.origin), along(x, motion.target)
    offsets = np.subtract(x, origin, order="C")
    if not len(motion.axes):
        return target + offsets
    if x.ndim == 1:  # for a batch, all terms at once would not fit the cache
        terms = motion.axes * offsets[:, None]
        terms[0] = target + terms[0]
        return np.add.reduce(terms, axis=0)  # row by row, since the rows are contiguous
    z = target
    for axis, offset in zip(motion.axes, offsets, strict=True):
        z = z + axis[:, None] * offset
    return z


def confine(motion: Motion, z: Point) -> tuple[Point, Value]:
    """The moved points within the limits, and their distances beyond, which add to the values."""
    clipped = clip(z, along(z, motion.low), along(z, motion.high))
    return clipped, fold(np.add, gap, z, clipped)
