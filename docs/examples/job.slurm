#!/bin/bash
# Submit with `sbatch job.slurm` from the folder that holds this file and cluster_run.py.
# Checked against stand-ins for srun and sbatch, but not run on a real scheduler.
#SBATCH --job-name=fpso
#SBATCH --ntasks=33
#SBATCH --time=04:00:00
# SIGTERM for the ranks, but not for this shell, five minutes before the limit:
#SBATCH --signal=TERM@300

# Load your MPI module and activate your Python environment here.

set -u
job=${1:-1}
most_jobs=20
seconds=${RUN_SECONDS:-13500} # 3 h 45 min, so that evaluations under way have time to finish

rm -f paused
srun python -m mpi4py.futures cluster_run.py "$seconds"
status=$?

# After scancel this shell is gone too, so a cancelled job is not submitted again.
if [ ! -e paused ]; then
    exit "$status"
elif [ "$job" -lt "$most_jobs" ]; then
    sbatch job.slurm $((job + 1))
else
    echo "not finished after $job jobs; submit job.slurm again to carry on" >&2
    exit 1
fi
