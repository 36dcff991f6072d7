"""Making plain Python functions callable from compiled code."""

import builtins
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import EnumType
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np
from numba.extending import overload, register_jitable

from fpso._compile.helpers import HelperCompiler
from fpso._compile.pointers import call_python
from fpso._core.elementwise import Cell
from fpso.stages._exact import is_users_code, named, variables
from fpso.stages._tree import is_among

F = TypeVar("F", bound=Callable[..., Any])

# Both are inherited from the caller unless they are set, and fastmath would change the bits.
EXACT = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}
HELPER = {**EXACT, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}
INLINED = {**HELPER, "forceinline": True}
CALLING_PYTHON = {**EXACT, "forceinline": True}

_known: set[object] = set()


def declare(function: F) -> F:
    """Say that compiled code has a body of its own for this function."""
    _known.add(function)
    return function


def twin_of(function: Callable[..., Any], options: Mapping[str, Any] = INLINED) -> Callable[[F], F]:
    """Decorate a function from the arguments' types to the body that compiled code runs instead."""

    def register(typed: F) -> F:
        overload(declare(function), jit_options=dict(options), strict=False)(typed)
        return typed

    return register


def jitable(function: F) -> F:
    """Let compiled code call this function of fpso, and the ones that it names."""
    if function not in _known:
        things = [thing for _, thing in named(function)]  # type: ignore[arg-type]
        # A loop vectorises only if its formula is inlined. LLVM decides on the other functions.
        options = INLINED if function.__annotations__.get("return") is Cell else HELPER
        options = CALLING_PYTHON if is_among(call_python, things) else options
        register_jitable(**options)(declare(function))
        for thing in things:
            if inspect.isfunction(thing) and thing.__module__.startswith("fpso."):
                jitable(thing)
    return function


def users_jitable(function: FunctionType, tag: str) -> FunctionType:
    """A copy of a user's function for compiled code, with copies of the helpers that it names.

    numba keeps the code that it first made of a function, and links functions by name. Copies
    whose names end in the tag are compiled afresh when a constant or a helper has changed.
    """
    copies: dict[int, Any] = {}

    def copied(thing: Any, attributes: frozenset[str]) -> Any:
        if id(thing) in copies:
            return copies[id(thing)]
        if isinstance(thing, ModuleType) and is_users_code(thing):
            module = ModuleType(thing.__name__)
            used = attributes & vars(thing).keys()
            vars(module).update({a: copied(vars(thing)[a], attributes - {a}) for a in used})
            return module
        if not inspect.isfunction(thing) or not is_users_code(thing):
            return thing
        names = frozenset(step.argval for step, _ in named(thing) if isinstance(step.argval, str))
        cells = {name: CellType() for name in thing.__code__.co_freevars}
        namespace = {"__name__": __name__, "__builtins__": builtins}
        copy = FunctionType(
            thing.__code__, namespace, None, thing.__defaults__, tuple(cells.values())
        )
        copy.__qualname__ = f"{thing.__name__}_{len(copies)}_{tag}"
        copies[id(thing)] = copy
        namespace |= {
            n: copied(thing.__globals__[n], names) for n in names & thing.__globals__.keys()
        }
        for name, value in variables(thing).items():
            cells[name].cell_contents = copied(value, names)
        for _, helper in named(thing):
            if inspect.isfunction(helper) and helper.__module__.startswith("fpso."):
                jitable(helper)
        return register_jitable(**EXACT, boundscheck=True)(copy)

    result: FunctionType = copied(function, frozenset())
    return result


def frozen_parts(thing: object, within: tuple[object, ...] = ()) -> Iterator[bytes]:
    """All that compiling a user's function fixes: its code, and the values and helpers it names."""
    thing = getattr(thing, "py_func", thing)
    inner: Iterable[object] = ()
    if isinstance(thing, np.ndarray):
        yield repr((thing.dtype, thing.shape)).encode() + thing.tobytes()
    elif isinstance(thing, CodeType):
        yield thing.co_code + repr((thing.co_names, thing.co_argcount)).encode()
        inner = thing.co_consts
    elif inspect.isfunction(thing) and is_users_code(thing) and not is_among(thing, within):
        inner = thing.__code__, thing.__defaults__, *(value for _, value in named(thing))
    elif isinstance(thing, tuple | EnumType):
        yield repr((len(thing), getattr(thing, "_fields", None))).encode()
        inner = thing
    elif callable(thing) or isinstance(thing, ModuleType):
        names = ("__module__", "__name__", "_fields", "_field_defaults")
        yield repr([getattr(thing, name, None) for name in names]).encode()
    else:
        yield repr(thing).encode()
    for part in inner:
        yield from frozen_parts(part, (*within, thing))
