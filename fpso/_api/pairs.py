"""Ranges of two variables, whose (low, high) pairs have the same shape as (lows, highs)."""

from typing import Any

import numpy as np

from executors.backend import warn


def check_pairs(name: str, given: Any) -> None:
    """Speak up if this may be meant as (lows, highs), the form of pyswarms and others."""
    try:
        if len(given) != 2:
            return
        (a, b), (c, d) = np.array(given, dtype=np.float64).tolist()
        as_pairs, as_ends = f"[({a:g}, {b:g}), ({c:g}, {d:g})]", f"[({a:g}, {c:g}), ({b:g}, {d:g})]"
    except (TypeError, ValueError):
        return  # the box says what is wrong with it
    if not (a <= c and b <= d) or b == c:
        return
    if a > b or c > d:
        raise ValueError(
            f"{name} of variable {int(a <= b)} is reversed, in {as_pairs}; put the low end first, "
            f"or if that is (lows, highs), pass list(zip(lows, highs)), which is {as_ends}"
        )
    if a < c and b < d and _looks_like_ends(given, fixed=(a == b) + (c == d)):
        warn(
            f"{name} is read as one (low, high) pair for each variable, {as_pairs}. If it is "
            f"(lows, highs), pass list(zip(lows, highs)), which is {as_ends}; and if the pairs are "
            "meant, write them as a list of tuples"
        )


def _looks_like_ends(given: Any, fixed: int) -> bool:
    """Pairs come as tuples, in a list or as one array, and seldom fix a variable."""
    if isinstance(given, list) and all(isinstance(row, tuple) for row in given):
        return fixed == 2
    if fixed or not isinstance(given, list | tuple):
        return bool(fixed)
    return not all(isinstance(row, type(given) | tuple) for row in given)
