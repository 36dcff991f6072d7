"""Checks of settings. Each error gives the value, the cause and the remedy."""

import numbers
from typing import Any

MOST_WORKERS = 100_000


def positive(name: str, value: Any, most: int | None = None) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if value < 1:
        raise ValueError(f"{name} must be at least 1, not {value!r}")
    if most is not None and value > most:
        raise ValueError(f"{name} must be at most {most:,}, not {value!r}")
    return int(value)


def optional(name: str, value: Any, most: int | None = None) -> int | None:
    return None if value is None else positive(name, value, most)


def speeds_of(speeds: Any) -> tuple[float, ...]:
    advice = "give one positive number for each worker, such as [3, 1]"
    if isinstance(speeds, str) or not hasattr(speeds, "__iter__"):
        raise TypeError(f"speeds is {speeds!r}; {advice}")
    listed = list(speeds)
    if not listed or not all(
        isinstance(s, numbers.Real) and 0.0 < float(s) < 1e300 for s in listed
    ):
        raise ValueError(f"speeds is {listed!r}; {advice}")
    return tuple(map(float, listed))


def at_most_one(function: str, **settings: Any) -> None:
    given = [f"{name}={value!r}" for name, value in settings.items() if value is not None]
    if len(given) > 1:
        raise ValueError(f"{function} got {' and '.join(given)}; give only one of them")
