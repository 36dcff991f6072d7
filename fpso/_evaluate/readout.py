"""Reading a value from what a program wrote."""

import os
import re
from pathlib import Path

_MOST_BYTES_READ = 2**24
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?|nan)", re.I | re.A)


class Unreadable(Exception):
    """The message continues a sentence that begins with the program's name."""


def compile_pattern(pattern: str | None) -> re.Pattern[str] | None:
    try:
        compiled = None if pattern is None else re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise ValueError(f"pattern={pattern!r} is no regular expression: {error}") from None
    if compiled is not None and compiled.groups != 1:
        raise ValueError(
            f"pattern={pattern!r} has {compiled.groups} groups; put one round the value, "
            r"as in 'drag = (\S+)'"
        )
    return compiled


def tail(path: Path, size: int) -> str:
    """The end of a file, as text."""
    with path.open("rb") as file:
        start = file.read(2)
        file.seek(max(0, file.seek(0, os.SEEK_END) - size))
        data = file.read()
    encoding = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(start, "utf-8")
    text = data.decode(encoding, errors="replace").lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_value(path: Path, pattern: re.Pattern[str] | None) -> float:
    """The number on the last line, or in the pattern's last match. Fortran's 1.5D+3 is one."""
    if not path.is_file():
        raise Unreadable(f"wrote no file {path.name}")
    text = tail(path, _MOST_BYTES_READ)
    found = pattern.findall(text) if pattern else text.strip().splitlines()
    if not found:
        raise Unreadable(
            f"wrote nothing that matches {pattern.pattern!r}" if pattern else "wrote no value"
        )
    if not _NUMBER.fullmatch(word := found[-1].strip()):
        advice = "" if pattern else " (print it alone on the last line, or give a pattern)"
        raise Unreadable(f"wrote {word[:200]!r}, which is not one number{advice}")
    return float(word.lower().replace("d", "e"))
