"""--executor, --workers and --threads, for every subcommand that evaluates."""

import argparse
import sys
import warnings
from collections.abc import Callable

import executors
from executors.backend import EXECUTOR_NAMES
from fpso._cli import streams
from fpso._cli.loading import Code
from fpso._cli.wording import show_warning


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
    arguments: argparse.Namespace, initializer: Callable[[], None] | None = None
) -> executors.Executor:
    """The executor that the flags ask for. It has started nothing yet; use it in a `with`."""
    workers, threads = arguments.workers, arguments.threads
    if (name := executor_name(arguments.executor, workers)) == "sequential":
        for flag, count in (("--workers", workers), ("--threads", threads)):
            if count not in (None, 1):
                raise ValueError(f"{flag} {count} needs --executor loky or --executor mpi")
        return executors.Sequential()
    kind = executors.MPI if name == "mpi" else executors.Loky
    return kind(workers, initializer=initializer, threads=1 if threads is None else threads)


def on_worker(code: Code, keep_off_stdout: bool) -> None:
    """The initializer of the command's workers."""
    # With one MPI rank, the worker is a thread of the command itself, where all is done already.
    if keep_off_stdout and sys.stdout is not sys.stderr:
        streams.give_up_stdout()
    warnings.showwarning = show_warning
    code.load_on_worker()
