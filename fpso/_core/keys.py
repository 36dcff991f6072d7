"""Splittable, counter-based random keys.

The generator is SplitMix64 (Steele, Lea and Flood, "Fast Splittable Pseudorandom Number
Generators"). Output i of a key depends on the key and i alone, so any process can compute it.
"""

import math
import operator
from collections.abc import Callable
from typing import NewType

import numpy as np
from numpy.typing import NDArray

from fpso._core.checks import whole
from fpso._core.elementwise import Cell

Key = NewType("Key", int)
"""A source of random numbers: a 64-bit number that always gives the same ones."""
Shape = int | tuple[int, ...]

GAMMA = 0x9E3779B97F4A7C15
_MASK = 2**64 - 1


def _splitmix(constant: Callable[[int], Cell], mask: Cell) -> Callable[[Cell, Cell], Cell]:
    """The generator, for one kind of number. Only Python's integers need a mask to wrap."""
    gamma, a, b = map(constant, (GAMMA, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
    first, second, third = map(constant, (30, 27, 31))

    def output(key: Cell, count: Cell) -> Cell:
        """Its output after `count` steps from the state `key`."""
        z = key + count * gamma
        z = z & mask if mask else z
        z ^= z >> first
        z *= a
        z = z & mask if mask else z
        z ^= z >> second
        z *= b
        z = z & mask if mask else z
        z ^= z >> third
        return z

    return output


output = _splitmix(np.uint64, np.uint64(0))
_of_integers = _splitmix(int, _MASK)
# NumPy is quickest with constants that are arrays.
_of_arrays = _splitmix(lambda number: np.array(number, np.uint64), 0)


def unit(bits: Cell) -> Cell:
    """A number in [0, 1) from the top 53 of 64 bits."""
    return (bits >> 11) * 2.0**-53


def unit_pair(bits: Cell) -> tuple[Cell, Cell]:
    """Two numbers in [0, 1), from the top and bottom 32 bits."""
    return (bits >> 32) * 2.0**-32, (bits & 0xFFFFFFFF) * 2.0**-32


def key(seed: int) -> Key:
    """The key of a seed, which is a whole number from 0 to 2**64 - 1.

    >>> key(7) == key(7) != key(8)
    True
    """
    return fold(Key(whole("seed", seed, 0, _MASK)), 0)


def fold(key: Key, index: int) -> Key:
    """A new, independent key: this one's child with that `index`.

    >>> fold(key(7), 1) == split(key(7), 2)[1]
    True
    """
    child: Key = _of_integers(key, operator.index(index) + 1)
    return child


def split(key: Key, count: int = 2) -> tuple[Key, ...]:
    """The key's first `count` children. Use each key once: split it, or draw from it."""
    return tuple(fold(key, index) for index in range(whole("count", count)))


def skip(key: Key, count: int) -> Key:
    """The key whose outputs are this one's without the first `count`."""
    return Key((key + count * GAMMA) & _MASK) if count else key


def size_of(shape: Shape) -> int:
    return math.prod(shape) if isinstance(shape, tuple) else int(shape)


def draw(formula: Callable[[Cell], Cell], key: Key, shape: Shape) -> Cell:
    """The formula of each of the key's first outputs, in C order."""
    counts = np.arange(1, size_of(shape) + 1, dtype=np.uint64)
    return formula(_of_arrays(np.array(key, np.uint64), counts).reshape(shape))


def _as_they_are(bits: Cell) -> Cell:
    return bits


def bits(key: Key, shape: Shape) -> NDArray[np.uint64]:
    """The key's first outputs, in C order."""
    outputs: NDArray[np.uint64] = draw(_as_they_are, key, shape)
    return outputs
