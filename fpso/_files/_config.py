"""Config files, format version 2: TOML if the name has `.toml` among its endings, otherwise INI.

    version = 2

    [run]
    objective = model.py:cost
    sync-every = 500,500,5000

    [variables]
    Width = real 0 1

- `[run]` has `objective` and the command's flags, in any case, with dashes, underscores or spaces
  between their words, and with or without the leading `--`.
- `[variables]` and `[outputs]` are optional. Their order and the case of their names are kept.
- `version` is optional, and stands at the top or in `[run]`. A newer one is refused.
  Version 2 only added `[outputs]` and some keys, so a file of version 1 is read as it stands.
- Section names may be in any case. The file is at most 1 MiB, in any encoding that `_text` reads.
  `_ini` and `_toml` give the syntax of each.

An unknown or repeated key or section is refused, with its line.
"""

import pathlib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from fpso._core.checks import suggestion
from fpso._files._errors import FileError, Path, shown
from fpso._files._ini import parse_ini
from fpso._files._numbers import read_number
from fpso._files._settings import Section, Setting
from fpso._files._text import read_text
from fpso._files._toml import parse_toml

FORMAT_VERSION = 2
_SIZE_LIMIT = 2**20
_SECTIONS = ("run", "variables", "outputs")

_Entries = Iterable[tuple[str, Setting]]


class Config(NamedTuple):
    """`run` is keyed as `known_keys` spells them; the mappings are in the file's order."""

    run: Mapping[str, Setting]
    variables: Mapping[str, Setting]
    outputs: Mapping[str, Setting]
    notes: tuple[str, ...]


def _folded(key: str) -> str:
    return re.sub(r"[-_\s\u2013]+", "-", key.casefold()).lstrip("-")


def _entries(sections: Sequence[Section], *names: str | None) -> _Entries:
    chosen = (s for s in sections if (s.name and s.name.casefold()) in names)
    return [entry for section in chosen for entry in section.entries]


def _unique(entries: _Entries, path: Path, fold: Callable[[str], str]) -> dict[str, Setting]:
    seen: dict[str, Setting] = {}
    for key, setting in entries:
        if first := seen.get(fold(key)):
            cause = f"{shown(key)} is given twice, first on line {first.line}; keep one"
            raise FileError(cause, path, setting.line)
        seen[fold(key)] = setting
    return seen


def _check_version(setting: Setting, path: Path) -> None:
    try:
        version = read_number(setting.value, integer=True)
    except FileError:
        version = 0
    if version > FORMAT_VERSION:
        cause = f"format version {version} is newer than this fpso reads ({FORMAT_VERSION})"
        raise FileError(f"{cause}; upgrade fpso", path, setting.line)
    if version < 1:
        cause = f"{shown(setting.value)} is not a format version; write {FORMAT_VERSION}"
        raise FileError(cause, path, setting.line)


def _check_layout(sections: Sequence[Section], path: Path) -> None:
    for key, setting in sections[0].entries:
        if _folded(key) != "version":
            cause = f"{shown(key)} is outside any section; put a line [run] above it"
            raise FileError(cause, path, setting.line)
    headings = [(section.name or "", Setting(None, section.line)) for section in sections[1:]]
    for name, heading in headings:
        if name.casefold() not in _SECTIONS:
            cause = f"unknown section {shown(name)}; {suggestion(name, _SECTIONS)}"
            raise FileError(cause, path, heading.line)
    if not _unique(headings, path, str.casefold):
        raise FileError("there are no settings; start with a line [run]", path)


def read_config(path: Path, known_keys: Iterable[str], *, encoding: str | None = None) -> Config:
    """Read settings, leaving their values for the caller to convert.

    `objective` is always known. Report a bad value as `FileError(cause, path, setting.line)`.
    """
    text, notes = read_text(path, encoding=encoding, limit=_SIZE_LIMIT)
    is_toml = ".toml" in map(str.lower, pathlib.PurePath(path).suffixes)
    sections = (parse_toml if is_toml else parse_ini)(text, path)
    entries = _entries(sections, None, "run")
    for key, setting in entries:  # first, since a newer format explains any unknown key
        if _folded(key) == "version":
            _check_version(setting, path)
    _check_layout(sections, path)
    known = {_folded(key): key for key in ("objective", *known_keys)}
    for key, setting in entries:
        if _folded(key) not in (*known, "version"):
            cause = f"unknown key {shown(key)}; {suggestion(_folded(key), known)}"
            raise FileError(cause, path, setting.line)
    settings = _unique(entries, path, _folded)
    run = {known[key]: setting for key, setting in settings.items() if key != "version"}
    variables, outputs = (_unique(_entries(sections, name), path, str) for name in _SECTIONS[1:])
    return Config(run, variables, outputs, notes)
