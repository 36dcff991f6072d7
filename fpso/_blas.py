"""Holding the BLAS to one thread, since the bits of its results depend on how many it has."""

import functools
import threading
from typing import Any


@functools.cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneThread:
    """Holds the BLAS to one thread, and then gives the objective its threads back.

    `threadpool_limits` costs more than a whole iteration, and two threads using it at once can
    lift each other's limit.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.saved: list[list[tuple[Any, int]]] = []

    def __enter__(self) -> None:
        libraries = _libraries()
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
        return "one_thread"


one_thread = _OneThread()
