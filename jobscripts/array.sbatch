#!/usr/bin/env bash
# The same calculation at many geometries, one array task for each:
#     sbatch --array=0-9 jobscripts/array.sbatch scan.yaml geometries/*.xyz
# scan.yaml is an ordinary input with the line `xyz: GEOMETRY`. For r1.4.xyz the task writes
# scan.r1.4.yaml beside it, and the results go to scan.r1.4.out. Leave `seed` out, so that the
# errors of the points are independent. Submitting again resumes the unfinished points.
#
#SBATCH --job-name=pyqmc-scan
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@120
#SBATCH --open-mode=append
set -euo pipefail

# Load here the modules that were loaded for `make install`.
python=${PYQMC_PYTHON:-.venv/bin/python}
SLURM_MPI_TYPE=$("$python" -m pyqmc_mpi.parallel.slurm) # the site's default, if that works
export SLURM_MPI_TYPE

template=${1:?give an input file and the geometries}
geometries=("${@:2}")
task=${SLURM_ARRAY_TASK_ID:?submit with --array=0-N}
geometry=${geometries[task]:?there is no geometry for this task; they count from 0}

text=$(<"$template")
if [[ $text != *GEOMETRY* ]]; then
    echo "$template needs the line 'xyz: GEOMETRY'." >&2
    exit 2
fi
name=$(basename "$geometry" .xyz)
input=${template%.*}.$name.yaml
quoted=\"$(realpath "$geometry")\"
printf '%s\n' "${text//GEOMETRY/"$quoted"}" >"$input"

trap : TERM # after scancel, stay until the ranks have written their checkpoint
srun --wait=60 "$python" -m pyqmc_mpi "$input"
