"""Matrix work whose bits depend neither on BLAS threads nor on the variables' units."""

import functools
import threading
from typing import Any

import numpy as np

from fpso._records.box import Box
from fpso._records.elementwise import Array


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
        self.saved.append([(blas, n) for blas in libraries if (n := blas.num_threads or 1) > 1])
        for blas, _ in self.saved[-1]:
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


def free_count(box: Box) -> int:
    """How many variables are not fixed."""
    return int(np.count_nonzero(box.width))


def relative(steps: Array, box: Box) -> Array:
    """Steps as shares of the box's width, without the fixed variables."""
    if free_count(box) == box.dimensions:
        return steps / box.width
    free = box.width > 0
    return np.ascontiguousarray(steps[..., free]) / box.width[free]


def absolute(shares: Array, box: Box) -> Array:
    """The inverse of `relative`."""
    if shares.shape[-1] == box.dimensions:
        return shares * box.width
    steps = np.zeros((*shares.shape[:-1], box.dimensions))
    steps[..., box.width > 0] = shares
    return steps * box.width
