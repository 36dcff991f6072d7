#!/bin/bash
# Submit with `sbatch job.slurm` from the folder that holds this file and cluster_run.py.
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

# Since SLURM 22.05, srun does not take --cpus-per-task from sbatch by itself.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

# The next job asks for what this one has, so that flags given to sbatch hold for the whole chain.
same=()
keep() { # FLAG VALUE, unless SLURM's answer means that there is none
    case $2 in "" | "(null)" | N/A) ;; *) same+=("--$1=$2") ;; esac
}
ask() { # for what SLURM puts in no variable
    [ -n "${SLURM_JOB_ID:-}" ] && squeue --noheader --jobs="$SLURM_JOB_ID" --format="$1"
}
keep job-name "${SLURM_JOB_NAME:-}"
keep partition "${SLURM_JOB_PARTITION:-}"
keep account "${SLURM_JOB_ACCOUNT:-}"
keep qos "${SLURM_JOB_QOS:-}"
keep reservation "${SLURM_JOB_RESERVATION:-}"
keep nodes "${SLURM_JOB_NUM_NODES:-}"
keep ntasks "${SLURM_NTASKS:-}"
keep ntasks-per-node "${SLURM_NTASKS_PER_NODE:-}"
keep cpus-per-task "${SLURM_CPUS_PER_TASK:-}"
keep mem "${SLURM_MEM_PER_NODE:-}"
keep mem-per-cpu "${SLURM_MEM_PER_CPU:-}"
keep gpus "${SLURM_GPUS:-}"
keep gpus-per-task "${SLURM_GPUS_PER_TASK:-}"
keep time "$(ask %l)"
keep constraint "$(ask %f)"
keep gres "$(ask %b | sed -E 's,gres[:/],,g')"

rm -f paused
srun python -m mpi4py.futures cluster_run.py "$seconds"
status=$?

# After scancel this shell is gone too, so a cancelled job is not submitted again.
if [ ! -e paused ]; then
    exit "$status"
elif [ "$job" -lt "$most_jobs" ]; then
    sbatch ${same[@]+"${same[@]}"} job.slurm $((job + 1))
else
    echo "not finished after $job jobs; submit job.slurm again to carry on" >&2
    exit 1
fi
