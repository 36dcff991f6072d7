"""The kinds of variable. Each maps a coordinate of the swarm's box to the user's value."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fpso._core.checks import flag, real, suggestion, whole

_MOST_EXACT = 2**52


def _ordered(variable: Any) -> None:
    if variable.low > variable.high:
        raise ValueError(f"{variable!r} is reversed; put the low end first")
    if flag("log", variable.log) and variable.low <= 0:
        raise ValueError(f"{variable!r} is log-scaled, so its low end must be above 0")


def _inside(variable: Any, value: Any) -> float:
    number = real("the value", value)
    if not variable.low <= number <= variable.high:
        raise ValueError(f"{value!r} is outside [{variable.low}, {variable.high}]")
    return number


@dataclasses.dataclass(frozen=True)
class Real:
    """A number from `low` to `high`. With `log`, each decade gets the same attention."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", real("low", self.low))
        object.__setattr__(self, "high", real("high", self.high))
        _ordered(self)

    def _range(self) -> tuple[float, float]:
        return self._encode(self.low), self._encode(self.high)

    def _encode(self, value: Any) -> float:
        return math.log(_inside(self, value)) if self.log else _inside(self, value)

    def _decode(self, coordinate: float) -> Any:
        return min(max(math.exp(coordinate), self.low), self.high) if self.log else coordinate

    def _canonical(self, coordinate: float) -> float:
        """A number that two coordinates share exactly if they stand for the same value."""
        return float(self._decode(coordinate))

    def _count(self) -> float:
        """How many values it has."""
        return math.inf if self.low < self.high else 1


@dataclasses.dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int
    log: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", whole("low", self.low, -_MOST_EXACT, _MOST_EXACT))
        object.__setattr__(self, "high", whole("high", self.high, -_MOST_EXACT, _MOST_EXACT))
        _ordered(self)

    def _range(self) -> tuple[float, float]:
        margin = 0.5 * (self.low < self.high)  # so that the ends get as much room as the others
        low, high = self.low - margin, self.high + margin
        return (math.log(low), math.log(high)) if self.log else (low, high)

    def _encode(self, value: Any) -> float:
        number = float(whole("the value", _inside(self, value), -_MOST_EXACT))
        return math.log(number) if self.log else number

    def _decode(self, coordinate: float) -> Any:
        nearest = round(math.exp(coordinate) if self.log else coordinate)
        return min(max(nearest, self.low), self.high)

    def _canonical(self, coordinate: float) -> float:
        return float(self._decode(coordinate))

    def _count(self) -> float:
        return self.high - self.low + 1


@dataclasses.dataclass(frozen=True)
class Categorical:
    """One of several choices, which may be any values. List similar ones next to each other."""

    choices: Sequence[Any]

    def __post_init__(self) -> None:
        given: Any = self.choices
        if isinstance(given, str | set | frozenset) or not hasattr(given, "__iter__"):
            raise TypeError(f"choices is {given!r}; give a list, such as ['steel', 'oak']")
        listed = tuple(given.tolist() if isinstance(given, np.ndarray) else given)
        if not listed:
            raise ValueError("choices is empty; give at least one")
        object.__setattr__(self, "choices", listed)
        object.__setattr__(self, "_index", Integer(0, len(listed) - 1))

    def _range(self) -> tuple[float, float]:
        return self._numbering._range()

    @property
    def _numbering(self) -> Integer:
        index: Integer = vars(self)["_index"]
        return index

    def _encode(self, value: Any) -> float:
        if value not in self.choices:
            raise ValueError(f"{value!r} is no choice; {suggestion(value, map(str, self.choices))}")
        return float(self.choices.index(value))

    def _decode(self, coordinate: float) -> Any:
        return self.choices[self._numbering._decode(coordinate)]

    def _canonical(self, coordinate: float) -> float:
        return self._numbering._canonical(coordinate)

    def _count(self) -> float:
        return len(self.choices)


class Boolean(Categorical):
    """False or True."""

    def __init__(self) -> None:
        super().__init__((False, True))

    def __repr__(self) -> str:
        return "Boolean()"


Variable = Real | Integer | Categorical
