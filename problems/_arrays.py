"""The arrays that go into a problem, and those that it shows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from problems._arithmetic import Array

_FLOAT = np.dtype(np.float64)


def frozen(rows: Any, copies: int = 1) -> Array:
    array = np.array(tuple(rows) * copies, dtype=np.float64)
    array.flags.writeable = False
    return array


def points_of(name: str, x: ArrayLike, dimensions: int) -> Array:
    """One point or a batch of them, as floats."""
    points = np.asarray(x)
    if points.dtype is not _FLOAT:
        points = points.astype(_FLOAT, casting="same_kind")
    if points.ndim not in (1, 2) or points.shape[-1] != dimensions:
        raise ValueError(
            f"{name} got shape {points.shape}; expected ({dimensions},) for one "
            f"point or (n, {dimensions}) for n points"
        )
    return points
