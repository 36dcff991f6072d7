"""An external program as the objective."""

import contextlib
import errno
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from executors.backend import warn
from fpso._core.checks import flag, suggestion
from fpso._core.values import Mistake
from fpso._evaluate.context import current, evaluation
from fpso._evaluate.environment import program_environment
from fpso._evaluate.missing_files import file_hint
from fpso._evaluate.placeholders import (
    as_text,
    fields_of,
    fill,
    left_alone,
    looks_like_name,
    names_in,
)
from fpso._evaluate.readout import Unreadable, compile_pattern, read_value, tail

_MOST_TEMPLATE_BYTES = 2**28

PathLike = str | os.PathLike[str]


class ProgramError(RuntimeError):
    """The program failed, or its output holds no value. The message ends with its stderr."""


class ProgramTimeout(ProgramError):
    """The program outlasted the run's `timeout`, and was killed."""


class CannotStart(Mistake, OSError):
    """The system cannot run the program's file."""


class Program:
    """Run a program for each point, with no shell, in a new folder of its own.

    The point goes in through placeholders in `command` or in the `template` file, a filled-in
    copy of which is put in the folder as `input` (by default, under the template's name); or as
    one line on standard input, if `stdin`; or else as further arguments. The placeholders are
    `{x}` for all the values, `{x0}`, `{x1}`, ..., the variables' names, `{id}` and `{seed}`.

    The value is the last line of standard output, or of the file `output`; with a `pattern`, it is
    that regular expression's group in its last match. Folders are deleted after use, unless they
    are made in `folder`.
    """

    _origin = ""  # the folder in which the command was given

    def __init__(
        self,
        command: str | Sequence[PathLike],
        *,
        stdin: bool = False,
        template: PathLike | None = None,
        input: str | None = None,
        output: str | None = None,
        pattern: str | None = None,
        folder: PathLike | None = None,
    ) -> None:
        if isinstance(command, str) and os.name == "nt":  # there, a backslash escapes nothing
            command = [word.strip("\"'") for word in shlex.split(command, posix=False)]
        words = shlex.split(command) if isinstance(command, str) else [str(w) for w in command]
        if not words:
            raise ValueError("the command is empty; give the program and its arguments")
        if input is not None and template is None:
            raise ValueError(f"input={input!r} names the filled-in template; give template= too")
        self.stdin, self.pattern = flag("stdin", stdin), compile_pattern(pattern)
        self.template = None if template is None else _read_template(template)
        self.input = None if template is None else _local("input", input or Path(template).name)
        self.output = None if output is None else _local("output", output)
        self.folder = None if folder is None else os.path.abspath(folder)
        self.command = [_executable(words[0]), *map(self._anchored, words[1:])]
        self._origin = os.getcwd()

    def _anchored(self, word: str) -> str:
        """The program runs elsewhere, so an argument that names a file here gets its full path."""
        is_here = word not in (self.input, self.output) and os.path.isfile(word)
        return os.path.abspath(word) if is_here else word

    def _placeholders(self) -> set[str]:
        return set().union(*map(names_in, [*self.command[1:], self.template or ""]))

    def _check(self, x: Any) -> None:
        """Refuse placeholders that do not fit such points, before any evaluation."""
        fields, used = fields_of(x, 0, 0), self._placeholders()
        for name in sorted(used - fields.keys()):
            advice = suggestion(name, fields)
            if re.fullmatch(r"x\d+", name) or (looks_like_name(name) and "did you" in advice):
                raise ValueError(f"the program's placeholder {{{name}}} is unknown; {advice}")
        fill(text := "\n".join([*self.command[1:], self.template or ""]), fields)
        for name, braces in left_alone(text, fields).items():
            warn(
                f"the program gets {braces[:80]} as it stands, without the value of {name}: only "
                f"{{{name}}} and {{{name}:FORMAT}} are filled in. Write {{{name}}} inside it, or "
                f"let the input set the name first, as in {name}={{{name}}}"
            )
        named = list(x) if isinstance(x, Mapping) else []
        if self.stdin or ("x" in used and "x" not in named) or self._appends(fields):
            return
        for i, name in enumerate(named or [f"x{i}" for i in range(len(x))]):
            if not {name, f"x{i}"} & used:
                raise ValueError(
                    f"the program never gets the variable {name}; put {{{name}}} in its command "
                    "or its template"
                )

    def _appends(self, fields: Mapping[str, Any]) -> bool:
        placed = (self._placeholders() & fields.keys()) - {"id", "seed"}
        return not (placed or self.stdin or self.template is not None)

    def __call__(self, x: Any) -> float:
        id, seed = evaluation() if current.call else (0, 0)
        fields = fields_of(x, id, seed)
        values = [fields[f"x{i}"] for i in range(len(x))]
        words = self.command[:1]
        for word in self.command[1:]:
            spread = word == "{x}" and isinstance(fields["x"], list)
            words += map(as_text, values) if spread else [fill(word, fields)]
        words += map(as_text, values if self._appends(fields) else [])
        with self._new_folder(id) as folder:
            if self.template is not None and self.input is not None:
                (folder / self.input).parent.mkdir(parents=True, exist_ok=True)
                filled = fill(self.template, fields)
                (folder / self.input).write_bytes(filled.encode(errors="surrogateescape"))
            return self._run(words, as_text(values) + "\n" if self.stdin else "", folder)

    @contextlib.contextmanager
    def _new_folder(self, id: int) -> Iterator[Path]:
        if self.folder is not None:
            os.makedirs(self.folder, exist_ok=True)
        folder = tempfile.mkdtemp(prefix=f"evaluation-{id}-", dir=self.folder)
        try:
            yield Path(folder)
        finally:
            if self.folder is None:
                shutil.rmtree(folder, ignore_errors=True)

    def _run(self, words: list[str], line: str, folder: Path) -> float:
        # Files, not pipes: a program may print gigabytes, or leave a child that holds them open.
        stdin, stdout, stderr = (folder / f"fpso.{name}" for name in ("stdin", "stdout", "stderr"))
        stdin.write_text(line, encoding="utf-8")
        timeout = current.call[1] if current.call else None
        kind = ProgramError
        try:
            with stdin.open("rb") as given, stdout.open("wb") as out, stderr.open("wb") as err:
                env = program_environment()
                process = subprocess.Popen(words, 0, None, given, out, err, cwd=folder, env=env)
                status = _wait(process, timeout)
            if status == 0:
                return read_value(folder / self.output if self.output else stdout, self.pattern)
            cause = f"exited with status {status}" if status > 0 else f"got signal {-status}"
        except subprocess.TimeoutExpired:
            kind, cause = ProgramTimeout, f"outlasted the timeout of {timeout:g} s"
        except Unreadable as error:
            cause = str(error)
        except OSError as error:
            if error.filename == words[0] and (remedy := _remedy(error.errno, words[0])):
                raise CannotStart(f"{words[0]} cannot be started: {remedy}") from error
            raise
        said = tail(stderr, 4000).strip()
        if kind is ProgramError:
            hint = file_hint(f"{said}\n{tail(stdout, 4000)}", words[1:], folder, self._origin)
            cause += f". {hint}" if hint else ""
        raise kind(f"{Path(words[0]).name} {cause}. Its stderr:\n{said or '(empty)'}")

    def __repr__(self) -> str:
        return f"Program({shlex.join(self.command)!r})"


