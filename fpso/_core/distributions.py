"""Random numbers from a key. A key gives the same numbers every time, so use each once."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpso._core.checks import flag, refuse, whole
from fpso._core.elementwise import Array, Cell, Indices, each
from fpso._core.keys import Key, Shape, bits, draw, size_of, unit, unit_pair
from fpso._core.powers import log, polynomial

# Taylor's series of sin(a) / a, from the highest power of the square down.
_SINE = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(15, 0, -2))


def uniform(key: Key, shape: Shape = ()) -> Array:
    """Random numbers in [0, 1).

    >>> uniform(Key(7), (2, 3)).shape
    (2, 3)
    """
    numbers: Array = draw(unit, key, shape)
    return numbers


def one_of(share: Cell, count: Cell) -> Cell:
    """The index that a uniform random number picks among that many."""
    return np.intp(share * count)


def _whole_number(share: Cell, low: int, high: int) -> Cell:
    return one_of(share, high - low) + low


def integers(key: Key, low: int, high: int, shape: Shape = ()) -> Indices:
    """Random whole numbers from `low` up to, but not including, `high`.

    >>> sorted(set(integers(Key(7), 2, 5, 100).tolist()))
    [2, 3, 4]
    """
    if not 0 < high - low <= 2**53 or low != int(low) or high != int(high):
        refuse(
            "integers got {} and {}; give whole numbers low < high, at most 2**53 apart", low, high
        )
    numbers: Indices = each(_whole_number, uniform(key, shape), int(low), int(high))
    return numbers


def choice(
    key: Key,
    options: int | ArrayLike,
    shape: Shape = (),
    *,
    replace: bool = True,
    weights: ArrayLike | None = None,
) -> NDArray[Any]:
    """Random entries or rows of `options`. A number n stands for the numbers 0 to n - 1.

    Chances are in proportion to `weights`. Without `replace` no entry comes twice, so drawing
    all of them shuffles them.

    >>> sorted(choice(Key(7), 4, 4, replace=False).tolist())
    [0, 1, 2, 3]
    >>> choice(Key(7), ["a", "b"], 3, weights=[0, 1]).tolist()
    ['b', 'b', 'b']
    """
    pool: NDArray[Any] = (
        np.asarray(options) if np.ndim(options) else np.arange(whole("options", options, 1))
    )
    shares = np.ones(len(pool)) if weights is None else np.asarray(weights, dtype=np.float64)
    if shares.shape != (len(pool),) or (shares < 0).any() or not 0 < shares.sum() < math.inf:
        raise ValueError(
            f"there are {len(pool)} options, and the weights are {weights!r}; give at least one "
            "option, and for each a finite weight of 0 or more, not all 0"
        )
    if flag("replace", replace):
        ends = shares.cumsum()
        chosen: Indices = (ends / ends[-1]).searchsorted(uniform(key, shape), side="right")
        return pool[chosen]
    count, possible = size_of(shape), np.flatnonzero(shares)
    if count > len(possible):
        raise ValueError(
            f"{count} different entries cannot be drawn from {len(possible)} options; "
            "draw fewer, or pass replace=True"
        )
    # Each option waits a time that is exponential, with its weight as the rate.
    waits = -log(1.0 - uniform(key, len(possible))) / shares[possible]
    first: Indices = possible[waits.argsort(kind="stable")[:count]].reshape(shape)
    return pool[first]


def bell(random_bits: Cell) -> Cell:
    """A standard normal number from 64 bits, by the Box-Muller transform."""
    first, second = unit_pair(random_bits)
    angle = math.pi * (second - (0.5 - 2.0**-33))
    return np.sqrt(-2.0 * log(1.0 - first)) * angle * polynomial(_SINE, angle * angle)


def gaussian(key: Key, shape: Shape = ()) -> Array:
    """Standard normal random numbers, with the same bits on any processor and in compiled code.

    >>> round(float(gaussian(Key(7), 10_000).std()), 1)
    1.0
    """
    numbers: Array = draw(bell, key, shape)
    return numbers


def normal(key: Key, shape: Shape = ()) -> Array:
    """Standard normal random numbers. In NumPy it is quicker than `gaussian`, but cannot compile.

    >>> round(float(normal(Key(7), 10_000).std()), 1)
    1.0
    """
    count = size_of(shape)
    first, second = unit_pair(bits(key, (count + 1) // 2))
    radius = np.sqrt(-2.0 * np.log(1.0 - first))
    angle = (2 * math.pi * second).astype(np.float32)  # single precision is several times faster
    numbers: Array = np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])
    return numbers[:count].reshape(shape)
