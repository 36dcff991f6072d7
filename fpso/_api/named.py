"""From a dict of named variables, with `start_range` and `x0`, to a space and starting points."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpso._core.box import in_steps, make_box
from fpso._core.checks import suggestion
from fpso._core.elementwise import Array
from fpso._evaluate.space import NamedSpace, Space
from fpso._evaluate.variables import Categorical, Integer, Real, Variable


def _variable(name: Any, given: Any) -> Variable:
    if not isinstance(name, str) or not name:
        raise TypeError(f"a variable's name is {name!r}; give a string")
    if isinstance(given, Real | Integer | Categorical):
        return given
    advice = "give a (low, high) pair, or fpso.Real, Integer, Boolean() or Categorical"
    try:
        low, high = given
        return Real(low, high)
    except (TypeError, ValueError) as error:
        raise ValueError(f"variable {name!r} is {given!r}: {error}; {advice}") from None


def named_space(bounds: Mapping[Any, Any], start_range: Any, x0: Any) -> tuple[Space, Array | None]:
    variables = {name: _variable(name, given) for name, given in bounds.items()}
    ranges = {name: kind._range() for name, kind in variables.items()}
    starts = dict(ranges)
    for name, pair in _known("start_range", start_range or {}, variables).items():
        stepless = {name: _without_step(variables[name])}  # its ends may lie between steps
        ends = [_encode("start_range", stepless, name, end) for end in pair]
        starts[name] = tuple(min(end, ranges[name][1]) for end in ends)
    box = make_box(list(ranges.values()), list(starts.values()))
    box = in_steps(box, [*map(_step_of, variables.values())] * np.sign(box.width))
    points = [] if x0 is None else [x0] if isinstance(x0, Mapping) else list(x0)
    for point in points:
        for name in sorted(variables.keys() - _known("x0", point, variables).keys())[:1]:
            raise ValueError(f"x0 has no value for {name!r}; give one for every variable")
    rows = [[_encode("x0", variables, name, point[name]) for name in variables] for point in points]
    exact = {
        (name, kind._encode(value)): float(value)
        for name, kind in variables.items()
        if isinstance(kind, Real) and kind.log and not kind.step
        for value in (kind.low, kind.high, *(point[name] for point in points))
    }
    return NamedSpace(box, variables=variables, exact=exact), np.array(rows) if rows else None


def _step_of(kind: Variable) -> float:
    if isinstance(kind, Categorical):
        return 1.0
    return 0.0 if kind.log else kind.step or float(isinstance(kind, Integer))


def _without_step(kind: Variable) -> Variable:
    return kind if isinstance(kind, Categorical) else dataclasses.replace(kind, step=None)


def _known(argument: str, given: Any, variables: Mapping[str, Variable]) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise TypeError(f"{argument} has {given!r}; with named variables, give dicts by name")
    for name in given:
        if name not in variables:
            raise ValueError(f"{argument} has no variable {name!r}; {suggestion(name, variables)}")
    return given


def _encode(argument: str, variables: Mapping[str, Variable], name: str, value: Any) -> float:
    try:
        return variables[name]._encode(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{argument} of {name!r}: {error}") from None
