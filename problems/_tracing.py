"""Tracing a NumPy formula into a Python function of one point's floats.

A NumPy call costs as much as fifty operations on floats, so a small point is quicker without
NumPy. The formula is run once on symbols, which note its operations, and these are written out as
Python in the same order. Each is rounded as in NumPy, so the result has the same bits.

Python's floats differ in that a zero may lose its sign, which shows only in a division by it, and
that they raise errors. The traced function therefore returns None after an error or a NaN, and
leaves that point to NumPy.
"""

import collections
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from problems._arithmetic import Array

# From one point to its values, or to None if the point must be evaluated as a batch.
AtPoint = Callable[[Array], list[float] | None]

# In more dimensions than this, NumPy is the quicker.
MOST_TRACED = 40

_PYTHON: dict[np.ufunc, str] = {
    np.add: "{0} + {1}",
    np.subtract: "{0} - {1}",
    np.multiply: "{0} * {1}",
    np.divide: "{0} / {1}",
    np.negative: "-{0}",
    np.square: "{0} * {0}",
    np.absolute: "-{0} if {0} < 0.0 else {0}",
    np.sqrt: "sqrt({0})",
    np.floor: "{0} // 1.0",
    np.rint: "{0} - remainder({0}, 1.0)",
    np.maximum: "{1} if {0} < {1} or {1} != {1} else {0}",
    np.minimum: "{1} if {0} > {1} or {1} != {1} else {0}",
    np.ldexp: "ldexp({0}, int({1}))",
    np.greater: "{0} > {1}",
}
_NEUTRAL: dict[np.ufunc, float] = {np.maximum: -math.inf, np.minimum: math.inf}
_DEEPEST = 50  # Python's parser limits the nesting of brackets
_FUNCTION = """
def traced(point):
    try:
        {}
    except (ArithmeticError, ValueError):
        pass
"""


@np.errstate(all="ignore")
def _powers(exponent: float, *bases: float) -> Any:
    return np.power(bases, exponent).tolist()


def _applied(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    """A ufunc's result on symbols. It is a new object, even for an operation in place."""
    each = np.frompyfunc(functools.partial(_operation, ufunc), ufunc.nin, 1)
    axis = {"axis": options["axis"]} if "axis" in options else {}
    result = getattr(each, method)(*(np.asarray(part, object) for part in inputs), **axis)
    return result.view(_Symbols) if isinstance(result, np.ndarray) else result


class _Symbol(NDArrayOperatorsMixin):
    """A number that is not known yet: `text` with its `operands` filled in.

    Asked for its truth, it says False and joins the `guards`, which the traced function checks.
    """

    def __init__(self, text: str, operands: Sequence[Any], guards: list["_Symbol"]) -> None:
        self.text, self.operands, self.guards = text, operands, guards

    __array_ufunc__ = _applied

    def __bool__(self) -> bool:
        self.guards.append(self)
        return False


class _Symbols(np.ndarray[Any, Any]):
    """An array of symbols."""

    __array_ufunc__ = _applied
    __array_priority__ = 1.0  # so that it stays one when it is stacked with numbers

    def __pow__(self, exponent: Any, modulus: None = None) -> Any:
        """One call of NumPy's power, which on some processors is not the C library's."""
        places = ", ".join(f"{{{place}}}" for place in range(1 + self.size))
        guards = self.item(0).guards
        powers = _Symbol(f"powers({places})", [exponent, *self.flat], guards)
        each = [_Symbol(f"{{0}}[{place}]", [powers], guards) for place in range(self.size)]
        return np.array(each).reshape(self.shape).view(_Symbols)


def _operation(ufunc: np.ufunc, *operands: Any) -> Any:
    last = operands[-1]
    if not isinstance(last, _Symbol) and last == _NEUTRAL.get(ufunc):
        return operands[0]
    for operand in operands:
        if isinstance(operand, _Symbol):
            return _Symbol(_PYTHON[ufunc], operands, operand.guards)
    return ufunc(*operands)


def _in_order(results: Sequence[_Symbol]) -> tuple[list[_Symbol], collections.Counter[int]]:
    """The symbols that the results need, each after its operands, and each id's number of uses."""
    order, seen, uses = [], set(), collections.Counter(2 * [*map(id, results)])
    stack = [(symbol, False) for symbol in results]
    while stack:
        symbol, is_ready = stack.pop()
        if is_ready:
            order.append(symbol)
        elif id(symbol) not in seen:
            seen.add(id(symbol))
            stack.append((symbol, True))
            for place, operand in enumerate(symbol.operands):
                if isinstance(operand, _Symbol):
                    uses[id(operand)] += symbol.text.count(f"{{{place}}}")
                    stack.append((operand, False))
    return order, uses


def _statements(results: Sequence[_Symbol]) -> tuple[list[str], list[str]]:
    """Assignments that compute the results, and their names. What is used once gets no name."""
    order, uses = _in_order(results)
    lines: list[str] = []
    written: dict[int, tuple[str, int]] = {}
    for symbol in order:
        parts = [written.get(id(part)) or (repr(float(part)), 0) for part in symbol.operands]
        text = symbol.text.format(*(text for text, _ in parts))
        depth = 1 + max((depth for _, depth in parts), default=0)
        if parts and (uses[id(symbol)] > 1 or depth > _DEEPEST):
            lines.append(f"t{len(lines)} = {text}")
            written[id(symbol)] = f"t{len(lines) - 1}", 0
        else:
            written[id(symbol)] = f"({text})", depth
    return lines, [written[id(symbol)][0] for symbol in results]


def trace(formula: Callable[[Any], Any], dimensions: int) -> AtPoint:
    """The formula as a Python function of one point.

    `formula` takes an array of shape (dimensions,), and returns a number or an array of them.
    """
    guards: list[_Symbol] = []
    names = [f"x{j}" for j in range(dimensions)]
    point = np.array([_Symbol(name, (), guards) for name in names]).view(_Symbols)
    results = np.asarray(formula(point), object).ravel().tolist()
    lines, written = _statements([*results, *guards])
    values, conditions = written[: len(results)], written[len(results) :]
    body = [
        f"{', '.join(names)}, = point.tolist()",
        *lines,
        f"if not ({' or '.join([*conditions, *(f'{value} != {value}' for value in values)])}):",
        f"    return [{', '.join(values)}]",
    ]
    source = _FUNCTION.format("\n        ".join(body))
    namespace: dict[str, Any] = {**vars(math), "powers": _powers}
    exec(compile(source, "<traced formula>", "exec"), namespace)
    traced: AtPoint = namespace["traced"]
    return traced
