"""Which of a launcher's copies this process is, by its environment. Asking MPI would start it."""

import os
from typing import NamedTuple

_MPIEXEC = (("PMI_RANK", "PMI_SIZE"), ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"))
# A batch script has SLURM_NTASKS too, though it runs once. Only srun sets the size of a step.
_SRUN = "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"
_SALLOC_SHELL = str(2**32 - 6)  # the id of a step that, like a batch script, holds no resources


class Placement(NamedTuple):
    """A process's place among the `size` that `launcher`, "mpiexec" or "srun", started.

    It is `scripted` if srun started a script, which may have given each copy other work.
    """

    launcher: str | None = None
    rank: int = 0
    size: int = 1
    scripted: bool = False


def placement() -> Placement:
    """This process's place. With no launcher, it is rank 0 of 1."""
    step = _numbers(_SRUN)
    ranks = next(filter(None, map(_numbers, _MPIEXEC)), None)
    # `srun --mpi=pmi2` speaks MPICH's protocol, and an mpiexec may start its helpers by srun.
    is_sruns = step is not None and "PMI_JOBID" in os.environ and ranks == step
    if ranks is not None and not is_sruns:
        return Placement("mpiexec", *ranks)
    if step is None or os.environ.get("SLURM_STEP_ID") == _SALLOC_SHELL:
        return Placement()
    task, this = os.environ.get("SLURM_TASK_PID"), str(os.getpid())
    if "SLURM_PTY_PORT" in os.environ and task != this:  # typed in the shell of `srun --pty bash`
        return Placement("srun")
    return Placement("srun", *step, scripted=task not in (None, this))


def _numbers(names: tuple[str, str]) -> tuple[int, int] | None:
    rank, size = (os.environ.get(name, "") for name in names)
    return (int(rank), int(size)) if rank.isdecimal() and size.isdecimal() else None
