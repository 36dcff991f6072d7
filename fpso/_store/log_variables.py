"""A run's variables as the log describes them, so that a reader needs none of the user's code."""

import ast
import collections
import enum
import math
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fpso._core.elementwise import Array
from fpso._evaluate.space import NamedSpace, Space
from fpso._evaluate.variables import Categorical, Integer, Variable

REAL, INTEGER, CATEGORICAL = "real", "integer", "categorical"


class LoggedVariable(NamedTuple):
    """One variable. The log has a choice by its index, and `choices` as Python literals."""

    name: str
    kind: str
    low: float
    high: float
    log: bool = False
    choices: Sequence[str] = ()


def names_of(space: Space) -> list[str]:
    return space.names or [f"x{i}" for i in range(space.box.dimensions)]


def logged_variables(space: Space) -> list[LoggedVariable]:
    if isinstance(space, NamedSpace):
        return [_logged(name, kind) for name, kind in space.variables.items()]
    ends = zip(*(numbers_of(space, end) for end in (space.box.low, space.box.high)), strict=True)
    kinds = (INTEGER if i in space.whole else REAL for i in range(space.box.dimensions))
    described = zip(names_of(space), kinds, ends, strict=True)
    return [LoggedVariable(name, kind, low, high) for name, kind, (low, high) in described]


def _logged(name: str, kind: Variable) -> LoggedVariable:
    if isinstance(kind, Categorical):
        literals = [repr(value) for value in stand_ins(kind.choices)]
        return LoggedVariable(name, CATEGORICAL, 0, len(literals) - 1, choices=literals)
    whole = isinstance(kind, Integer)
    return LoggedVariable(name, INTEGER if whole else REAL, kind.low, kind.high, bool(kind.log))


def numbers_of(space: Space, position: Array) -> list[float]:
    """A point as the log has it: the objective's own numbers, and the index of each choice."""
    point = space.decode(position)
    if isinstance(space, NamedSpace):
        return [
            int(kind._canonical(c)) if isinstance(kind, Categorical) else point[name]
            for (name, kind), c in zip(space.variables.items(), position.tolist(), strict=True)
        ]
    numbers: list[float] = point.tolist()
    for i in space.whole:
        numbers[i] = int(numbers[i])
    return numbers


def point_of(space: Space, numbers: Sequence[float]) -> Any:
    """What the objective gets for a point as the log has it."""
    if not isinstance(space, NamedSpace):
        return np.array(numbers, float)
    return {
        name: kind.choices[int(number)] if isinstance(kind, Categorical) else number
        for (name, kind), number in zip(space.variables.items(), numbers, strict=True)
    }


def stand_ins(choices: Sequence[Any]) -> list[Any]:
    """What a file gives back for each choice: plain data as it is, and an object as its name.

    Objects that share a name are told apart by their places.

    >>> stand_ins([None, (64, 32), np.tanh, object(), object()])
    [None, (64, 32), 'tanh', '<object object> #3', '<object object> #4']
    """
    plain = [_stand_in(choice) for choice in choices]
    counts = collections.Counter(map(repr, plain))

    def distinct() -> Iterator[Any]:
        for i, (choice, value) in enumerate(zip(choices, plain, strict=True)):
            is_name = isinstance(value, str) and not isinstance(choice, str)
            yield f"{value} #{i}" if is_name and counts[repr(value)] > 1 else value

    return list(distinct())


def _stand_in(choice: Any) -> Any:
    if isinstance(choice, np.ndarray | np.generic):
        choice = choice.tolist()
    if choice is None or type(choice) in (bool, int, float, str, bytes):
        return choice
    if isinstance(choice, str):
        return str.__str__(choice)
    if isinstance(choice, int | float):
        return int(choice) if isinstance(choice, int) else float(choice)
    if isinstance(choice, list | tuple):
        return (list if isinstance(choice, list) else tuple)(map(_stand_in, choice))
    if isinstance(choice, dict):
        return {_stand_in(key): _stand_in(value) for key, value in choice.items()}
    if isinstance(choice, set | frozenset):  # whose own order differs between processes
        return f"{{{', '.join(sorted(repr(_stand_in(member)) for member in choice))}}}"
    if isinstance(choice, enum.Enum | os.PathLike):
        return str(choice)
    name = getattr(choice, "__name__", None)
    return name if isinstance(name, str) else re.sub(r" at 0x[0-9a-fA-F]+", "", repr(choice))


class _NonFinite(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Constant({"inf": math.inf, "nan": math.nan}.get(node.id, node.id))


def choice_from(literal: str) -> Any:
    """The value of one of `LoggedVariable.choices`. No code is run.

    >>> choice_from("(1, -inf)")
    (1, -inf)
    """
    return ast.literal_eval(_NonFinite().visit(ast.parse(literal, mode="eval")))
