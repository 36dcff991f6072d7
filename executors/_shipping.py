"""Turning functions and data into bytes, and saying what is wrong when that fails."""

import functools
import pickle
from collections.abc import Iterator
from typing import Any


class NotSendable(TypeError, pickle.PicklingError):
    """Something that workers need cannot be pickled."""


def dumps(thing: Any) -> bytes:
    import cloudpickle

    packed: bytes = cloudpickle.dumps(thing, protocol=5)
    return packed


def pack(what: str, thing: Any) -> bytes:
    try:
        return dumps(thing)
    except Exception as error:
        raise NotSendable(
            f"{what} could not be sent to the workers: {error}{_culprit(thing)}. Create that in "
            "the executor's initializer, or use the sequential executor or a thread pool"
        ) from error


def _culprit(thing: Any) -> str:
    """Follow unpicklable parts inwards, to name the one that is to blame."""
    path: list[str] = []
    seen = {id(thing)}
    while found := next((p for p in _parts(thing) if id(p[1]) not in seen and _fails(p[1])), None):
        name, thing = found
        seen.add(id(thing))
        path.append(name)
    names = [name for name in path if name]
    return f" (held as {' -> '.join(names[-3:])})" if names else ""


def _parts(thing: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(thing, dict):
        yield from ((repr(name), part) for name, part in thing.items())
    elif isinstance(thing, list | tuple):
        yield from (("", part) for part in thing)
    elif isinstance(thing, functools.partial):
        yield from (("", part) for part in (thing.func, thing.args, thing.keywords))
    elif hasattr(thing, "__func__"):
        yield from (("self", thing.__self__), ("", thing.__func__))
    elif hasattr(thing, "__code__") and hasattr(thing, "__globals__"):
        code, cells = thing.__code__, thing.__closure__ or ()
        yield from zip(code.co_freevars, (cell.cell_contents for cell in cells), strict=True)
        yield from ((n, thing.__globals__[n]) for n in code.co_names if n in thing.__globals__)
    else:
        yield from getattr(thing, "__dict__", {}).items()


def _fails(thing: Any) -> bool:
    try:
        dumps(thing)
    except Exception:
        return True
    return False
