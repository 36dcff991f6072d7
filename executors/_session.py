"""What every executor offers: a session, in which one function is applied to many payloads."""

import abc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

from executors._failure import Failure

Function = Callable[[Any], Any]


class Done(NamedTuple):
    """A finished task. `start` and `end` are seconds since the epoch, by the worker's clock."""

    tag: Any
    value: Any
    failure: Failure | None
    worker: int
    start: float
    end: float


class Session(abc.ABC):
    workers: int
    # Splitting a task shorter than this costs more in round trips than it gains in balance.
    short_task_seconds = 0.025

    @abc.abstractmethod
    def submit(self, tag: Any, payload: Any, worker: int | None = None) -> None:
        """Queue a task for that worker, or for the first that is free."""

    @abc.abstractmethod
    def wait(self, seconds: float) -> list[Done]:
        """The tasks that have finished, waiting about that long for the first."""

    @abc.abstractmethod
    def close(self) -> None:
        """Give up the unfinished tasks."""


class Executor(abc.ABC):
    """Where work runs. It is a context manager, and may be used for many runs, one at a time.

    It is not for subclassing: to bring your own workers, pass a `concurrent.futures.Executor`.
    """

    # What it can do: stop a task and replace a dead worker; run a task on a chosen worker.
    _supervises = False
    _pins = True
    _threads = 1

    def __init__(self, initializer: Callable[..., Any] | None, initargs: Any) -> None:
        if initializer is not None and not callable(initializer):
            raise TypeError(f"initializer must be a function, not {initializer!r}")
        if not isinstance(initargs, tuple | list):
            raise TypeError(f"initargs must be a tuple, not {initargs!r}; write (value,)")
        if initargs and initializer is None:
            raise ValueError(f"initargs is {initargs!r}, but there is no initializer; give one")
        self._initializer, self._initargs = initializer, tuple(initargs)
        self._in_use = threading.Lock()

    @property
    @abc.abstractmethod
    def workers(self) -> int:
        """How many tasks run at once."""

    @abc.abstractmethod
    def _open(self, function: Function, timeout: float | None) -> Session:
        """Send the function to each worker. `timeout` limits each piece of work under a watch."""

    @abc.abstractmethod
    def close(self) -> None:
        """End the workers. Using the executor again starts new ones."""

    @contextmanager
    def _session(self, function: Function, timeout: float | None = None) -> Iterator[Session]:
        if not self._in_use.acquire(blocking=False):
            raise RuntimeError(f"{self!r} is busy with another run; give each run its own executor")
        try:
            session = self._open(function, timeout)
            try:
                yield session
            finally:
                session.close()
        finally:
            self._in_use.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
