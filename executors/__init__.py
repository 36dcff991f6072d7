"""Where work runs, and how it is cut up, for any function and any items.

>>> import executors
>>> executors.map(lambda x: x * x, range(4), "sequential", executors.chunked(size=2))
[0, 1, 4, 9]
"""

from executors._failure import WorkerError
from executors._loky import Loky
from executors._mpi import MPI
from executors._schedules import Schedule, asynchronous, chunked, islands, par_list
from executors._sequential import Sequential
from executors._session import Executor
from executors._skeletons import evolve, map, stream
from executors._worker import worker

__all__ = [
    "MPI",
    "Executor",
    "Loky",
    "Schedule",
    "Sequential",
    "WorkerError",
    "asynchronous",
    "chunked",
    "evolve",
    "islands",
    "map",
    "par_list",
    "stream",
    "worker",
]
