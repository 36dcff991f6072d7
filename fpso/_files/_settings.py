"""What the INI and TOML parsers both give."""

from typing import Any, NamedTuple


class Setting(NamedTuple):
    """A value and its line. INI gives text; TOML gives text, numbers, booleans, lists and dicts.

    `quoted` says that quotes round a whole INI value were dropped: in a command they may have
    held one path together.
    """

    value: Any
    line: int
    quoted: bool = False


class Section(NamedTuple):
    """Keys as they were written, repeats included. What precedes any heading has no name."""

    name: str | None
    line: int
    entries: list[tuple[str, Setting]]
