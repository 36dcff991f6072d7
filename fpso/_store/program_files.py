"""The files that external programs depend on, by which a resume notices that one has changed."""

import hashlib
import itertools
import os
import re
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from fpso._evaluate.program import Program
from fpso._store.fingerprint import programs_in

# A digest for each file that exists, by name. None marks an output, which the run itself writes.
FileDigests = Mapping[str, str | None]

_MOST_BYTES_READ = 2**28
_MOST_IN_A_TEMPLATE = 1000
_QUOTED = re.compile(r"\"([^\"\n]+)\"|'([^'\n]+)'")
_WORD = re.compile(r"[^\s\"'`=,;:|&<>()\[\]@]+")
_FULL_PATH = re.compile(r"(?<![\w.)}/:<])(?:[A-Za-z]:\\|/)[^\s\"'`=,;|&<>(){}]+")
_QUOTED_FULL_PATH = re.compile(r"[\"']((?:[A-Za-z]:\\|/)[^\"'\n]+)[\"']")
_DEVICE = re.compile(r"/(dev(?!/shm/)|proc|sys)/")
_SHELLS = {"sh", "bash", "dash", "ksh", "zsh", "csh", "tcsh"}
_CODE = re.compile(r".*\.(py|sh|bash|jl|m|r|pl|rb|js|lua|tcl|awk|jar|exe|bat|cmd|ps1)", re.I)


class ProgramFiles:
    """The files of the programs within something, as they were when this was made.

    A file that changes afterwards is an output, unless it is code. `ours` are fpso's own outputs.
    """

    def __init__(self, holder: object, ours: Iterable[Path | None] = ()) -> None:
        skipped = {os.path.realpath(path) for path in ours if path is not None}
        self._paths = {
            name: path
            for program in programs_in(holder)
            for name, path in _named_by(program)
            if "\0" not in path and not _DEVICE.match(path)
            if os.path.realpath(path) not in skipped
        }
        self._stamps = {name: _stamp(path) for name, path in self._paths.items()}
        self._digests: dict[str, str | None] = {
            name: _digest(self._paths[name]) for name, stamp in self._stamps.items() if stamp
        }
        self._code = {name for name in self._digests if _is_code(self._paths[name])}

    def carry_on_from(self, saved: FileDigests | None) -> None:
        """Take over what an earlier call has learnt of the outputs."""
        outputs = {name for name, digest in (saved or {}).items() if digest is None}
        self._digests |= dict.fromkeys((outputs & self._paths.keys()) - self._code)

    def changed(self, saved: FileDigests | None, store: Path) -> list[str]:
        """The files that differ from those saved in the file `store`.

        If that holds no digests, they are the files that were touched after it was written.
        """
        if saved is None:
            written = store.stat().st_mtime_ns
            return [name for name, now in self._stamps.items() if now and max(now[1:]) > written]
        pairs = ((name, saved.get(name, ""), self._digests.get(name, "")) for name in self._paths)
        return [name for name, then, now in pairs if then is not None and then != now]

    def digests(self) -> FileDigests:
        """What to save now."""
        for name, path in self._paths.items():
            before = self._digests.get(name, "")
            if before is None or name in self._code or (now := _stamp(path)) == self._stamps[name]:
                continue
            self._stamps[name] = now
            if before != (_digest(path) if now else ""):
                self._digests[name] = None
        return dict(self._digests)


def file_digests_of(stored: Any) -> FileDigests | None:
    """The digests in a file's JSON, or None if it is from before they were kept."""
    if stored is None:
        return None
    return {name: None if digest is None else str(digest) for name, digest in dict(stored).items()}


def _named_by(program: Program) -> Iterator[tuple[str, str]]:
    """The name and path of all that may be one of its files, whether or not that exists."""
    command = program.command
    has_shell = any(os.path.basename(word) in _SHELLS for word in command)
    words = dict.fromkeys(part for word in command for part in _parts_of(word))
    for word in (word for word in words if word not in (program.input, program.output)):
        path = os.path.join(program._origin, word)
        if (has_shell or word in command) and not os.path.dirname(word) and "\0" not in word:
            path = shutil.which(word) or path  # as after env, nice or mpiexec
        yield word, path
    for flag, module in itertools.pairwise(command):
        if flag == "-m":
            yield from _module_files(module)
    text = program.template or ""
    named = dict.fromkeys([*_QUOTED_FULL_PATH.findall(text), *_FULL_PATH.findall(text)])
    yield from ((path, path) for path in list(named)[:_MOST_IN_A_TEMPLATE])


def _parts_of(word: str) -> list[str]:
    """An argument, its value as in --mesh=FILE or -fFILE, and its words if it is a shell's line."""
    values = [word.partition("=")[2], word[2:] if re.match(r"-\w", word) else ""]
    quoted = map("".join, _QUOTED.findall(word))
    return [part for part in (word, *values, *quoted, *_WORD.findall(word)) if part]


def _module_files(module: str) -> Iterator[tuple[str, str]]:
    """The script that `python -m` would run."""
    folders = [*os.environ.get("PYTHONPATH", "").split(os.pathsep), *sys.path]
    for folder in filter(os.path.isabs, folders):
        base = os.path.join(folder, *module.split("."))
        for path in filter(os.path.isfile, (os.path.join(base, "__main__.py"), f"{base}.py")):
            yield module, path
            return


def _stamp(path: str) -> tuple[int, int, int] | None:
    """A regular file's size, and the times of its last changes."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    is_file = stat.S_ISREG(status.st_mode)
    return (status.st_size, status.st_mtime_ns, status.st_ctime_ns) if is_file else None


def _digest(path: str) -> str:
    """Of the contents; or of the size and time, if the file is huge or cannot be read."""
    size, modified, _ = _stamp(path) or (0, 0, 0)
    if size <= _MOST_BYTES_READ:
        try:
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()[:16]
        except OSError:
            pass
    return f"{size} bytes at {modified}"


def _is_code(path: str) -> bool:
    try:
        with open(path, "rb") as file:
            return bool(_CODE.fullmatch(path)) or file.read(4).startswith((b"#!", b"\x7fELF"))
    except OSError:
        return False
