r"""TOML, read by `tomllib`, with the line numbers that it does not keep.

All of TOML 1.0 is accepted, but for one trap: in double quotes, `"C:\temp\new"` holds a tab and a
line feed. Such an escape in the midst of a word is refused; single quotes keep backslashes.
Outside quotes, a no-break space counts as a space.
"""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

from fpso._files._errors import FileError, Path
from fpso._files._settings import Section, Setting
from fpso._files._text import line_at

_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|#[^\n]*|[][{}\n]''',
    re.DOTALL,
)
_ESCAPE_IN_PATH = re.compile(r"[\w:.](\\[bfnrt])\w")
_BACKSLASHES = "write a pattern or a Windows path in single quotes, or a path with forward slashes"
_REMEDIES = {
    "Cannot overwrite|Cannot declare|Duplicate": "it is given twice, so keep one",
    "Unescaped|hex value|Escaped": _BACKSLASHES,
    "Invalid value": "text needs straight quotes, and true and false are in lower case",
    "Expected newline": "text needs quotes, a decimal a point, a list [brackets] and a comment a #",
}


def _loaded(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise FileError("not valid TOML: brackets are nested too deeply", path) from None
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        line = int(found[1]) if found else text.rstrip().count("\n") + 1 if place else None
        remedy = "".join(f"; {fix}" for kind, fix in _REMEDIES.items() if re.search(kind, cause))
        raise FileError(f"not valid TOML ({cause}){remedy}", path, line) from None


def _statements(text: str, path: Path) -> Iterator[tuple[int, str]]:
    """Each heading or assignment of valid TOML, with the line on which it starts."""
    start, depth, line = 0, 0, 1
    for found in _TOKEN.finditer(text + "\n"):
        token = found[0]
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token[0] == '"' and (escape := _ESCAPE_IN_PATH.search(token)):
            cause = f"in double quotes, {escape[1]} is a control character; {_BACKSLASHES}"
            raise FileError(cause, path, line_at(text, found.start()))
        if token == "\n" and not depth:
            statement = text[start : found.end()]
            yield line, statement
            start, line = found.end(), line + statement.count("\n")


def _keys(data: object, depth: int = 2) -> Iterator[tuple[str, ...]]:
    """The paths to sections and to their keys, each before those within it."""
    if depth and isinstance(data, dict):
        for key, value in data.items():
            yield (key,)
            yield from ((key, *rest) for rest in _keys(value, depth - 1))


def _lines(text: str, path: Path) -> dict[tuple[str, ...], int]:
    lines: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()
    for line, statement in _statements(text, path):
        keys = list(_keys(_loaded(statement, path)))
        if statement.lstrip().startswith("["):
            table = keys[-1]
        else:
            keys = [(*table, *key) for key in keys]
        for key in keys:
            lines.setdefault(key, line)
    return lines


def parse_toml(text: str, path: Path) -> list[Section]:
    if "\xa0" in text:
        text = re.sub(f"({_TOKEN.pattern})|\xa0", lambda found: found[1] or " ", text, flags=re.S)
    data, lines = _loaded(text, path), _lines(text, path)
    sections = [Section(None, 1, [])]
    for name, value in data.items():
        if isinstance(value, dict):
            entries = [(key, Setting(item, lines[name, key])) for key, item in value.items()]
            sections.append(Section(name, lines[name,], entries))
        else:
            sections[0].entries.append((name, Setting(value, lines[name,])))
    return sections
