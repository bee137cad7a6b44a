"""A solid's plane waves are stored once, apart from its checkpoints, and stay on rank 0."""

import pickle
import shutil
from unittest.mock import patch

import h5py
import pytest
import yaml

import pyqmc_mpi
from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.storage import trial_file
from pyqmc_mpi.storage.orbital_file import ORBITALS_NAME
from pyqmc_mpi.storage.trial_file import WAVEFUNCTION_NAME, read_trial, write_trial
from support.harness import differences, run_in_pieces
from support.launch import python, run_mpi
from support.plane_waves import hybrid_solid

STEPS = {"walkers": 20, "warmup": 10}
OPTIMIZE = {"optimize": {"walkers": 32, "samples": 512, "iterations": 1}}


def data_for(path, *stages):
    return {"wavefunction": {"file": str(path)}, "stages": list(stages), "seed": 1}


def vmc(steps):
    return {"vmc": STEPS | {"steps": steps}}


@pytest.fixture(scope="module")
def function(tmp_path_factory):
    path = tmp_path_factory.mktemp("function") / "solid.h5"
    write_trial(path, hybrid_solid())
    return path


@pytest.fixture(scope="module")
def finished(function):
    pyqmc_mpi.run(data_for(function, OPTIMIZE, vmc(20)), function.with_name("run"))
    return function.with_name("run")


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def test_neither_a_checkpoint_nor_a_pickle_holds_them(finished):
    bloch = read_trial(finished / WAVEFUNCTION_NAME).expansion.bloch
    assert bloch.holding(bloch.amplitudes).digest == hybrid_solid().expansion.bloch.digest
    assert len(pickle.dumps(bloch)) < bloch.held_bytes / 50
    names = []
    with h5py.File(finished / "checkpoint.h5") as file:
        file.visit(names.append)
    assert "tree/trial/expansion/bloch/grid" in names
    assert not any("amplitudes" in name for name in names)


def test_a_file_is_written_only_when_its_function_is_new(function, tmp_path):
    with patch.object(trial_file, "replacing", wraps=trial_file.replacing) as writing:
        pyqmc_mpi.run(data_for(function, vmc(10), vmc(10), vmc(10)), tmp_path)
    assert [call.args[0].name for call in writing.mock_calls] == [ORBITALS_NAME, WAVEFUNCTION_NAME]


@pytest.mark.parametrize("name", [ORBITALS_NAME, WAVEFUNCTION_NAME])
def test_either_file_restores_the_other(function, folder, tmp_path, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:-9000])
    longer = data_for(function, OPTIMIZE, vmc(40))
    pyqmc_mpi.run(longer, folder)
    pyqmc_mpi.run(longer, tmp_path / "whole")
    assert not differences(folder, tmp_path / "whole")
    assert read_trial(folder / name).expansion.bloch.held_bytes > 0


def test_the_orbitals_of_another_run_are_not_taken_for_lost_ones(function, folder, tmp_path):
    (folder / WAVEFUNCTION_NAME).unlink()
    write_trial(folder / ORBITALS_NAME, hybrid_solid((0.5, 0, 0.5)))
    with pytest.raises(RunError, match="are lost"):
        pyqmc_mpi.run(data_for(function, OPTIMIZE, vmc(40)), folder)
    with pytest.raises(InputError, match=r"start_from.*are lost"):
        pyqmc_mpi.run({"start_from": str(folder), "stages": [vmc(10)]}, tmp_path / "child")


def test_a_run_that_starts_from_another_keeps_them_itself(folder, tmp_path):
    pyqmc_mpi.run({"start_from": str(folder), "stages": [vmc(10)]}, tmp_path / "child")
    shutil.rmtree(folder)
    results = pyqmc_mpi.run({"start_from": str(folder), "stages": [vmc(20)]}, tmp_path / "child")
    assert results["stages"][0]["steps"] == 20
    assert results["splines"]["precision"] == "single" and results["splines"]["spheres"]["radii"]


def test_what_a_kill_before_the_first_checkpoint_leaves_is_replaced(function, tmp_path):
    write_trial(tmp_path / ORBITALS_NAME, hybrid_solid((0.5, 0, 0.5)))
    pyqmc_mpi.run(data_for(function, vmc(10)), tmp_path)
    assert read_trial(tmp_path / ORBITALS_NAME).expansion.bloch.is_complex


def test_three_ranks_resume_with_the_bits_of_one(function, folder, tmp_path):
    data = data_for(function, OPTIMIZE, vmc(20), {"dmc": STEPS | {"timestep": 0.1, "steps": 60}})
    on_three = shutil.copytree(folder, tmp_path / "in.out")
    assert run_in_pieces(data, folder, 5, "energy")[1] > 1
    (tmp_path / "in.yaml").write_text(yaml.safe_dump(data))
    done = run_mpi(3, python("-m", "pyqmc_mpi", tmp_path / "in.yaml"))
    assert done.returncode == 0, done.stderr
    assert not differences(folder, on_three)
