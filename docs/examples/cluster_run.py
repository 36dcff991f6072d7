"""A run that outlasts a cluster's time limit. job.slurm and job.pbs start it, job after job.

    mpiexec -n 3 python -m mpi4py.futures cluster_run.py SECONDS

It leaves result.json when it is done, or the file `paused` when it needs another job. Files say
so because MPI launchers differ in the exit code that they pass on.
"""

import json
import sys
import time
from pathlib import Path

import fpso


def simulate(x):
    """Put your own objective here."""
    time.sleep(0.005)
    return ((x - 1) ** 2).sum()


def main(seconds):
    try:
        result = fpso.minimize(
            simulate,
            [(-5, 5)] * 4,
            seed=1,
            evaluations=600,  # for the whole run
            stop=fpso.stop.time(seconds),  # for this job
            executor="mpi",
            checkpoint="run.ckpt",
            record="run.db",
            progress=True,
        )
    except fpso.Interrupted as interrupted:  # SIGTERM; the checkpoint has been written
        result = interrupted.result
    if result.stopped_by in ("time", "interrupt"):
        Path("paused").write_text(f"{result.message}\n")
    else:
        Path("result.json").write_text(json.dumps(result.as_dict()))


if __name__ == "__main__":
    main(float(sys.argv[1]))
