#!/usr/bin/env bash
# A run that outlives its time limit, by going back into the queue until it is done:
#     sbatch jobscripts/requeue.sbatch input.yaml [options of pyqmc_mpi]
# Every stop with exit code 75 requeues it, that by a STOP file too. To end it, use scancel.
#
#SBATCH --job-name=pyqmc-requeue
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# Load here the modules that were loaded for `make install`.
python=${PYQMC_PYTHON:-.venv/bin/python}
SLURM_MPI_TYPE=$("$python" -m pyqmc_mpi.parallel.slurm) # the site's default, if that works
export SLURM_MPI_TYPE
restarts=${SLURM_RESTART_COUNT:-0}
max_restarts=${PYQMC_MAX_RESTARTS:-100}

# SIGTERM is scancel, which must be final, or pre-emption, after which SLURM itself requeues.
terminated=0
trap 'terminated=1' TERM
trap : USR1 # `scancel --full --signal=USR1` reaches this shell as well as the ranks

srun --wait=60 "$python" -m pyqmc_mpi "$@"
status=$?

if ((status == 75 && !terminated)); then
    if ((restarts < max_restarts)); then
        echo "Requeueing job $SLURM_JOB_ID (restart $((restarts + 1)) of at most $max_restarts)."
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "Not finished after $restarts restarts. Submit the job again to go on." >&2
    fi
fi
exit "$status"
