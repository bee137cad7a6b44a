#!/usr/bin/env bash
# A small job that runs the SCF and compiles the kernels, and a large one that waits for it:
#     jobscripts/chain.sh input.yaml [options of pyqmc_mpi]
# Run this script yourself; it calls sbatch, and prints the numbers of the two jobs. Both must get
# the same kind of CPU, since the kernels are compiled for it.
set -euo pipefail

scripts=$(dirname "$0")
# Further options of sbatch for each job, such as "--partition=short".
read -ra small_options <<<"${PYQMC_SMALL_JOB:-}"
read -ra large_options <<<"${PYQMC_LARGE_JOB:-}"

arguments=()
for word; do # in the large job, --fresh would set aside what the small one has prepared
    [[ $word == --fresh ]] || arguments+=("$word")
done

small=$(sbatch --parsable --job-name=pyqmc-prepare "${small_options[@]}" \
    "$scripts/single.sbatch" "$@" --prepare)
small=${small%%;*} # the name of a cluster may follow
echo "$small"
sbatch --parsable --dependency="afterok:$small" --kill-on-invalid-dep=yes "${large_options[@]}" \
    "$scripts/multinode.sbatch" "${arguments[@]}"
