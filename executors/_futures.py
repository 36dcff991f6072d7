"""Any `concurrent.futures.Executor`, as an executor."""

import concurrent.futures as futures
import os
import queue
import socket
import threading
import time
import uuid
from typing import Any

from executors._failure import Failure, WorkerError
from executors._session import Executor, Function, Session, TaskResult
from executors._shipping import dumps, pack
from executors._worker import cores, keeping_error_state, run_packed, unpack

_MOST_CACHED = 4
_cache: dict[str, Function] = {}


class Borrowed(Executor):
    """Someone else's pool. It cannot choose a task's worker, and stays open."""

    def __init__(self, pool: futures.Executor) -> None:
        super().__init__()
        self._pool: Any = pool

    @property
    def workers(self) -> int:
        # The standard interface does not say, so these are mpi4py's, the library's and Dask's ways.
        for name in ("num_workers", "_max_workers"):
            if count := getattr(self._pool, name, None):
                return int(count)
        if hasattr(client := getattr(self._pool, "_client", None), "nthreads"):
            return sum(client.nthreads().values()) or cores()  # type: ignore[union-attr]
        return cores()

    def open_session(self, function: Function, timeout: float | None) -> Session:
        return _Tasks(self._pool, self.workers, function)

    def close(self) -> None:
        """Its owner closes it."""

    def __repr__(self) -> str:
        return type(self._pool).__name__


class Arrivals:
    """Futures in the order in which they finish."""

    def __init__(self) -> None:
        self.pending: dict[futures.Future[Any], Any] = {}
        self._finished: queue.SimpleQueue[futures.Future[Any]] = queue.SimpleQueue()

    def expect(self, future: futures.Future[Any], note: Any) -> None:
        self.pending[future] = note
        future.add_done_callback(self._finished.put)

    def collect(self, seconds: float) -> list[tuple[Any, Any]]:
        """The (note, result) of each finished future, waiting that long for the first."""
        try:
            ready = [self._finished.get(timeout=seconds)]
        except queue.Empty:
            return []
        ready += [self._finished.get() for _ in range(self._finished.qsize())]
        return [(self.pending.pop(future), future.result()) for future in ready]


class _Tasks:
    def __init__(self, pool: futures.Executor, workers: int, function: Function) -> None:
        self.workers, self._pool, self._function = workers, pool, function
        self._local = isinstance(pool, futures.ThreadPoolExecutor)
        if self._local:
            self._function = keeping_error_state(function)
        else:
            from executors._mirror.parcel import Parcel

            self._parcel = Parcel("the function", function, initializer_of(pool))
        self._token = uuid.uuid4().hex
        self._introductions = workers
        self._arrivals = Arrivals()
        self._names: dict[Any, int] = {}

    def submit(self, tag: Any, payload: Any, worker: int | None = None) -> None:
        if self._local:
            self._arrivals.expect(self._pool.submit(_run_here, self._function, payload), (tag, b""))
        else:
            self._introductions -= 1
            self._send(tag, pack("a task's data", payload), self._introductions >= 0)

    def _send(self, tag: Any, payload: bytes, introduce: bool) -> None:
        function = self._parcel.packed if introduce else None
        future = self._pool.submit(_run_cached, self._token, function, payload)
        self._arrivals.expect(future, (tag, payload))

    def wait(self, seconds: float) -> list[TaskResult]:
        try:
            arrived = self._arrivals.collect(seconds)
        except futures.BrokenExecutor as error:
            raise WorkerError(
                f"a worker of the {type(self._pool).__name__} died, and that pool cannot replace "
                "it; executors.Loky can"
            ) from error
        finished = []
        for (tag, payload), (name, reply) in arrived:
            if reply is None:
                self._send(tag, payload, introduce=True)
                continue
            value, failure, start, end = reply if self._local else unpack(reply)
            if not self._local and self._parcel.answer(failure):
                self._send(tag, payload, introduce=True)
                continue
            worker = self._names.setdefault(name, len(self._names))
            finished.append(TaskResult(tag, value, failure, worker, start, end))
        return finished

    def close(self) -> None:
        for future in self._arrivals.pending:
            future.cancel()
        _cache.pop(self._token, None)


def initializer_of(pool: object) -> object:
    """As the standard library's pools, loky's and mpi4py's keep it. Others do not tell."""
    options = getattr(pool, "_options", None)
    known = options if isinstance(options, dict) else {}
    return getattr(pool, "_initializer", None) or known.get("initializer")


def _run_here(function: Function, payload: Any) -> tuple[Any, Any]:
    _, value, failure, _, start, end = TaskResult.of(function, None, payload)
    return threading.get_ident(), (value, failure, start, end)


def _run_cached(token: str, packed: bytes | None, payload: bytes) -> tuple[Any, bytes | None]:
    """Run a task with the function that this worker has kept. No reply means: send it again."""
    name, function = (socket.gethostname(), os.getpid(), threading.get_ident()), _cache.get(token)
    if function is None:
        if packed is None:
            return name, None
        from executors._mirror.receiver import open_parcel

        try:
            function = _cache[token] = open_parcel(packed, is_own=False)
        except Exception as error:
            return name, dumps((None, Failure.of(error), time.time(), time.time()))
        for old in list(_cache)[:-_MOST_CACHED]:
            _cache.pop(old, None)
    return name, run_packed(function, payload)
