#!/usr/bin/env bash
# mpirun for a workstation, with the same arguments. It uses the MPI that `make install` chose,
# works as root and with fewer cores than ranks, and stops a run in order.
#
# Open MPI's mpirun answers Ctrl-C and SIGTERM by killing the ranks two seconds later and exiting
# with 1. SIGUSR1 it only passes on. So it runs in a process group of its own, out of the
# terminal's reach, and gets SIGUSR1 in place of the first of those signals.
set -u

PATH=$(cd "$(dirname "$0")/.." && pwd)/.venv/bin:$PATH
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1                    # Open MPI 4
export PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe   # Open MPI 5

set -m
"$(command -v mpirun || echo mpiexec)" "$@" </dev/null &
launcher=$!
set +m

# Signals in quick succession are one request: `make` and `timeout` pass on their own copy.
asked=''
trap 'interrupted=1; : "${asked:=$SECONDS}"
      if ((SECONDS - asked > 1)); then kill -TERM $launcher; else kill -USR1 $launcher; fi' INT TERM HUP
trap 'interrupted=1; kill -USR1 $launcher' USR1

interrupted=1
while ((interrupted)); do # a trap makes `wait` return early
    interrupted=0
    wait "$launcher"
    status=$?
done
exit "$status"
