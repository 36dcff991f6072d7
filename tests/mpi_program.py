"""An external program that calls MPI_Init, for the tests of launchers."""

import subprocess

import fpso

SOURCE = r"""
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
int main(int argc, char **argv) {
    int rank, size;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    if (rank == 0) printf("%.17g\n", size + atof(argv[1]));
    return MPI_Finalize();
}
"""


def build(folder, mpicc):
    """Makes `solver`, which adds the number of its ranks to its argument."""
    (folder / "solver.c").write_text(SOURCE)
    subprocess.run([mpicc, "solver.c", "-o", "solver"], cwd=folder, check=True)


def ranks_seen(command, executor):
    """How many ranks the solver has when it is started so, as a run's objective."""
    options = {"strategy": "classic", "particles": 2, "iterations": 0, "timeout": 60}
    result = fpso.minimize(fpso.Program(command), [(0, 0.25)], executor=executor, **options)
    return int(result.fun)