def _wait(process: subprocess.Popen[bytes], timeout: float | None) -> int:
    try:
        return process.wait(timeout)
    except BaseException:
        import psutil

        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    child.kill()
        process.kill()
        process.wait()
        raise


def _remedy(number: int | None, program: str) -> str | None:
    """What to do about an error in starting a program, if no retry can mend it."""
    if number == errno.ENOEXEC:
        return "it is no program for this machine; a script needs a first line such as #!/bin/sh"
    if number == errno.ENOENT and os.path.isfile(program):
        return "its interpreter was not found; check its #! line, and that its line ends are LF"
    if number == errno.E2BIG:
        return "its arguments are too long; pass the point on standard input or in a template"
    return None


def _executable(word: str) -> str:
    found = shutil.which(word)
    if found is None and os.path.isfile(word):
        advice = f"write ./{word}" if os.access(word, os.X_OK) else "name its interpreter first"
        raise ValueError(f"{word} cannot be run as it is given; {advice}")
    if found is None:
        raise FileNotFoundError(f"the program {word!r} was not found; give its path")
    return os.path.abspath(found)


def _local(name: str, path: str) -> str:
    if os.path.isabs(path) or ".." in Path(path).parts:
        raise ValueError(f"{name}={path!r} leaves the evaluation's folder; give a plain file name")
    return os.fspath(path)


def _read_template(path: PathLike) -> str:
    if os.path.getsize(path) > _MOST_TEMPLATE_BYTES:
        raise ValueError(
            f"the template {path} is above the limit of {_MOST_TEMPLATE_BYTES:,} bytes"
        )
    data = Path(path).read_bytes()
    if b"\0" in data:
        raise ValueError(f"the template {path} is binary or UTF-16; save it as UTF-8")
    return data.decode(errors="surrogateescape")  # any 8-bit code page passes through unchanged
