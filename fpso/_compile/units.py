"""Compiling one function for one set of types, and keeping the machine code on disk."""

import contextlib
import functools
import gc
import hashlib
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple, NoReturn

import numba
from numba import types
from numba.core.registry import cpu_target

from fpso._compile import (  # noqa: F401  (they register)
    broadcast,
    dominance,
    matrices,
    nearest,
    tuples,
    twins,
)
from fpso._compile.jitable import EXACT, frozen_parts, jitable, users_jitable
from fpso._compile.nodes import FUNCTION, SETTINGS, entry_signature
from fpso._compile.pointers import call_jitted, call_python, word
from fpso._compile.words import unpack_at
from fpso.stages._exact import is_users_code


class Unit(NamedTuple):
    """A function for one signature. Python can call it if it is `exported`.

    The function of a node's entry is made for the type of the node's `settings`.
    """

    name: str
    function: Any
    signature: Any
    exported: bool
    settings: Any


class Code(NamedTuple):
    """A unit in this process. `from_python` checks no types: its caller must get them right."""

    address: int
    from_python: Callable[..., Any]
    owner: object


class NotCached(LookupError):
    """The machine code is not on disk, and was not to be made now."""


def _sources_in(entries: Iterable[Traversable]) -> Iterator[bytes]:
    for entry in entries:
        if entry.name.endswith(".py"):
            yield entry.read_bytes()
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _sources_in(entry.iterdir())


@functools.cache
def _environment() -> str:
    """What all machine code depends on. numba itself misses edits to callees in other files."""
    layers = (resources.files(f"fpso.{n}") for n in ("_core", "stages", "_search", "_compile"))
    sources = hashlib.sha256(b"".join(sorted(_sources_in(layers)))).hexdigest()
    processor = cpu_target.target_context.codegen().magic_tuple()  # its name and its features
    return f"{sources} {numba.__version__} {processor}"


def unit_of(function: Any, signature: Any, exported: bool = False, settings: Any = None) -> Unit:
    if is_users_code(function):
        identity: tuple[object, ...] = (*frozen_parts(function),)
    else:
        identity = function.__module__, function.__qualname__
    name = f"{function.__name__.strip('_<>')}_{_digest(identity, signature, exported, settings)}"
    return Unit(name, function, signature, exported, settings)


@functools.lru_cache(256)  # printing a signature is slow, and every run links its stages anew
def _digest(*parts: object) -> str:
    return hashlib.sha256(" ".join(map(str, (_environment(), *parts))).encode()).hexdigest()[:16]


# Each entry is a copy of one of the next two functions, with its own values of these globals.
RECORD: Any = None
RESULT: Any = None


def _compiled_entry(node: int, arguments: Any) -> Any:
    settings = unpack_at(node + 8 * SETTINGS, RECORD)
    return call_jitted(word(node, FUNCTION), arguments + settings, RESULT)


def _python_entry(node: int, arguments: Any) -> Any:
    return call_python(word(node, FUNCTION), arguments, RESULT)


def entry_unit(called: Any, settings: Sequence[Any] | None) -> Unit:
    """The entry of a node whose compiled function takes those settings, or with None of a callback.

    It is apart from the function, because linking the two would optimise the function twice.
    """
    return _entry_unit(called, None if settings is None else tuple(settings))


@functools.cache
def _entry_unit(called: Any, settings: tuple[Any, ...] | None) -> Unit:
    function = _python_entry if settings is None else _compiled_entry
    return unit_of(function, entry_signature(called), settings=types.Tuple(settings or ()))


# A cache file is cut short, or names a user's class that has moved.
_UNREADABLE = EOFError, pickle.UnpicklingError, ModuleNotFoundError, AttributeError


def _no_compiler(*arguments: object, **more: object) -> NoReturn:
    raise NotCached


_lock = threading.Lock()
_loaded: dict[str, Code] = {}


def code_of(unit: Unit, cached_only: bool) -> Code:
    with _lock:
        if unit.name not in _loaded:
            with _collecting_seldom():
                _loaded[unit.name] = _code_of(unit, cached_only)
        return _loaded[unit.name]


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    """numba makes millions of objects that last, and searching them takes a tenth of its time."""
    youngest, *older = gc.get_threshold()
    gc.set_threshold(youngest and max(youngest, 100_000), *older)
    try:
        yield
    finally:
        gc.set_threshold(youngest, *older)


def _code_of(unit: Unit, cached_only: bool) -> Code:
    signature = unit.signature
    if is_users_code(unit.function):
        entry = users_jitable(unit.function, unit.name)
    else:
        function = jitable(unit.function)
        names = function.__globals__ | {"RECORD": unit.settings, "RESULT": signature.return_type}
        entry = FunctionType(function.__code__, names, closure=function.__closure__)
    entry.__qualname__ = unit.name
    options = {**EXACT, "nogil": unit.exported, "no_cpython_wrapper": not unit.exported}
    options |= {"boundscheck": is_users_code(unit.function)}
    options |= {"pipeline_class": _no_compiler} if cached_only else {}
    compiled = _compiled(numba.njit(**options), entry, signature).overloads[signature.args]
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return Code(address, compiled.entry_point, compiled)


def _caching(dispatcher: Any, name: str) -> bool:
    """Turn a dispatcher's cache on, and say whether there is a folder to write it to.

    numba files the code by the function's name, file and closure. A stand-in makes that the unit's
    name alone, wherever a user's function was defined. So no two units share a file either, which
    matters because numba has no lock.
    """
    function, dispatcher.py_func = (
        dispatcher.py_func,
        FunctionType(_no_compiler.__code__, globals()),
    )
    dispatcher.py_func.__qualname__ = name
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        return False
    finally:
        dispatcher.py_func = function
    return True


def _compiled(jit: Any, entry: FunctionType, signature: Any) -> Any:
    _caching(dispatcher := jit(entry), entry.__qualname__)
    try:
        try:
            dispatcher.compile(signature)
        except _UNREADABLE:  # such a file would be met again in every run
            for file in Path(dispatcher.stats.cache_path).glob(f"*{entry.__qualname__}*"):
                file.unlink(missing_ok=True)
            dispatcher.compile(signature)
    except OSError:  # the disk is full, or the folder is not ours
        if not dispatcher.overloads:
            (dispatcher := jit(entry)).compile(signature)
    return dispatcher


def can_cache() -> bool:
    return _caching(numba.njit(_python_entry), "probe")
