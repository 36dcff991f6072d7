"""Compiling one function for one set of types, and keeping the machine code on disk."""

import functools
import hashlib
import pickle
import threading
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple, NoReturn

import numba
from llvmlite import binding
from numba import types

from fpso._compile import twins  # noqa: F401  (they must be known before anything is compiled)
from fpso._compile.jitable import EXACT, frozen_parts, jitable, twin_of, users_jitable
from fpso._compile.nodes import CALLBACK, SETTINGS, entry_signature
from fpso._compile.pointers import call_python, word
from fpso._compile.words import unpack_at
from fpso.stages._exact import is_users


class Unit(NamedTuple):
    """A function that takes a call's arguments and then a node's settings.

    With no function, the unit calls its node's callback. Python can call it if it is `exported`.
    """

    name: str
    function: Any
    called: Any
    settings: Any
    exported: bool


class Code(NamedTuple):
    """A unit in this process. `from_python` checks no types: its caller must get them right."""

    address: int
    from_python: Callable[[int, tuple[Any, ...]], Any]
    owner: object


class NotCached(LookupError):
    """The machine code is not on disk, and was not to be made now."""


@functools.cache
def _environment() -> str:
    """What all machine code depends on. numba itself misses edits to callees in other files."""
    folders = (
        resources.files(f"fpso.{name}") for name in ("_core", "stages", "_search", "_compile")
    )
    files = [file for folder in folders for file in folder.iterdir() if file.name.endswith(".py")]
    sources = hashlib.sha256(b"".join(sorted(file.read_bytes() for file in files))).hexdigest()
    return f"{sources} {numba.__version__} {binding.get_host_cpu_name()} {numba.config.CPU_NAME}"


def unit_of(
    function: Any, called: Any, settings: tuple[Any, ...] = (), exported: bool = False
) -> Unit:
    label = "callback" if function is None else function.__name__.strip("_<>")
    identity: object = function and (function.__module__, function.__qualname__)
    if function is not None and is_users(function):
        identity = list(frozen_parts(function))
    text = f"{_environment()} {identity} {called} {settings} {exported}"
    name = f"{label}_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    return Unit(name, function, called, types.Tuple(settings), exported)


def _conformed(result: Any, kind: Any) -> Any:
    """The result in C order and with the cells of that type."""


@twin_of(_conformed)
def _conformed_typed(result: Any, kind: Any) -> Any:
    wanted = kind.instance_type
    if result != wanted and isinstance(result, types.Array) and isinstance(wanted, types.Array):
        dtype = wanted.dtype
        return lambda result, kind: result.copy().astype(dtype)
    if result != wanted and isinstance(wanted, types.UniTuple):
        part = wanted.dtype
        return lambda result, kind: (_conformed(result[0], part), _conformed(result[1], part))
    return lambda result, kind: result


# Each unit compiles a copy of one of these two, with its own values of the three globals.
FUNCTION: Any = None
RECORD: Any = None
RESULT: Any = None


def _entry(node: int, arguments: Any) -> Any:
    return _conformed(FUNCTION(*(arguments + unpack_at(node + 8 * SETTINGS, RECORD))), RESULT)


def _callback_entry(node: int, arguments: Any) -> Any:
    return call_python(word(node, CALLBACK), arguments, RESULT)


def _no_compiler(*arguments: object, **more: object) -> NoReturn:
    raise NotCached


_lock = threading.Lock()
_loaded: dict[str, Code] = {}


def code_of(unit: Unit, cached_only: bool) -> Code:
    with _lock:
        if unit.name not in _loaded:
            _loaded[unit.name] = _code_of(unit, cached_only)
        return _loaded[unit.name]


def _code_of(unit: Unit, cached_only: bool) -> Code:
    function, signature = unit.function, entry_signature(unit.called)
    if function is not None:
        function = users_jitable(function, unit.name) if is_users(function) else jitable(function)
    own = {"FUNCTION": function, "RECORD": unit.settings, "RESULT": signature.return_type}
    entry = FunctionType((_entry if function else _callback_entry).__code__, globals() | own)
    entry.__qualname__ = unit.name  # numba names the cache files after it, and has no lock
    options = {**EXACT, "nogil": unit.exported, "no_cpython_wrapper": not unit.exported}
    options |= {"pipeline_class": _no_compiler} if cached_only else {}
    compiled = _compiled(numba.njit(**options), entry, signature).overloads[signature.args]
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return Code(address, compiled.entry_point, compiled)


def _compiled(jit: Any, entry: FunctionType, signature: Any) -> Any:
    dispatcher = jit(entry)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # no cache folder is writable
        dispatcher.compile(signature)
        return dispatcher
    try:
        try:
            dispatcher.compile(signature)
        except (EOFError, pickle.UnpicklingError):  # a damaged file would be met in every run
            for file in Path(dispatcher.stats.cache_path).glob(f"*{entry.__qualname__}*"):
                file.unlink(missing_ok=True)
            dispatcher.compile(signature)
    except OSError:  # the disk is full, or the folder is not ours
        if not dispatcher.overloads:
            (dispatcher := jit(entry)).compile(signature)
    return dispatcher


@functools.cache
def can_cache() -> bool:
    try:
        numba.njit(cache=True)(_entry)
    except RuntimeError:
        return False
    return True
