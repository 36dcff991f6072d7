"""The library's messages name Python arguments. On the command line they should name flags."""

import re

from fpso._api.options import DEFAULTS
from fpso._cli import exits

_OF_A_PROGRAM = ("template", "input", "files", "pattern", "outputs", "goal", "require")
_NAMES = "|".join(
    [*DEFAULTS, "workers", "threads", "speeds", "sync_every", "objectives", *_OF_A_PROGRAM]
)
_REWRITES = {
    r"fpso\.pareto\(\.\.\., objectives=\)|fpso\.pareto": "--objectives",
    rf"(?<![^\s`])({_NAMES})=(?:True\b|(?=[\s,;.`]|$))": r"--\1",
    rf'(?<![^\s`])({_NAMES})="(\w+)"': r"--\1 \2",
    rf"(?<![^\s`])({_NAMES})=": r"--\1 ",
    rf"^({_NAMES})(?= (must|has|is|of) )": r"--\1",
    rf"--({_NAMES})\b": lambda found: found[0].replace("_", "-"),
    rf"leave ({_NAMES}) out": r"leave --\1 out",
    r"or chunked\(\)": "or --schedule chunked",
}


def with_flags(message: str) -> str:
    """Only the first line changes: any others are a traceback or a program's own words.

    >>> with_flags('pass retries= or on_error="skip", not polish=True or particles=3')
    'pass --retries or --on-error skip, not --polish or --particles 3'
    """
    first, newline, rest = message.partition("\n")
    for pattern, replacement in _REWRITES.items():
        first = re.sub(pattern, replacement, first)  # type: ignore[call-overload]
    return first + newline + rest


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """The command's `warnings.showwarning`: one line, with no place in the source."""
    exits.say("warning", with_flags(" ".join(str(message).split())))
