"""From the settings to the bounds, or to named variables."""

import re
from typing import Any

import fpso
from fpso._cli import exits
from fpso._cli.settings import values
from fpso._cli.settings.given import Given
from fpso._evaluate.native import is_problem
from fpso._evaluate.variables import Variable
from fpso._files import is_number, shown

_KINDS = ("real", "log-real", "integer", "log-integer", "boolean", "categorical")
_SHORT = {"float": "real", "log": "log-real", "int": "integer", "bool": "boolean"}
_STEP = re.compile(r"\b(?:in\s+)?steps?(?:\s+of)?\s*[=:]?(.*)", re.IGNORECASE)
_WORD = re.compile(r""""[^"]*"|'[^']*'|[^\s,;]+""")


def bounds_of(given: Given, objective: Any) -> Any:
    """A dict of named variables, a list of pairs, or None for a problem's own."""
    given.at_most_one("variables", "bounds")
    if "variables" in given:
        cause = "is for --bounds; named variables bring their own number and kinds"
        given.refuse(["dimensions", "integrality"], cause, ["variables"])
        variables = {}
        for name, entry in given.variables.items():
            with entry.blamed():
                variables[name] = variable_of(entry.value)
        return variables
    if is_problem(objective):
        return _for_all(given, len(objective.bounds)) if "bounds" in given else None
    if "bounds" not in given:
        raise ValueError(
            "the variables are missing; give --bounds=-5:5 --dimensions 3, or name each, as in "
            "--variable 'width=real 0 1'"
        )
    count = len(given.all("bounds"))
    if count > 1 and given.get("dimensions", count) != count and given.is_flag("bounds"):
        given.refuse(["dimensions"], f"--bounds has {count} ranges; make them agree", ["bounds"])
    if count == 1 and "dimensions" not in given:
        exits.say("note", "there is one variable; for more, give --dimensions")
    return _for_all(given, given.get("dimensions", count))


def _for_all(given: Given, dimensions: int) -> list[Any]:
    with given.entries["bounds"].blamed():
        return for_each(given.all("bounds"), dimensions)


def for_each(ranges: list[Any], dimensions: int) -> list[Any]:
    if len(ranges) not in (1, dimensions):
        raise ValueError(
            f"there are {len(ranges)} ranges for {dimensions} variables; give one, or one for each"
        )
    return ranges * (dimensions // len(ranges))


def variable_of(given: Any) -> Variable:
    """
    >>> variable_of("log-real 1e-4:1"), variable_of("categorical oak 'red pine' 3")
    (Real(low=0.0001, high=1.0, log=True), Categorical(choices=('oak', 'red pine', 3)))
    >>> variable_of("categorical [1,2,4]").choices
    (1, 2, 4)
    """
    if isinstance(given, dict):
        return _from_table(dict(given))
    if not isinstance(given, str) or not given.strip()[:1].isalpha():
        return _ranged("real", given)
    word, rest = re.findall(r"([\w-]*)[\s:]*(.*)", given.strip())[0]
    kind = _kind(word)
    if kind == "categorical":
        return _categorical(_choices(rest))
    if kind != "boolean":
        return _ranged(kind, rest)
    if rest:
        raise ValueError(f"a boolean takes nothing more, not {shown(rest)}")
    return fpso.Boolean()


def _kind(word: Any) -> str:
    return str(values.one_of(_KINDS)(_SHORT.get(values.folded(word), word)))


def _ranged(kind: str, ends: Any, step: Any = None) -> Variable:
    if isinstance(ends, str):
        if found := _STEP.search(ends):
            ends, step = ends[: found.start()].rstrip(" \t,;"), found[1].strip()
        listed = ends.split(":") if ":" in ends or not ends else values.items(ends)
        if len(listed) == 3 and all(map(is_number, listed)):
            advice = "a step has its word before it, as in 'real 0 5 step 0.5'"
            raise ValueError(f"{shown(ends)} is not a range; {advice}")
        ends = listed if len(listed) == 2 and ":" not in ends else ends
    low, high = values.pair(ends)
    made: Any = fpso.Integer if kind.endswith("integer") else fpso.Real
    size = None if step is None else values.positive(step)
    variable: Variable = made(low, high, kind.startswith("log"), size)
    return variable


def _choices(text: str) -> list[Any]:
    words = _WORD.findall(inner := re.sub(r"^[({[](.*)[])}]$", r"\1", text))
    marks = {gap.strip() for gap in _WORD.split(inner)[1:-1]}
    if len(marks) > 1 and "," in marks and re.search(r"\d,\d", inner):
        words = values.with_decimal_commas(inner) or []
        if not words:
            advice = "write decimals with a point, or put semicolons between all the choices"
            raise ValueError(f"{shown(text)} is ambiguous; {advice}")
    return [values.datum(word) for word in words]


def _categorical(choices: Any) -> Variable:
    variable = fpso.Categorical(choices)
    for choice in (choice for choice in choices if choices.count(choice) > 1):
        raise ValueError(f"the choice {shown(choice)} is there twice; keep one")
    return variable


def _from_table(table: dict[str, Any]) -> Variable:
    kind = _kind(table.pop("kind", "categorical" if "choices" in table else "real"))
    keys = {"boolean": [], "categorical": ["choices"]}.get(kind, ["low", "high"])
    step = table.pop("step", None) if "low" in keys else None
    if sorted(table) != sorted(keys):
        expected = f"{['kind', *keys]}" + " and perhaps 'step'" * ("low" in keys)
        raise ValueError(f"a {kind} variable has the keys {expected}, not {list(table)}")
    if kind == "categorical":
        return _categorical(table["choices"])
    if kind == "boolean":
        return fpso.Boolean()
    return _ranged(kind, [table["low"], table["high"]], step)


def integrality_of(given: Given, dimensions: int) -> Any:
    mask = given.get("integrality")
    if mask is not None and len(mask) not in (1, dimensions):
        cause = f"there are {len(mask)} entries for {dimensions} variables; give 1 or 0 for each"
        raise given.entries["integrality"].error(cause)
    return mask
