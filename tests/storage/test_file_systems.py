"""Folders on which MPI-IO would hang, abort or crash, each with its fault imitated."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
import trexio
from pyscf import gto

from formats.test_import import write_trexio
from pyqmc_mpi import run
from support.harness import differences, exits_with, program, with_own_mounts, write_input
from support.inputs import HE, dmc, run_of, vmc
from support.launch import ROOT, mpirun, python

SHORT = run_of(HE, vmc(), dmc())
LONGER = run_of(HE, vmc(), dmc(steps=120))
ROMIO = {"OMPI_MCA_io": "^ompio"}


@pytest.fixture(autouse=True)
def parallel_hdf5(require):
    require(h5py.get_config().mpi, "h5py with the mpio driver")


@pytest.fixture
def without_locks(require, tmp_path):
    """The variables with which no file in the test's folder can be locked."""
    require(shutil.which("cc"), "a C compiler")
    library = tmp_path / "no_locks.so"
    source = ROOT / "tests/support/no_locks.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return {"LD_PRELOAD": str(library), "NO_LOCKS_IN": str(tmp_path)}


def assert_streamed_from_the_start(launch, folder, cause, tmp_path):
    """`launch(path)` runs an input into `folder`: a short one, and then a longer one."""
    for settings in SHORT, LONGER:
        log = launch(write_input(tmp_path / "run.yaml", settings)).stdout
        before_the_first_step = log.partition("Output:")[0]
        assert "streamed through rank 0" in before_the_first_step and cause in log, log
    assert "Resuming" in log
    run(LONGER, tmp_path / "whole")
    assert differences(tmp_path / "whole", folder) == []


def test_a_sound_folder_is_written_in_parallel(tmp_path):
    log = exits_with(0, 2, program(write_input(tmp_path / "run.yaml", SHORT))).stdout
    assert "written in parallel" in log and "streamed" not in log


def test_a_folder_that_one_rank_cannot_see(tmp_path):
    (folder := tmp_path / "out").mkdir()

    def launch(path):
        command = program(path, "--output", folder)
        blind = with_own_mounts('mount -t tmpfs none "$0" && exec "$@"', folder, *command)
        return exits_with(0, None, [mpirun(), "-n", "1", *command, ":", "-n", "1", *blind])

    assert_streamed_from_the_start(launch, folder, "cannot see the folder", tmp_path)


def test_romio_in_a_folder_without_locks(tmp_path, without_locks):
    def launch(path):
        return exits_with(0, 2, program(path), env=without_locks | ROMIO)

    assert_streamed_from_the_start(launch, tmp_path / "run.out", "no file locks", tmp_path)


def test_a_long_path(tmp_path):
    folder = tmp_path / ("x" * (233 - len(str(tmp_path))))

    def launch(path):
        return exits_with(0, 2, program(path, "--output", folder))

    assert_streamed_from_the_start(launch, folder, "too long", tmp_path)


@pytest.mark.parametrize("kind", ["wave function", "TREXIO"])
def test_hdf5_files_are_read_without_locks(tmp_path, without_locks, kind):
    if kind == "TREXIO":
        file = tmp_path / "h2.h5"
        solver = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0).RHF().run()
        occupied = np.array([[1, 1]])
        write_trexio(file, trexio.TREXIO_HDF5, solver.mol, solver.mo_coeff, occupied, [1.0])
        setup = {"wavefunction": {"orbitals": {"file": str(file)}}}
    else:
        run(run_of(HE, vmc()), tmp_path / "first")
        file = tmp_path / "first/wavefunction.h5"
        setup = {"wavefunction": {"file": str(file)}}
    plain_reading = python("-c", "import h5py, sys; h5py.File(sys.argv[1])", file)
    assert "524" in exits_with(1, None, plain_reading, env=without_locks).stderr
    path = write_input(tmp_path / "run.yaml", run_of(setup, vmc()))
    exits_with(0, None, program(path), env=without_locks)
    run(path, tmp_path / "locked")
    assert differences(tmp_path / "locked", tmp_path / "run.out") == []
