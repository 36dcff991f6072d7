"""A digest of a function's code and of the data that it holds, the same in every process."""

import contextlib
import functools
import hashlib
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fpso._objectives.native import CFunction

_MOST_PARTS = 100_000
_LIBRARY_FOLDERS = ("site-packages", "dist-packages", str(Path(contextlib.__file__).parent))


def fingerprint(thing: Any) -> str:
    """Equal digests almost surely mean the same function. Different ones prove nothing."""
    digest, stack = hashlib.sha256(), [thing]
    seen: dict[int, Any] = {}
    while stack and len(seen) < _MOST_PARTS:
        part = stack.pop()
        if isinstance(part, str | bytes | int | float | complex | None | np.generic | Path):
            digest.update(repr(part).encode(errors="backslashreplace"))
        elif isinstance(part, np.ndarray) and part.dtype.kind in "biufcSU":
            digest.update(repr(part.shape).encode())
            digest.update(part.ravel().view(np.uint8).data)
        elif id(part) not in seen:
            seen[id(part)] = part  # held, so that its id is not used again
            digest.update(type(part).__name__.encode())
            with contextlib.suppress(ValueError, OSError):  # an empty cell, or a library gone
                stack.extend(_parts(part))
    return digest.hexdigest()[:16]


def _parts(thing: Any) -> Iterator[Any]:
    if isinstance(thing, list | tuple):
        yield from thing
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
    elif isinstance(thing, types.ModuleType | type | types.BuiltinFunctionType | np.ufunc):
        yield thing.__name__
    elif hasattr(type(thing), "py_func") or "py_func" in getattr(thing, "__dict__", ()):
        yield thing.py_func
    else:
        yield from (
            getattr(thing, "__dict__", None),
            type(thing).__call__ if callable(thing) else None,
        )


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    code, package = function.__code__, str(function.__module__).partition(".")[0]
    if package in ("fpso", "problems") or any(f in code.co_filename for f in _LIBRARY_FOLDERS):
        yield function.__qualname__  # an upgrade does not make it another function
    else:
        yield code
        yield [function.__globals__.get(name) for name in _names(code)]
    yield function.__defaults__, function.__kwdefaults__
    yield [cell.cell_contents for cell in function.__closure__ or ()]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
