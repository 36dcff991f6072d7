"""Holding the BLAS to one thread, since the bits of its results depend on how many it has."""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any

# Importing threadpoolctl sets this, which would hide a clash of OpenMP libraries from the user.
_DUPLICATES = "KMP_DUPLICATE_LIB_OK"


@functools.cache
def _libraries() -> list[Any]:
    was_set = _DUPLICATES in os.environ
    from threadpoolctl import ThreadpoolController

    if not was_set:
        os.environ.pop(_DUPLICATES, None)
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@functools.cache
def _libraries_with_scipys() -> list[Any]:
    """SciPy may bring a BLAS of its own, which was not loaded when the others were listed."""
    import scipy.optimize  # noqa: F401

    return _libraries.__wrapped__()


class _OneThread:
    """Holds the BLAS to one thread, and then gives the objective its threads back.

    `threadpool_limits` costs more than a whole iteration, and two threads using it at once can
    lift each other's limit.
    """

    lock = threading.RLock()

    def __init__(self, name: str, libraries: Callable[[], list[Any]]) -> None:
        self.name, self.libraries = name, libraries
        self.saved: list[list[tuple[Any, int]]] = []

    def __enter__(self) -> None:
        libraries = self.libraries()
        self.lock.acquire()
        self.saved.append(saved := [])
        for blas in libraries:
            if (count := blas.get_num_threads() or 1) > 1:
                saved.append((blas, count))
                blas.set_num_threads(1)

    def __exit__(self, *error: object) -> None:
        for blas, count in self.saved.pop():
            blas.set_num_threads(count)
        self.lock.release()

    def __reduce__(self) -> str:
        return self.name


one_thread = _OneThread("one_thread", _libraries)
one_thread_in_scipy = _OneThread("one_thread_in_scipy", _libraries_with_scipys)
