"""A digest of a function's code and of the data that it holds, the same in every process."""

import contextlib
import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fpso._evaluate.native import CFunction

_MOST_PARTS = 100_000


def fingerprint(thing: Any) -> str:
    """Equal digests almost surely mean the same function. Different ones prove nothing."""
    digest, stack = hashlib.sha256(), [thing]
    seen: dict[int, Any] = {}
    while stack and len(seen) < _MOST_PARTS:
        part = stack.pop()
        if isinstance(part, str | bytes | int | float | complex | None | np.generic | Path):
            digest.update(f"{part!r},".encode(errors="backslashreplace"))
        elif isinstance(part, np.ndarray) and part.dtype.kind in "biufcSU":
            digest.update(repr(part.shape).encode())
            digest.update(part.ravel().view(np.uint8).data)
        elif id(part) in seen:
            digest.update(b"again %d" % seen[id(part)][0])
        else:
            seen[id(part)] = len(seen), part  # held, so that its id is not used again
            digest.update(type(part).__name__.encode())
            with contextlib.suppress(ValueError, OSError):  # an empty cell, or a library gone
                stack.extend(_parts(part))
    return digest.hexdigest()[:16]


def _parts(thing: Any) -> Iterator[Any]:
    if isinstance(thing, list | tuple):
        yield from (*thing, len(thing))
    elif isinstance(thing, dict):
        yield from thing.items()
    elif isinstance(thing, types.CodeType):
        yield from (thing.co_code, thing.co_names, thing.co_consts)
    elif isinstance(thing, types.FunctionType):
        yield from _function_parts(thing)
    elif isinstance(thing, types.MethodType):
        yield from (thing.__func__, thing.__self__)
    elif isinstance(thing, functools.partial):
        yield from (thing.func, thing.args, thing.keywords)
    elif isinstance(thing, CFunction):
        yield from (thing.name, hashlib.sha256(Path(thing.library).read_bytes()).digest())
    elif isinstance(thing, set | frozenset):
        yield from sorted(map(fingerprint, thing))
    elif isinstance(thing, type) and is_users(thing.__module__):
        members = (m for kind in thing.__mro__ for m in vars(kind).values())
        yield from (getattr(m, "__func__", getattr(m, "fget", m)) for m in members if _is_code(m))
    elif isinstance(thing, types.ModuleType | type | types.BuiltinFunctionType | np.ufunc):
        yield thing.__name__
    elif "py_func" in getattr(thing, "__dict__", ()):
        yield thing.py_func
    elif not type(thing).__module__.startswith(("random", "numpy.random")):  # noise is not data
        yield from (type(thing), _state(thing))


def _is_code(member: Any) -> bool:
    return isinstance(member, types.FunctionType | staticmethod | classmethod | property)


def _state(thing: Any) -> Any:
    """What pickle would store, or failing that the attributes."""
    try:
        reduced = thing.__reduce_ex__(4)
    except Exception:
        return getattr(thing, "__dict__", None)
    items = [list(part) for part in reduced[3:5] if isinstance(part, Iterator)]
    return reduced if isinstance(reduced, str) else [reduced[1:3], items]


def is_users(module: Any) -> bool:
    """An upgrade of a library, or of fpso, does not make its functions other ones."""
    if str(module).partition(".")[0] in ("fpso", *sys.stdlib_module_names):
        return False
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return "-packages" not in file and not str(module).startswith("problems._")


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    held = [cell.cell_contents for cell in function.__closure__ or ()]
    if is_users(function.__module__):
        names = list(names_in(function.__code__))
        held += [function.__globals__.get(name) for name in names]
        modules = [m for m in held if isinstance(m, types.ModuleType) and is_users(m.__name__)]
        held += [vars(module).get(name) for module in modules for name in names]
        yield function.__code__
    else:
        yield function.__qualname__
    yield function.__defaults__, function.__kwdefaults__, held


def names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from names_in(constant)
