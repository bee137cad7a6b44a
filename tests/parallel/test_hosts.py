"""A job on three hosts, where this machine allows network namespaces."""

import pytest

from pyqmc_mpi.simd.cache import lasting_folders
from support import hosts
from support.launch import OLDEST, mpirun, run_mpi
from validation.hosts import three_hosts


@pytest.mark.parametrize("mpi", ["Open MPI", "MPICH"])
def test_three_hosts_give_the_bits_of_one_rank_and_may_lose_one(mpi, require):
    if not hosts.are_possible():
        pytest.skip("needs iproute2, and the right to make network namespaces")
    if mpi == "MPICH":
        require((OLDEST / "mpirun").exists(), "scripts/install_oldest.sh")
    else:
        require("Open MPI" in run_mpi(None, [mpirun(), "--version"]).stdout, "Open MPI")
    for row in three_hosts(mpi, lost=hosts.NAMES[-1], cache=lasting_folders()[0]):
        assert row.passed, row
