"""Grouping, which toolz also has. But toolz takes longer to import than a short run to finish."""

from collections.abc import Callable, Iterable
from typing import TypeVar

Item = TypeVar("Item")
Name = TypeVar("Name")


def grouped(name_of: Callable[[Item], Name], items: Iterable[Item]) -> dict[Name, list[Item]]:
    groups: dict[Name, list[Item]] = {}
    for item in items:
        groups.setdefault(name_of(item), []).append(item)
    return groups
