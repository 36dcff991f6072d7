"""The worker's side of every executor: who it is, and running one task."""

import contextvars
import os
import sys
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from executors._watch import Watch

T = TypeVar("T")

NUMPY_DEFAULTS = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}
_POOL_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


class _Identity:
    index = 0
    has_own_core = False
    watch: "Watch | None" = None
    board: Any = None  # the memory that all of a loky executor's workers share
    mark = ""  # in the names of its scratch folders, for its parent to find them by


this = _Identity()


def worker() -> int:
    """The number of the loky or MPI worker that this code runs in, from 0. Elsewhere, 0."""
    return this.index


def current_watch() -> "Watch | None":
    """The watch of the supervised worker that this code runs in. Elsewhere, None."""
    return this.watch


def cores() -> int:
    """The cores that this process may use, given its affinity and cgroup."""
    import loky

    return int(loky.cpu_count())


def thread_caps(busy_threads: int, available: int) -> dict[str, str]:
    """The environment that shares the cores among native thread pools. The user's own stands."""
    share = os.environ.get("OMP_NUM_THREADS") or str(max(1, available // busy_threads))
    return {name: os.environ.get(name) or share for name in _POOL_VARIABLES}


def with_error_state(function: Callable[[Any], T], modes: dict[str, Any]) -> Callable[[Any], T]:
    """The function under those arguments of `numpy.errstate`, which each thread has for itself."""
    if not modes:
        return function
    import numpy

    def run(payload: Any) -> T:
        with numpy.errstate(**modes):
            return function(payload)

    return run


def keeping_error_state(function: Callable[[Any], T]) -> Callable[[Any], T]:
    """The function for other threads, under what this one has changed of NumPy's error state."""
    changed = {
        name: mode for name, mode in error_state().items() if mode != NUMPY_DEFAULTS.get(name)
    }
    return with_error_state(function, changed)


def error_state() -> dict[str, Any]:
    """This thread's arguments of `numpy.errstate`."""
    if numpy := sys.modules.get("numpy"):
        return {**numpy.geterr(), "call": numpy.geterrcall()}
    return dict(NUMPY_DEFAULTS)


def spread(function: Callable[[int, Any], T], items: Sequence[Any], threads: int) -> list[T]:
    """`function(thread, item)` for each item, on that many threads. The first error ends it."""
    if threads == 1 or len(items) < 2:
        return [function(0, item) for item in items]
    results: list[Any] = [None] * len(items)
    errors: list[BaseException] = []
    indices = iter(range(len(items)))

    def work(thread: int) -> None:
        try:
            while not errors and (index := next(indices, None)) is not None:
                results[index] = function(thread, items[index])
        except BaseException as error:
            errors.append(error)

    count = min(threads, len(items))
    helpers = [  # the context holds NumPy's error state
        threading.Thread(target=contextvars.copy_context().run, args=(work, i), daemon=True)
        for i in range(1, count)
    ]
    for helper in helpers:
        helper.start()
    work(0)
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[0]
    return results
