"""An evaluation's extras: further outputs by name, as plain data that every file can hold."""

import datetime
import os
import reprlib
from collections.abc import Mapping
from typing import Any

from fpso._core.values import Mistake, WrongShape

Extras = Mapping[str, Any]

NO_EXTRAS: Extras = {}

_DEEPEST = 32


class NotPlainData(Mistake, TypeError):
    """An extra is an object that a log or a checkpoint could not give back."""


def extras_of(given: Any) -> dict[str, Any]:
    """A copy, in which arrays have become lists, and paths and dates text."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise NotPlainData(f"extras is {reprlib.repr(given)}; give a dict, such as {{'mass': 3.2}}")
    for name in given:
        if not isinstance(name, str) or not name:
            raise NotPlainData(f"an extra's name is {name!r}; give a string")
    return {name: _plain(name, value, _DEEPEST) for name, value in given.items()}


def extras_by_row(given: Any, count: int) -> list[dict[str, Any]]:
    """Each point's extras, from a batch objective's."""
    columns = extras_of(given)
    for name, column in columns.items():
        if not isinstance(column, list) or len(column) != count:
            raise WrongShape(
                f"the objective returned {reprlib.repr(column)} as the extra {name!r} of {count} "
                "points; a batch needs one entry for each"
            )
    return [{name: column[row] for name, column in columns.items()} for row in range(count)]


def _plain(name: str, value: Any, depth: int) -> Any:
    if value is None or type(value) in (float, int, bool, str):
        return value
    if depth:
        if hasattr(value, "tolist") and type(listed := value.tolist()) is not type(value):
            return _plain(name, listed, depth - 1)
        if isinstance(value, Mapping):
            return {str(key): _plain(name, item, depth - 1) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [_plain(name, item, depth - 1) for item in value]
    if isinstance(value, str | os.PathLike):
        return str.__str__(os.fsdecode(value))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, int):
        return int(value)
    if hasattr(value, "__float__") and not isinstance(value, complex):
        return float(value)
    raise NotPlainData(
        f"the extra {name!r} holds {reprlib.repr(value)} ({type(value).__name__}), which a log or "
        "a checkpoint cannot keep. Give numbers, text, None, or lists, arrays or dicts of these; "
        "save anything else to a file, and give its path"
    )
