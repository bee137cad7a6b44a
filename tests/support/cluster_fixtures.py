"""Fixtures for the tests of checkpoints, signals and SLURM."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import pytest

from support import private_slurm
from support.launch import python


@pytest.fixture(scope="session")
def slurm(require, tmp_path_factory) -> Iterator[private_slurm.Slurm]:
    """A running private SLURM with one node of 8 CPUs, whatever the machine has."""
    require(private_slurm.is_installed(), "slurmctld, slurmd and sbatch")
    address = private_slurm.loopback_address()
    require(address, "a host name that resolves to a loopback address")
    cluster = private_slurm.Slurm(tmp_path_factory.mktemp("slurm"), address)
    try:
        cluster.start()
        yield cluster
    finally:
        cluster.stop()


@pytest.fixture(params=["parallel", "streamed"])
def writer(request, require) -> dict[str, str]:
    """The environment that selects each checkpoint writer in turn."""
    if request.param == "parallel":
        require(h5py.get_config().mpi, "h5py with the mpio driver")
    return {"PYQMC_MPI_WRITER": request.param}


@pytest.fixture(scope="session")
def scenario() -> Callable[..., list[str]]:
    """`scenario(name, *arguments)` is the command that runs a function of scenarios.py.

    Under `-m mpi4py` a failed assertion on one rank ends the job at once.
    """
    return partial(python, "-m", "mpi4py", Path(__file__).with_name("scenarios.py"))
