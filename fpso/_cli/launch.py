"""The command under mpiexec, which starts a copy of it on every rank."""

import argparse
import contextlib
import io
import os
import sys
from collections.abc import Callable, Iterator

from executors.backend import on_first_rank

# What MPICH and its relatives, and Open MPI, tell each copy. Asking MPI itself would start it.
_RANK_AND_SIZE = (("PMI_RANK", "PMI_SIZE"), ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"))


def _place() -> tuple[int, int]:
    for names in _RANK_AND_SIZE:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            return int(rank), int(size)
    return 0, 1


def is_first() -> bool:
    return _place()[0] == 0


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
    if getattr(arguments, "executor", None) == "mpi":
        return on_first_rank(command)
    if (ranks := _place()[1]) > 1 and hasattr(arguments, "executor"):
        idle = "would each run a copy" if "mpi4py.futures" not in sys.modules else "would be wasted"
        raise ValueError(
            f"mpiexec started {ranks} ranks, which {idle} with the "
            f"{arguments.executor or 'sequential'} executor; use --executor mpi, or drop mpiexec"
        )
    return command() if is_first() else 0
