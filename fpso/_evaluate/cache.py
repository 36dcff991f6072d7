"""The cache: the scores of points that have been evaluated, by what the objective would get."""

import hashlib
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpso._core.elementwise import Array
from fpso._evaluate.space import Space

USUAL_CAPACITY = 2_000_000
KEY_BYTES = 16

Score = tuple[float, float]  # value, violation


def keys_of(space: Space, points: Array) -> list[bytes]:
    """A digest for each row, which two share only if they stand for the same variables."""
    rows = np.ascontiguousarray(space.canonical(points))
    return [hashlib.blake2b(row.data, digest_size=KEY_BYTES).digest() for row in rows]


class Entries(NamedTuple):
    """Some of a cache's entries, as arrays with a row for each."""

    digests: NDArray[np.uint8]
    scores: Array


class Cache:
    """Scores by key, in the order in which they came. None is ever changed or dropped."""

    def __init__(self, entries: Entries | None = None) -> None:
        self._scores: dict[bytes, complex] = {}  # a third of the memory of a tuple of two floats
        if entries is not None:
            keys = entries.digests.view(f"V{KEY_BYTES}").ravel().tolist()
            self._scores.update(
                zip(keys, entries.scores.view(complex).ravel().tolist(), strict=True)
            )

    def __len__(self) -> int:
        return len(self._scores)

    def __contains__(self, key: bytes) -> bool:
        return key in self._scores

    def get(self, key: bytes) -> Score | None:
        return None if (both := self._scores.get(key)) is None else (both.real, both.imag)

    def add(self, key: bytes, value: float, violation: float) -> None:
        self._scores.setdefault(key, complex(value, violation))

    def first(self, count: int) -> Entries:
        """The entries that came first."""
        keys = np.frombuffer(b"".join(itertools.islice(self._scores, count)), np.uint8)
        scores: NDArray[Any] = np.fromiter(self._scores.values(), complex, count)
        return Entries(keys.reshape(count, KEY_BYTES), scores.view(float).reshape(count, 2))
