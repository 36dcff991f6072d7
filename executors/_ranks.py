"""What runs on an MPI worker.

mpi4py.futures gives a task to any free worker. So to reach each worker, or a chosen one, the
parent submits a round: one task for each worker, all of which meet and exchange their parts.
"""

import contextlib
import functools
import os
import signal
import socket
import threading
import time
from pathlib import Path
from typing import Any

from executors._forks import handle_stop_signals
from executors._initializer import initialize
from executors._shipping import unpack_code
from executors._worker import cores, run_packed, this, thread_caps


class _Rank:
    function: Any = None
    initialized: str | None = None
    in_task = False
    interrupt: KeyboardInterrupt | None = None


_rank = _Rank()


def host() -> str:
    """A name that two processes share only if they can signal each other by process id."""
    name = socket.gethostname()
    with contextlib.suppress(OSError):
        name += Path("/proc/sys/kernel/random/boot_id").read_text()
        name += os.readlink("/proc/self/ns/pid")
    return name


@functools.cache
def survive_signals() -> None:
    """Let SIGINT and SIGTERM end only the task: a dead rank would take the parent down with it."""

    def handler(number: int, frame: object) -> None:
        if _rank.in_task:
            _rank.interrupt = KeyboardInterrupt(f"an MPI worker got {signal.Signals(number).name}")
            raise _rank.interrupt

    handle_stop_signals(handler)


def _meet() -> Any:
    from mpi4py.futures import get_comm_workers
    from mpi4py.util.pkl5 import Intracomm

    workers = get_comm_workers()
    barrier, pause = workers.Ibarrier(), 1e-5
    while not barrier.Test():  # a blocking wait would spin, and starve ranks that share its core
        time.sleep(pause)
        pause = min(2 * pause, 1e-3)
    return Intracomm(workers)


def load(parcel: tuple[str, int, bytes, bytes] | None) -> tuple[str, int, bytes]:
    """A round in which one task brings the function for all."""
    own_process = threading.current_thread() is threading.main_thread()
    if own_process:
        survive_signals()
    workers = _meet()
    brought, hosts = zip(*workers.allgather((parcel is not None, host())), strict=True)
    owner, this.threads, setup, function = workers.bcast(parcel, root=brought.index(True))
    this.index = workers.Get_rank()

    def set_up(call: Any) -> None:
        if own_process:
            _cap_threads(hosts.count(host()) * this.threads)
        if _rank.initialized != owner:
            initialize(call)
            _rank.initialized = owner
        _rank.function = unpack_code(function)

    return host(), os.getpid(), run_packed(set_up, setup, unpack_code)


def _cap_threads(busy_threads: int) -> None:
    from threadpoolctl import threadpool_limits

    caps = thread_caps(busy_threads, cores())
    os.environ.update(caps)  # for libraries that load later, and for programs
    if caps["OPENBLAS_NUM_THREADS"].isdigit():
        threadpool_limits(int(caps["OPENBLAS_NUM_THREADS"]))


def _interruptible(payload: Any) -> Any:
    try:
        _rank.interrupt, _rank.in_task = None, True
        value = _rank.function(payload)
    finally:
        _rank.in_task = False
    if _rank.interrupt is not None:  # the task caught it, so its value is not to be trusted
        raise _rank.interrupt
    return value


def task(number: int, payload: bytes) -> tuple[int, int, bytes]:
    return number, this.index, run_packed(_interruptible, payload)


def pinned_task(rank: int, part: tuple[int, bytes] | None) -> tuple[int, int, bytes] | None:
    """A round in which each task brings one rank's part, and runs its own rank's."""
    workers = _meet()
    received = workers.alltoall([part if i == rank else None for i in range(workers.Get_size())])
    return next((task(*own) for own in received if own is not None), None)
