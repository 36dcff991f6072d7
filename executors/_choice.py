"""From what the user wrote as `executor=` to an executor."""

import concurrent.futures
import difflib
from collections.abc import Iterator
from contextlib import contextmanager

from executors._futures import Borrowed
from executors._loky import Loky
from executors._mpi import MPI
from executors._schedules import Schedule, Speeds
from executors._sequential import Sequential
from executors._session import Executor
from executors._warning import warn

ExecutorLike = str | Executor | concurrent.futures.Executor
"""Anything that `executor=` accepts."""
EXECUTOR_NAMES = ("sequential", "loky", "mpi")
"""The names that `executor=` accepts."""


def _choose(executor: object, speeds: Speeds) -> Executor:
    """The executor that is meant. This starts nothing."""
    if isinstance(executor, Executor):
        return executor
    if isinstance(executor, concurrent.futures.Executor):
        return Borrowed(executor)
    if not isinstance(executor, str):
        advice = (
            "call it first" if isinstance(executor, type) else "for Dask, client.get_executor()"
        )
        raise TypeError(
            f"executor is {executor!r}; give one of {EXECUTOR_NAMES}, an executor from "
            f"`executors` or a concurrent.futures.Executor ({advice})"
        )
    if executor not in EXECUTOR_NAMES:
        near = difflib.get_close_matches(executor.lower(), EXECUTOR_NAMES, n=1)
        advice = f"did you mean {near[0]!r}?" if near else f"choose from {EXECUTOR_NAMES}"
        raise ValueError(f"unknown executor {executor!r}; {advice}")
    if executor == "loky":
        return Loky(len(speeds) if isinstance(speeds, tuple) else None)
    return MPI() if executor == "mpi" else Sequential()


@contextmanager
def using(executor: ExecutorLike, schedule: Schedule | None = None) -> Iterator[Executor]:
    """The executor that is meant, closed afterwards unless the caller owns it.

    If the schedule has speeds that do not fit the executor, that is reported.
    """
    speeds = None if schedule is None else schedule.speeds
    chosen = _choose(executor, speeds)
    try:
        _check_speeds(chosen, speeds)
        yield chosen
    finally:
        if chosen is not executor:
            chosen.close()


def _check_speeds(executor: Executor, speeds: Speeds) -> None:
    if speeds is None or isinstance(executor, Sequential):
        return
    if not executor.pins:
        message = f"{executor!r} cannot choose a task's worker, so speeds only set the parts' sizes"
        warn(f"{message}; use loky or MPI")
    elif speeds != "auto" and len(speeds) != executor.workers:
        message = (
            f"speeds has {len(speeds)} entries, but there are {executor.workers} workers; "
            "give one speed for each worker"
        )
        if len(speeds) > executor.workers:
            raise ValueError(message)
        warn(f"{message}, or the others stay idle")
