"""From `bounds`, `integrality`, `start_range` and `x0` to a space and its starting points."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpso._api.bounds import box_of, part_of_box
from fpso._core.box import Box, in_steps, make_box
from fpso._core.checks import suggestion
from fpso._core.elementwise import Array, clip
from fpso._evaluate.space import NamedSpace, Space
from fpso._evaluate.variables import Categorical, Integer, Real, Variable


def space_of(
    fun: Any, bounds: Any, integrality: Any, start_range: Any, x0: Any
) -> tuple[Space, Array | None]:
    if isinstance(bounds, Mapping):
        if integrality is not None:
            raise ValueError("integrality is for unnamed variables; use fpso.Integer in bounds")
        return _named(bounds, part_of_box(start_range), x0)
    if isinstance(bounds, list | tuple) and any(isinstance(each, Variable) for each in bounds):
        raise ValueError(
            "bounds is a list, but Real, Integer and Categorical need names; give a dict, such as "
            "{'width': fpso.Real(0, 5, step=0.5)}"
        )
    box = box_of(fun, bounds, start_range)
    space = Space(box) if integrality is None else _with_integers(box, integrality)
    return space, None if x0 is None else _rows(x0, box, space)


def _with_integers(box: Box, integrality: Any) -> Space:
    mask = np.asarray(integrality)
    if mask.shape not in ((), (1,), box.low.shape) or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"integrality is {integrality!r}; give True or False for each of the "
            f"{box.dimensions} variables"
        )
    whole = tuple(np.flatnonzero(np.broadcast_to(mask, box.low.shape)).tolist())
    low, high, start_low, start_high = (array.copy() for array in box._arrays())
    least, most = np.ceil(low), np.floor(high)
    for i in whole:
        if least[i] > most[i]:
            raise ValueError(
                f"variable {i} is an integer, but its bounds ({low[i]}, {high[i]}) hold none; "
                "widen them"
            )
        ends = Integer(int(least[i]), int(most[i]))._range()
        start_low[i] = ends[0] if start_low[i] == low[i] else np.clip(start_low[i], *ends)
        start_high[i] = ends[1] if start_high[i] == high[i] else np.clip(start_high[i], *ends)
        low[i], high[i] = ends
    step = np.broadcast_to(mask, low.shape) * (low < high)
    limits = (tuple(end[list(whole)].tolist()) for end in (least, most))
    return Space(in_steps(Box(low, high, start_low, start_high), step), whole, *limits)


def _rows(x0: Any, box: Box, space: Space) -> Array:
    try:
        rows = np.array(x0, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        raise ValueError(f"x0 is {x0!r}; give one point, or rows of points, as numbers") from None
    d = box.dimensions
    if rows.ndim != 2 or rows.shape[1] != d or not len(rows):
        raise ValueError(f"x0 has shape {np.shape(x0)}; expected ({d},) or (n, {d})")
    for row, i in np.argwhere(~((rows >= box.low) & (rows <= box.high)))[:1]:
        raise ValueError(
            f"x0 has {rows[row, i]} for variable {i}, outside its bounds "
            f"({box.low[i]}, {box.high[i]}); move it inside, or widen the bounds"
        )
    inside: Array = clip(rows, space.box.low, space.box.high)  # a fixed integer's box is narrower
    return inside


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


def _named(bounds: Mapping[Any, Any], start_range: Any, x0: Any) -> tuple[Space, Array | None]:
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
