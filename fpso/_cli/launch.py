"""The command under mpiexec or srun, which start a copy of it on every rank."""

import argparse
import contextlib
import io
import sys
from collections.abc import Callable, Iterator

from executors.backend import on_first_rank, placement, warn
from fpso._cli.executor_flags import executor_name


def is_first() -> bool:
    """Whether this process speaks for its copies. One that a script started speaks for itself."""
    place = placement()
    return place.rank == 0 or place.scripted


@contextlib.contextmanager
def one_voice() -> Iterator[None]:
    """Silence every rank but the first, which has the same to say."""
    with contextlib.ExitStack() as stack:
        if not is_first():
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
            stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
        yield


def once(command: Callable[[], int], arguments: argparse.Namespace) -> int:
    """Run a command once, however many ranks there are."""
    place = placement()
    if not hasattr(arguments, "executor"):  # srun's tasks may each have been given another file
        return command() if is_first() or place.launcher == "srun" else 0
    if arguments.executor == "mpi":
        return on_first_rank(command)
    if place.size > 1:
        _refuse_copies(executor_name(arguments.executor, getattr(arguments, "workers", None)))
    return command()


def _refuse_copies(executor: str) -> None:
    launcher, rank, size, scripted = placement()
    idle = "would each run a copy" if "mpi4py.futures" not in sys.modules else "would be wasted"
    if not scripted:
        alone = "drop mpiexec" if launcher == "mpiexec" else "srun -n 1, or a job array"
        raise ValueError(
            f"{launcher} started {size} ranks, which {idle} with the {executor} executor; "
            f"use --executor mpi, or {alone}"
        )
    if rank == 0:
        warn(
            f"srun started {size} tasks, and each makes a run of its own with the {executor} "
            "executor; to share one run among them, use --executor mpi"
        )
