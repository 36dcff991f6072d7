"""The one error, and the wording that messages share."""

import os

Path = str | os.PathLike[str]


class FileError(ValueError):
    """A file or value that cannot be used. The message is one paragraph: place, cause, remedy.

    >>> print(FileError("the seed is negative", "run.ini", 3))
    run.ini, line 3: the seed is negative
    """

    def __init__(self, cause: str, path: Path | None = None, line: int | None = None) -> None:
        super().__init__(located(cause, path, line))
        self.cause, self.path, self.line = cause, path, line


def located(text: str, path: Path | None, line: int | None = None) -> str:
    """One line of text, with its place in front."""
    place = "" if path is None else os.fspath(path) + (f", line {line}: " if line else ": ")
    return " ".join((place + text).splitlines())


def shown(value: object) -> str:
    """A user's value, quoted and short enough for a message."""
    try:
        text = repr(value)
    except ValueError:  # Python will not print an integer of thousands of digits
        return "the value"
    return text if len(text) <= 60 else f"{text[:44]}...{text[-12:]}"
