#!/usr/bin/env bash
# One run on one node:
#     sbatch jobscripts/single.sbatch input.yaml [options of pyqmc_mpi]
# Two minutes before the time limit the ranks get SIGUSR1, write a checkpoint and exit with 75.
# Submitting the same line again resumes the run.
#
#SBATCH --job-name=pyqmc
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --open-mode=append
set -euo pipefail

# Load here the modules that were loaded for `make install`.
python=${PYQMC_PYTHON:-.venv/bin/python}
SLURM_MPI_TYPE=$("$python" -m pyqmc_mpi.parallel.slurm) # the site's default, if that works
export SLURM_MPI_TYPE

trap : TERM # after scancel, stay until the ranks have written their checkpoint
srun --wait=60 "$python" -m pyqmc_mpi "$@"
