#!/usr/bin/env bash
# One run on 256 ranks:
#     sbatch jobscripts/multinode.sbatch input.yaml [options of pyqmc_mpi]
# Put the output folder on a file system that all nodes share. `--check --ranks 256` tells whether
# the run can use so many ranks. It may be resumed on any number of nodes.
#
#SBATCH --job-name=pyqmc-256
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=64
#SBATCH --exclusive
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@300
#SBATCH --open-mode=append
set -euo pipefail

# Load here the modules that were loaded for `make install`.
python=${PYQMC_PYTHON:-.venv/bin/python}
SLURM_MPI_TYPE=$("$python" -m pyqmc_mpi.parallel.slurm) # the site's default, if that works
export SLURM_MPI_TYPE
export OMP_NUM_THREADS=1 # whatever the login shell had: each core has a rank

trap : TERM # after scancel, stay until the ranks have written their checkpoint
srun --wait=60 --cpu-bind=cores "$python" -m pyqmc_mpi "$@"
