"""One small real run, and copies of it that stand for other runs."""

import copy
from types import SimpleNamespace

import numpy as np
import pytest

import pyqmc_mpi
from pyqmc_mpi.analyze.__main__ import main
from pyqmc_mpi.storage.checkpoint import peek_checkpoint, save_checkpoint

H2 = {
    "title": r"H₂ </title><script>alert(1)</script> & $\frac{$",
    "seed": 1,
    # Along no axis, so that a cube with its axes mixed up would show it.
    "system": {"units": "bohr", "atoms": [["H", 1, 2, 3], ["H", 1.4, 2.8, 4.1]]},
    "wavefunction": {"orbitals": {"basis": "cc-pvdz"}, "jastrow": "two_body"},
    "observables": {
        "moments": True,
        "radial_density": True,
        "pair_density": True,
        "density_grid": {"spacing": 0.5, "margin": 6},
        "forward_time": 1,
    },
    "stages": [
        {"optimize": {"walkers": 64, "samples": 2000, "iterations": 2}},
        {"vmc": {"walkers": 64, "steps": 811}},
        {"dmc": {"walkers": 64, "timestep": [0.2, 0.1], "steps": 613}},
    ],
}


@pytest.fixture(scope="session")
def h2(tmp_path_factory):
    """The folder of a finished run, which no test may change."""
    folder = tmp_path_factory.mktemp("analyze") / "h2.out"
    pyqmc_mpi.run(H2, folder)
    return folder


@pytest.fixture(scope="session")
def h2_tree(h2):
    return peek_checkpoint(h2)


@pytest.fixture
def tree(h2_tree):
    """That run's state, to be edited."""
    return copy.deepcopy(h2_tree)


@pytest.fixture
def save(tmp_path, monkeypatch):
    """Makes an output folder, in the current directory, from a state."""
    from pyqmc_mpi.parallel.world import World

    monkeypatch.chdir(tmp_path)

    def write(name, tree):
        (tmp_path / name).mkdir()
        save_checkpoint(World(), tmp_path / name, tree, np.zeros((1, 1)))
        return tmp_path / name

    return write


@pytest.fixture
def analyze(capsys):
    def call(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return call
