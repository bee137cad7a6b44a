#!/usr/bin/env bash
# One run on 256 ranks:
#     sbatch jobscripts/multinode.sbatch input.yaml [options of pyqmc_mpi]
# The output folder must be on a file system that all nodes share. A rank works on eight walkers at
# a time, so ask for a multiple of 2048 walkers. The run may be resumed on any number of nodes.
#
#SBATCH --job-name=pyqmc-256
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=64
#SBATCH --exclusive
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@300
set -euo pipefail

# Load here the modules that were loaded for `make install`.
python=${PYQMC_PYTHON:-.venv/bin/python}
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix} # pmi2 for MPICH; see srun --mpi=list
export OMP_NUM_THREADS=1                      # whatever the login shell had: each core has a rank

trap : TERM # after scancel, stay until the ranks have written their checkpoint
srun --wait=60 --cpu-bind=cores "$python" -m pyqmc_mpi "$@"
