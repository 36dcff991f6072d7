"""Readers of the settings that are more than a number: stages, stop rules, lists of functions."""

import ast
import re
from typing import Any

from fpso import stages, stop
from fpso._cli.settings import values
from fpso._core.box import MOST_DIMENSIONS
from fpso._evaluate.goals import are_several, goals_of
from fpso._files import is_number, shown

_RULES = {name: getattr(stop, name) for name in stop.__all__ if name not in ("Rule", "when")}
_SPELT_NUMBER = re.compile(r"(?<![\w.(])\d+(?:[.,_']\d+| \d{3}\b)*(?:[eE][-+]?\d+)?%?(?![\w.)])")
_SCHEDULES = values.made_by(stages.linear, stages.exponential)

VELOCITY_RULES = {
    values.folded(rule.__name__): rule
    for rule in (stages.inertia, stages.constriction, stages.fully_informed, stages.hypersphere)
}

TOPOLOGIES = (
    stages.global_best,
    stages.ring,
    stages.von_neumann,
    stages.adaptive_random,
    stages.nearest,
    stages.neighbour_list,
)

STARTS = (stages.uniform, stages.latin_hypercube)
FIRST_VELOCITIES = (
    stages.at_rest,
    stages.half_difference,
    stages.full_difference,
    stages.random_velocity,
    stages.from_far_bound,
)


def dimensions(given: Any) -> int:
    count: int = values.whole(1)(given)
    if count > MOST_DIMENSIONS:
        raise ValueError(f"{count:,} variables are too many; {MOST_DIMENSIONS:,} is the most")
    return count


def coefficient(given: Any) -> Any:
    """
    >>> coefficient("0.7"), coefficient("0.9:0.4") == coefficient("linear(0.9, 0.4)")
    (0.7, True)
    """
    if isinstance(given, str) and given.strip()[:1].isalpha():
        return _SCHEDULES(given)
    return _SCHEDULES(f"linear:{given}") if ":" in str(given) else values.number(given)


def speed_limit(given: Any) -> Any:
    if values.folded(given) in ("none", "off", "false"):
        return None
    share = coefficient(given)
    return share if callable(share) else values.positive(given)


def stop_rule(given: Any) -> stop.Rule:
    def rule(node: ast.expr) -> Any:
        match node:
            case ast.BinOp(left, ast.BitAnd(), right):
                return rule(left) & rule(right)
            case ast.BinOp(left, ast.BitOr(), right):
                return rule(left) | rule(right)
        return values.called(_RULES, node)

    whole: stop.Rule = rule(values.expression(values.text(given)))
    return whole


def functions(given: Any) -> list[str]:
    """
    >>> functions("my model.py:mass, limits:stress")
    ['my model.py:mass', 'limits:stress']
    """
    if isinstance(given, list):
        return [values.text(entry) for entry in given]
    marked = re.sub(r"(:[^\W\d][\w.]*)[,;\s]+", "\\1\n", values.text(given))
    return [entry.strip() for entry in marked.splitlines()]


def goal(given: Any) -> Any:
    if are_several(given):
        return goals_of(given, "goal")
    return values.text(given[0] if isinstance(given, list) and given else given)


def texts(given: Any) -> list[str]:
    entries = given if isinstance(given, list) else values.text(given).strip(" ;").split(";")
    return [values.text(entry) for entry in entries]


def paths(given: Any) -> str | list[str]:
    """Text is split later, when it is known whether the whole of it names a file."""
    return [*map(values.text, given)] if isinstance(given, list) else values.text(given)


def outputs(given: Any) -> list[tuple[str, Any]]:
    """
    >>> outputs("mass in out.txt = m=(.*)")
    [('mass in out.txt', 'm=(.*)')]
    """
    if isinstance(given, dict):
        return list(given.items())
    name, equals, pattern = (part.strip() for part in values.text(given).partition("="))
    if not (name and equals and pattern):
        raise ValueError(rf"{shown(given)} is not NAME=REGEX, as in 'drag=Cd = (\S+)'")
    return [(name, pattern)]


def limits(given: Any) -> list[str]:
    """Their numbers are respelt as Python writes them.

    >>> limits("peak <= 0,5, fc >= 10 000,q<5%")
    ['peak <= 0.5, fc >= 10000.0,q<0.05']
    """

    def respelt(found: re.Match[str]) -> str:
        is_local = re.search("[,' _%]", found[0]) and is_number(found[0])
        return repr(values.number(found[0])) if is_local else found[0]

    listed = given if isinstance(given, list) else [given]
    return [_SPELT_NUMBER.sub(respelt, values.text(entry)) for entry in listed]


def strategies(given: Any) -> str | list[str]:
    """Text is split later, when the folder of the files that it may name is known."""
    return (
        [*map(values.text, values.items(given))] if isinstance(given, list) else values.text(given)
    )


def arguments(given: Any) -> list[Any]:
    """
    >>> arguments("2, oak, 0.5"), arguments("[1, 2], 'a,b'")
    ([2, 'oak', 0.5], [[1, 2], 'a,b'])
    """
    if not isinstance(given, str):
        return given if isinstance(given, list) else [given]
    if re.search(r"""['"[{]""", given):
        try:
            return list(ast.literal_eval(values.expression(f"[{given}]")))
        except ValueError:
            raise ValueError(f"{shown(given)} is not a list of values; quote its texts") from None
    words = values.with_decimal_commas(given) or [word.strip() for word in given.split(",")]
    return [
        w.lower() == "true" if w.lower() in ("true", "false") else values.datum(w) for w in words
    ]


def speeds(given: Any) -> Any:
    return "auto" if values.folded(given) == "auto" else values.list_of(values.positive)(given)


def integrality(given: Any) -> Any:
    return [True] if values.folded(given) == "all" else values.list_of(values.truth)(given)


def progress(given: Any) -> bool | str:
    word = values.one_of(("bar", "lines", "true", "false", "yes", "no", "on", "off", "1", "0"))(
        given
    )
    return word if word in ("bar", "lines") else values.truth(word)


def as_it_is(given: Any) -> Any:
    """For what can be read only once the variables are known."""
    return given
