"""Formulas that are written once: NumPy broadcasts them, and the compiled loop inlines them."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Formula = TypeVar("Formula", bound=Callable[..., Any])

FORMULAS: list[Callable[..., Any]] = []


def elementwise(formula: Formula) -> Formula:
    """Mark a formula as one that compiled code may call. It must take scalars and arrays alike."""
    FORMULAS.append(formula)
    return formula


def select(condition: Any, yes: Any, no: Any) -> Any:
    """`where`. Unlike `minimum` and `clip`, it treats NaN and -0.0 alike in NumPy and numba."""
    return np.where(condition, yes, no)


@elementwise
def clip(x: Any, low: Any, high: Any) -> Any:
    """The nearest number from low to high. NaN becomes low."""
    return select(x >= low, select(x <= high, x, high), low)


@elementwise
def between(low: Any, high: Any, share: Any) -> Any:
    """The point that lies that share of the way from low to high."""
    return low + share * (high - low)


def frozen(array: Any) -> Any:
    """A read-only, C-ordered view of an array."""
    flags = array.flags
    if not flags.c_contiguous:
        array = np.ascontiguousarray(array)
    elif not flags.writeable:
        return array
    view = array.view()
    view.setflags(False)  # write=False, which is slower by name
    return view
