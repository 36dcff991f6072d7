"""--executor, --workers and --threads, for every subcommand that evaluates."""

import argparse
from collections.abc import Callable

import executors
from executors.backend import EXECUTOR_NAMES


def add_executor_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--executor",
        choices=EXECUTOR_NAMES,
        help="loky is local processes (loky if --workers is given)",
    )
    parser.add_argument("--workers", type=int, metavar="N", help="local processes, or MPI workers")
    parser.add_argument("--threads", type=int, metavar="N", help="threads in each worker (1)")


def executor_name(name: str | None, workers: int | None) -> str:
    """The executor that is named. With none, several workers are local processes."""
    return name or ("sequential" if workers in (None, 1) else "loky")


def executor_of(
    arguments: argparse.Namespace, on_worker: Callable[[], None] | None = None
) -> executors.Executor:
    """The executor that the flags ask for. It has started nothing yet; use it in a `with`."""
    workers, threads = arguments.workers, arguments.threads
    if (name := executor_name(arguments.executor, workers)) == "sequential":
        for flag, count in (("--workers", workers), ("--threads", threads)):
            if count not in (None, 1):
                raise ValueError(f"{flag} {count} needs --executor loky or --executor mpi")
        return executors.Sequential()
    kind = executors.MPI if name == "mpi" else executors.Loky
    return kind(workers, initializer=on_worker, threads=1 if threads is None else threads)
