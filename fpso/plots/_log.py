"""What the pictures take from a run log: the runs that belong together, and their names."""

import ast
import re
import shlex
from collections.abc import Sequence
from pathlib import PureWindowsPath

from fpso._store.log_reader import Numbers, PathLike, Reader, Run, ranges, reading
from fpso.plots._axes import literal

__all__ = ["Numbers", "PathLike", "Reader", "Run", "ranges", "reading"]

_LONGEST_NAME = 50

# Runs are on the same problem if they agree in these settings.
PROBLEM = (
    "objective",
    "maximize",
    "bounds",
    "variables",
    "constraints",
    "goal",
    "limits",
    "objectives",
)


def require_one_objective(reader: Reader, runs: Sequence[Run], picture: str) -> None:
    if several := [run.number for run in runs if run.goals]:
        raise ValueError(
            f"the {picture} shows one objective, but there are several in {ranges(several)} of "
            f"{reader.path}; draw the front or the hypervolume"
        )


def title_of(reader: Reader, runs: Sequence[Run]) -> str:
    """A picture's title. It names the runs, so that it shows when the log has others."""
    problems = dict.fromkeys(problem_name(run) for run in runs)
    which = ranges(run.number for run in runs)
    which += f" of {len(reader.runs)}" if len(runs) < len(reader.runs) else ""
    unfinished = sum(run.status != "finished" for run in runs)
    note = f" ({unfinished} unfinished)" if len(runs) > 1 else " (unfinished)"
    return f"{'; '.join(problems)}: {which}{note if unfinished else ''}"


def problem_name(run: Run) -> str:
    name = short_name(run.settings["objective"])
    name = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."
    return f"{name}, {len(run.settings['bounds'])}-D"


def short_name(objective: str) -> str:
    """The log's name for an objective, without folders, scopes and memory addresses.

    >>> short_name("Program('/usr/bin/python3 /home/me/wing.py --mesh=/data/fine.msh')")
    'python3 wing.py --mesh=fine.msh'
    >>> short_name("functools.partial(<function main.<locals>.drag at 0x7f3a>, speed=3)")
    'drag(speed=3)'
    >>> short_name("<plant.model.Reactor object at 0x7f3a>")
    'Reactor'
    """
    if program := re.search(r"""\bProgram\(('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")\)""", objective):
        words = shlex.split(ast.literal_eval(program[1]))
        return " ".join(" ".join(map(_without_folders, words)).split())
    if native := re.fullmatch(r"CFunction\((.+, '\w+')\)", objective):
        library, function = ast.literal_eval(native[1])
        return f"{PureWindowsPath(library).name}:{function}"
    name = re.sub(r"<(?:function |(?:\w+\.)*)(\S+?)(?: object)? at 0x\w+>", r"\1", objective)
    name = re.sub(r"[\w.<>]*<locals>\.", "", name)
    name = re.sub(r"^functools\.partial\(([\w.<>]+)(?:, )?", r"\1(", name)
    return _without_folders(name)


def _without_folders(text: str) -> str:
    """A full path's last part; or the text, such as a shell's line, with its full paths cut so."""
    if re.match(r"(/|[A-Za-z]:\\)[^;|&<>\n]*$", text) and not re.search(r"\s[-/]", text):
        return PureWindowsPath(text).name  # which knows both kinds of slash
    return re.sub(r"""(?<![^\s='"<>])(?:/[^\s/'"]+)+/(?=[^\s/])""", "", text)


def value_name(runs: Sequence[Run]) -> str:
    """What the runs' values are: the name of a program's goal, or else just "value"."""
    first, *others = {run.settings.get("goal") for run in runs}
    return literal(first) if first and not others else "value"
