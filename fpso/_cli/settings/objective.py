"""From the settings to the objective: built in, in Python, in a C library, or a program."""

import re
from typing import Any

import fpso
from fpso._cli.loading import Code
from fpso._cli.settings.given import Entry, Given
from fpso._cli.settings.program import OF_A_PROGRAM, program_of

_OF_A_PROBLEM = ("shift", "rotate", "transform-seed")
_OF_A_FUNCTION = ("batch", "args")
_CHOOSERS = ("objective", "program")
_LIBRARY = re.compile(r"(.+\.(?:so(?:\.\d+)*|dylib|dll))(?::\s*(\w+))?", re.IGNORECASE)


def objective_of(given: Given, code: Code) -> Any:
    given.at_most_one(*_CHOOSERS)
    entry = given.entries.get("objective") or given.entries.get("program")
    if entry is None:
        raise ValueError(
            "there is no objective; give one as in `fpso run f8` or `fpso run model.py:cost "
            "--bounds=-5:5 --dimensions 3`, or see `fpso run --help`"
        )
    kind = _kind(entry)
    for owner, names in {
        "--program": OF_A_PROGRAM,
        "a built-in problem": _OF_A_PROBLEM,
        "a Python function": _OF_A_FUNCTION,
    }.items():
        if owner != kind:
            given.refuse(names, f"is only for {owner}; leave it out", _CHOOSERS)
    if kind == "a built-in problem":
        return _problem(given, entry, code)
    if kind == "--program":
        return program_of(given, entry)
    with entry.blamed():
        if library := _LIBRARY.fullmatch(entry.value.strip()):
            return fpso.CFunction(entry.path(library[1]), library[2] or "f")
        if not callable(function := code.find(entry.value, entry.folder)):
            raise ValueError(f"{entry.value} is a {type(function).__name__}; give a function")
        return function


def _kind(entry: Entry) -> str:
    if entry.name == "program":
        return "--program"
    if _LIBRARY.fullmatch(entry.value.strip()):
        return "a C library"
    if ":" in entry.value or entry.value.lower().endswith(".py"):
        return "a Python function"
    if "/" in entry.value:
        raise entry.error(f"{entry.value!r} names no function; for a program, use --program")
    return "a built-in problem"


def _problem(given: Given, entry: Entry, code: Code) -> Any:
    problems = code.problems()
    given.refuse(["variables"], "a built-in problem has variables of its own", ["objective"])
    with entry.blamed():
        problem = problems.get(entry.value)
    sizes = {}
    if "objectives" in given and hasattr(problem, "objectives"):
        with given.entries["objectives"].blamed():
            sizes = {"objectives": len(given.get("objectives").names)}
            problem = problems.get(entry.value, **sizes)
    try:
        count = len(given.all("bounds"))
        dimensions = given.get("dimensions", count if count > 1 else None)
        problem = problems.get(entry.value, dimensions, **sizes)
    except ValueError as error:
        given.refuse(["dimensions", "bounds"], str(error), ["objective"])
    moves = {name: given.get(name, False) for name in ("shift", "rotate")}
    if hasattr(problem, "objectives"):
        given.refuse(_OF_A_PROBLEM, "is only for a problem with one objective", ["objective"])
    elif any(moves.values()):
        return problems.transform(problem, given.get("transform-seed", 0), **moves)
    given.refuse(["transform-seed"], "needs --shift or --rotate", moves)
    return problem
