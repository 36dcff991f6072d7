"""Getting a pool of MPI workers, however the program was started."""

import sys
from collections.abc import Callable
from typing import Any

from executors._failure import WorkerError
from executors._ranks import survive_signals
from executors._warning import warn
from executors._worker import cores

LAUNCH = "mpiexec -n N python -m mpi4py.futures script.py"

_adopted: list[Any] = []


def _library() -> tuple[Any, Any]:
    try:
        from mpi4py import MPI, futures
    except ModuleNotFoundError as error:
        raise WorkerError(
            'the MPI executor needs mpi4py: install fpso with its "mpi" extra. '
            'On one machine, executor="loky" needs no MPI'
        ) from error
    except (ImportError, RuntimeError) as error:
        raise WorkerError(
            "mpi4py found no MPI library: load your cluster's MPI module, or on your own machine "
            'run `pip install mpich`. On one machine, executor="loky" needs no MPI'
        ) from error
    return MPI, futures


def open_pool(workers: int | None, threads: int) -> tuple[Any, bool]:
    """A pool, and whether the caller should shut it down."""
    mpi, futures = _library()
    ranks = mpi.COMM_WORLD.Get_size()
    static = futures._core.SharedPool is not None
    if not static and not _adopted and ranks > 1:
        raise WorkerError(
            f"this script was started on {ranks} ranks, and each would run a copy of it; "
            f"start it as `{LAUNCH}`"
        )
    if (static or _adopted) and workers not in (None, max(1, ranks - 1)):
        raise ValueError(
            f"workers={workers}, but mpiexec started {ranks} rank(s), one of which coordinates; "
            f"leave workers out, or use `mpiexec -n {(workers or 0) + 1}`"
        )
    if _adopted:
        return _adopted[0], False
    if static and ranks == 1:
        message = "with one MPI rank nothing runs in parallel; use `mpiexec -n 3` or more"
        warn(message)
    slots = (mpi.COMM_WORLD.Get_attr(mpi.UNIVERSE_SIZE) or 1) - 1
    count = workers or slots or max(1, cores() // threads)
    return futures.MPIPoolExecutor(count, main=False, path=sys.path, use_pkl5=True), True


def on_first_rank(main: Callable[[], int]) -> int:
    """Under plain mpiexec, run `main` on rank 0 with the other ranks as its workers."""
    mpi, futures = _library()
    if mpi.COMM_WORLD.Get_size() == 1 or futures._core.SharedPool is not None:
        return main()
    if mpi.COMM_WORLD.Get_rank() > 0:
        survive_signals()
    with futures.MPICommExecutor(main=False, path=sys.path, use_pkl5=True) as pool:
        if pool is not None:
            _adopted.append(pool)
            try:
                return main()
            finally:
                _adopted.clear()
    return 0
