"""The errors of pure DMC that more steps do not lower."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal

import pyqmc_mpi
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.estimators.window import pocket_error
from pyqmc_mpi.storage.trial_file import write_trial
from pyqmc_mpi.wavefunction.trial import LowerState
from support.cases import assert_near, molecule, one_slater_function, run, trial_of
from support.harness import drive, records, series_bits
from support.inputs import run_of

NODE = 2.15  # bohr; that of hydrogen's 2s state is at 2


def test_the_error_bar_holds_what_a_short_window_leaves():
    stage = {"branching": "none", "window": 2, "timestep": 0.05, "steps": 4000}
    results = run(one_slater_function("H", 0.7), {"dmc": stage | {"weight_factor": "plain"}})
    energy = results["energy"]
    bias = energy["value"] + 0.5
    assert bias > 5 * results["stages"][0]["error_budget"]["sampling"]
    assert 0.2 < bias / energy["error"] < 1.5


@pytest.fixture(scope="module")
def upper_root(tmp_path_factory):
    """The input for Psi = (1 - r / NODE) exp(-r / 2), above hydrogen's ground state."""
    functions = [{"type": "1s", "zeta": 0.5}, {"type": "2s", "zeta": 0.5}]
    slater = {"functions": functions, "up": [[2**0.5, -(24**0.5) / NODE]]}
    trial = trial_of(molecule("H", {"slater": slater}, "none"))
    lower = LowerState(trial_of(one_slater_function("H", 1.0)), 0.375, is_final=True)
    path = tmp_path_factory.mktemp("root") / "wavefunction.h5"
    write_trial(path, replace(trial, lower=(lower,)))
    return {"wavefunction": {"file": str(path)}}


def pocket(inner, outer):
    """Its fixed-node energy, and its integral of Psi^2."""
    r, step = np.linspace(inner, outer, 8000, retstep=True)
    r = r[1:-1]
    beside = np.full(len(r) - 1, -0.5 / step**2)
    (energy,), _ = eigh_tridiagonal(1 / step**2 - 1 / r, beside, select="i", select_range=(0, 0))
    return energy, step * np.sum((r * (1 - r / NODE) * np.exp(-r / 2)) ** 2)


def test_each_pocket_keeps_its_share_however_long_the_window(upper_root, tmp_path):
    """Plain weights over this window would move the energy down by 5 mHa."""
    energies, shares = np.transpose([pocket(0, NODE), pocket(NODE, 60)])
    mean = np.average(energies, weights=shares)
    spread = np.sqrt(np.average((energies - mean) ** 2, weights=shares))
    stage = {"branching": "none", "window": 20, "walkers": 2048, "timestep": 0.04, "steps": 5000}
    results = run(upper_root, {"dmc": stage}, folder=tmp_path)
    assert_near(results["energy"], mean, 6e-4)
    (record,) = map(Record.from_tree, records(tmp_path))
    assert pocket_error(record) == pytest.approx(spread / np.sqrt(2048), rel=0.3)
    assert results["energy"]["error"] > pocket_error(record)


def test_pockets_keep_their_bits_across_ranks_and_a_stop(upper_root, tmp_path):
    stage = {"branching": "none", "window": 1, "walkers": 21, "timestep": 0.05, "steps": 150}
    data = run_of(upper_root, {"dmc": stage | {"warmup": 10}})
    pyqmc_mpi.run(data, tmp_path / "one")
    (report,) = drive(3, [{"input": data, "output": tmp_path / "three", "stop": [0, 0, 90]}])
    assert report["status"] == "stopped"
    pyqmc_mpi.run(data, tmp_path / "three")
    assert series_bits(tmp_path / "one") == series_bits(tmp_path / "three")
    first, second = (records(tmp_path / name)[0]["window_sums"] for name in ("one", "three"))
    assert first.all() and (first == second).all()
