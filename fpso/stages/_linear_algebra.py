"""Matrix work whose bits depend neither on BLAS threads nor on the variables' units."""

import functools
import threading
from typing import Any

import numpy as np

from fpso._core.box import Box
from fpso._core.elementwise import Array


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


one_thread = _OneThread()


@functools.lru_cache(maxsize=8)
def identity(size: int) -> Array:
    matrix = np.eye(size)
    matrix.setflags(write=False)
    return matrix


def relative(steps: Array, box: Box) -> Array:
    """Steps as shares of the box's width, without the fixed variables."""
    if box._free_count < steps.shape[-1]:
        steps = np.ascontiguousarray(steps[..., box.width > 0])
    return steps / box._free_width


def absolute(shares: Array, box: Box) -> Array:
    """The inverse of `relative`."""
    if shares.shape[-1] == box.dimensions:
        return shares * box._free_width
    steps = np.zeros((*shares.shape[:-1], box.dimensions))
    steps[..., box.width > 0] = shares
    return steps * box.width
