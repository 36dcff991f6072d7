"""Arrays, and formulas that take scalars and arrays alike.

NumPy broadcasts such a formula, and compiled code inlines it into a loop. It uses only exactly
rounded operations, so the bits are the same.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# A scalar in compiled code, and in NumPy a scalar or an array.
Cell: TypeAlias = Any

Kind = TypeVar("Kind", bound=np.generic)


def each(formula: Callable[..., Cell], *operands: Cell) -> Cell:
    """The formula of each cell of scalars, vectors and tables, broadcast against each other."""
    return formula(*operands)


def select(condition: Cell, yes: Cell, no: Cell) -> Cell:
    """`where`. Unlike `minimum` and `clip`, it treats NaN and -0.0 alike in NumPy and numba."""
    return np.where(condition, yes, no)


def is_zero(x: Cell) -> Cell:
    return x == 0


def clip(x: Cell, low: Cell, high: Cell) -> Cell:
    """The nearest number from low to high. NaN becomes low."""
    return select(x >= low, select(x <= high, x, high), low)


def between(low: Cell, high: Cell, share: Cell) -> Cell:
    """The point that lies that share of the way from low to high."""
    return low + share * (high - low)


def frozen(array: NDArray[Kind]) -> NDArray[Kind]:
    """A read-only, C-ordered view of an array."""
    flags = array.flags
    if not flags.c_contiguous:
        array = np.ascontiguousarray(array)
    elif not flags.writeable:
        return array
    view = array.view()
    view.setflags(False)  # type: ignore[call-arg,unused-ignore]  # write=False is slower
    return view
