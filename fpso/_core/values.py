"""What an objective returns, as floats. The same rules hold on every executor."""

import reprlib
from typing import Any

import numpy as np

from fpso._core.elementwise import Array


class NotANumber(TypeError):
    """The objective returned something that is no value. That is a mistake, not a failure."""


class WrongShape(ValueError):
    """The objective returned too many values or too few."""


def as_numbers(returned: Any, source: str, expected: str) -> Array:
    try:
        masked = hasattr(returned, "mask") and hasattr(returned, "filled")
        array = np.asarray(returned.astype(float).filled(np.nan) if masked else returned)
        if array.dtype.kind in "fiub":
            return array.astype(np.float64)
        if array.dtype.kind == "O" and all(hasattr(item, "__float__") for item in array.flat):
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise NotANumber(
        f"{source} returned {reprlib.repr(returned)} ({type(returned).__name__}); "
        f"expected {expected}"
    )


def as_value(returned: Any) -> float:
    """One point's value: a real number, or an array of one."""
    if isinstance(returned, float):
        return returned
    array = as_numbers(returned, "the objective", "a real number")
    if array.size != 1:
        raise WrongShape(
            f"the objective returned shape {array.shape} for one point; expected one number, "
            "shape (). If it takes an (n, d) array of points, pass batch=True"
        )
    return float(array.item())


def as_values(returned: Any, count: int) -> Array:
    """A batch's values, in a new array of shape (count,)."""
    if type(returned) is np.ndarray and returned.shape == (count,) and returned.dtype == float:
        return returned.copy()
    array = as_numbers(returned, "the objective", f"real numbers of shape ({count},)")
    if array.shape not in ((count,), (count, 1)):
        raise WrongShape(
            f"the objective returned shape {array.shape} for {count} points; expected ({count},). "
            "With batch=True it gets one point in each row and returns one value for each"
        )
    return array.reshape(count)
