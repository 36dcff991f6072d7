r"""INI, with line numbers, which `configparser` does not keep.

Accepted:

- `[section]`, then `key = value` or `key: value`, with any spaces and indentation. A no-break
  space counts as a space.
- A value goes on over lines that are indented further and are not themselves `key = value`. They
  are joined by spaces.
- `%` and `\` mean nothing special. Quotes round a whole value, straight or curly, are dropped.
- Comments: lines that start with `#` or `;`, and the rest of a line from a `#` or `;` that has a
  space on both sides. After a number or a quoted value, the space before it is enough.
- `#` and `;` belong to the value inside quotes, and with no space before them: `run#2`, `1;2`.

What could be either is refused: `sim --tag #3`, `500 ; 5000`, `C:\run # 2\log`.
"""

import re

from fpso._files._errors import FileError, Path, shown
from fpso._files._numbers import is_number
from fpso._files._settings import Section, Setting

_HEADING = re.compile(r"\[([^][]*)\]\s*(?:[#;].*)?")
_ENTRY = re.compile(r"([^=:]+)[=:](.*)")
_INDENTED_ENTRY = re.compile(r"[^\W\d][\w.-]*(\s*(=|:(?![\\/]))|( [\w.-]+)+ +=)")
_QUOTED = r""""[^"]*"|'[^']*'|[\u201c\u201e][^\u201c\u201d]*[\u201c\u201d]|\u2018[^\u2019]*\u2019"""
_MARKER = re.compile(rf"(?<!\w)(?:{_QUOTED})|(?<=\s)(?P<marker>[#;]+)")


def _is_comment(value: str, marker: str, rest: str) -> bool:
    if re.fullmatch(_QUOTED, value):
        return True
    more_numbers = marker == ";" and re.fullmatch(r"[\d\We]+", rest) and re.search(r"\d", rest)
    more_path = re.search(r"[\\/]", value) and re.match(r"\s*\d\S*[\\/]", rest)
    return not (more_numbers or more_path) and (not rest[:1].strip() or is_number(value))


def _without_comment(text: str, path: Path, line: int) -> str:
    for found in _MARKER.finditer(text):
        if not (marker := found["marker"]):
            continue
        value, rest = text[: found.start()].strip(), text[found.end() :]
        if _is_comment(value, marker, rest):
            return value
        if value:  # otherwise the value starts with the mark, as #ff0000 does
            cause = f"{shown(marker + rest)} may be a comment or part of the value"
            remedy = "put the value in quotes, or the comment on a line of its own"
            raise FileError(f"{cause}; {remedy}", path, line)
    return text.strip()


def _finished(key: str, setting: Setting, path: Path) -> tuple[str, Setting]:
    if not setting.value:
        raise FileError(
            f"{shown(key)} has no value; give one or delete the line", path, setting.line
        )
    if re.fullmatch(_QUOTED, setting.value):
        return key, Setting(setting.value[1:-1], setting.line, quoted=True)
    return key, setting


def parse_ini(text: str, path: Path) -> list[Section]:
    sections, key_indent = [Section(None, 1, [])], 0
    for number, raw in enumerate(text.replace("\xa0", " ").split("\n"), 1):
        line, indent, entries = raw.strip(), len(raw) - len(raw.lstrip()), sections[-1].entries
        if not line or line[0] in "#;":
            continue
        if heading := _HEADING.fullmatch(line):
            sections.append(Section(heading[1].strip(), number, []))
        elif entries and indent > key_indent and not _INDENTED_ENTRY.match(line):
            key, begun = entries.pop()
            value = f"{begun.value} {_without_comment(line, path, number)}".strip()
            entries.append((key, Setting(value, begun.line)))
        elif entry := _ENTRY.fullmatch(line):
            key_indent, value = indent, _without_comment(entry[2], path, number)
            entries.append((entry[1].strip(), Setting(value, number)))
        else:
            cause = f"{shown(line)} is neither `key = value` nor `[section]`"
            raise FileError(f"{cause}; a switch needs `= true`, and a comment a #", path, number)
    return [
        section._replace(entries=[_finished(*entry, path) for entry in section.entries])
        for section in sections
    ]
