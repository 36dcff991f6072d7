"""Splittable, counter-based random keys.

The generator is SplitMix64 (Steele, Lea and Flood, "Fast Splittable Pseudorandom Number
Generators"). Output i of a key depends on the key and i alone, so any process can compute it.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NewType

import numpy as np

from fpso._core.checks import whole
from fpso._core.elementwise import Array, elementwise

Key = NewType("Key", int)
Shape = int | tuple[int, ...]

_MASK = 2**64 - 1


def _splitmix(constant: Callable[[int], Any], wrapped: Callable[[Any], Any]) -> Callable[..., Any]:
    """The generator, for one kind of number."""
    gamma, a, b = map(constant, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
    first, second, third = map(constant, (30, 27, 31))

    def output(key: Any, count: Any) -> Any:
        """Its output after `count` steps from the state `key`."""
        z = wrapped(key + count * gamma)
        z ^= z >> first
        z = wrapped(z * a)
        z ^= z >> second
        z = wrapped(z * b)
        z ^= z >> third
        return z

    return output


@elementwise
def _as_it_is(z: Any) -> Any:
    return z


# Python's integers do not wrap by themselves, and NumPy is quickest with constants that are arrays.
_of_integers = _splitmix(int, lambda z: z & _MASK)
output = elementwise(_splitmix(np.uint64, _as_it_is))
_of_arrays = _splitmix(lambda number: np.array(number, np.uint64), _as_it_is)


@elementwise
def unit(bits: Any) -> Any:
    """A number in [0, 1) from the top 53 of 64 bits."""
    return (bits >> 11) * 2.0**-53


@elementwise
def unit_pair(bits: Any) -> tuple[Any, Any]:
    """Two numbers in [0, 1), from the top and bottom 32 bits."""
    return (bits >> 32) * 2.0**-32, (bits & 0xFFFFFFFF) * 2.0**-32


def key(seed: int) -> Key:
    """The key of a seed, which is a whole number from 0 to 2**64 - 1.

    >>> key(7) == key(7) != key(8)
    True
    """
    return fold(Key(whole("seed", seed, 0, _MASK)), 0)


def fold(key: Key, index: int) -> Key:
    """The key's child number `index`.

    >>> fold(key(7), 1) == split(key(7), 2)[1]
    True
    """
    return Key(_of_integers(key, operator.index(index) + 1))


def split(key: Key, count: int = 2) -> tuple[Key, ...]:
    """The key's first `count` children. Use each key once: split it, or draw from it."""
    return tuple(fold(key, index) for index in range(whole("count", count)))


def bits(key: Key, shape: Shape) -> Any:
    """The key's first outputs, in C order."""
    count = math.prod(shape) if isinstance(shape, tuple) else int(shape)
    counts = np.arange(1, count + 1, dtype=np.uint64)
    return _of_arrays(np.array(key, np.uint64), counts).reshape(shape)


def uniform(key: Key, shape: Shape = ()) -> Array:
    """Random numbers in [0, 1).

    >>> uniform(key(7), (2, 3)).shape
    (2, 3)
    """
    numbers: Array = unit(bits(key, shape))
    return numbers


def normal(key: Key, shape: Shape = ()) -> Array:
    """Standard normal random numbers, by the Box-Muller transform.

    >>> round(float(normal(key(7), 10_000).std()), 1)
    1.0
    """
    count = math.prod(shape) if isinstance(shape, tuple) else int(shape)
    first, second = unit_pair(bits(key, (count + 1) // 2))
    radius = np.sqrt(-2.0 * np.log(1.0 - first))
    angle = (2 * math.pi * second).astype(np.float32)  # single precision is several times faster
    numbers: Array = np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])
    return numbers[:count].reshape(shape)
