"""What a session needs of a `concurrent.futures.Executor`, beyond the standard interface."""

import concurrent.futures as futures
from collections.abc import Callable
from typing import Any

from executors._failure import Failure, WorkerError
from executors._session import Executor

ExecutorLike = str | Executor | futures.Executor
"""Anything that `executor=` accepts."""


class WorkerLost(Exception):
    """The worker that had a task is gone."""


# What a worker calls just before a task's work. It gives a loss if the task must not run.
Claim = Callable[[], WorkerLost | None]


class Pool:
    """A pool of which nothing special is known."""

    claim: Claim | None = None

    def __init__(self, executor: futures.Executor) -> None:
        self.executor: Any = executor

    def submit(self, function: Callable[..., Any], *arguments: Any) -> futures.Future[Any]:
        future: futures.Future[Any] = self.executor.submit(function, *arguments)
        return future

    def count(self) -> int:
        """How many tasks can run at once, or 0 if that is not known."""
        # The standard interface does not say, so these are mpi4py's and the library's ways.
        for name in ("num_workers", "_max_workers"):
            if count := getattr(self.executor, name, None):
                return int(count)
        return 0

    def recount(self) -> int:
        """As `count`, but it never waits, and so may be a moment out of date."""
        return self.count()

    def unusable(self, cause: BaseException) -> WorkerError:
        """The error for a pool that can run no more tasks."""
        name = type(self.executor).__name__
        if isinstance(cause, futures.BrokenExecutor):
            message = f"a worker of the {name} died, and that pool cannot replace it"
            error = WorkerError(f"{message}; executors.Loky can")
        else:
            message = f"the {name} can run no more tasks: {Failure.of(cause).message}"
            error = WorkerError(f"{message}; check its workers, or give a new pool")
        error.__cause__ = cause
        return error
