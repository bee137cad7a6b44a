"""Stretched bonds: electrons cross between fragments, and the optimiser is not led astray."""

from dataclasses import replace

import numpy as np
import pytest

import pyqmc_mpi
from pyqmc_mpi.drivers.context import plain_propagator, sweep
from pyqmc_mpi.optimization.comparison import Reweighted
from pyqmc_mpi.optimization.driver import Optimization
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.proposals.transfer import has_distant_fragments
from pyqmc_mpi.sampling.walkers import positions_of, walkers_at
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.trial_file import read_trial
from support.cases import assert_near, diatomic, molecule, run, tile_of, trial_of

H2 = molecule(diatomic("H", "H", 12.0))


def test_transfers_give_each_fragment_its_share():
    """All start on the left, in an orbital that has 1/5 of its weight on the right."""
    functions = [{"type": "1s", "zeta": 1.0, "atom": 1}, {"type": "1s", "zeta": 2.0, "atom": 2}]
    slater = {"functions": functions, "up": [[2.0, 1.0]]}
    trial = trial_of(molecule(diatomic("H", "H", 40.0), {"slater": slater}, "none"))
    start = np.random.default_rng(0).standard_normal((20000, 2, 3)) + [0, 0, -20]
    walkers = walkers_at(start)
    sweep(plain_propagator(tile_of(trial), trial), walkers, 1, 150)
    points = positions_of(walkers, 2).reshape(-1, 3)
    right = points[points[:, 2] > 0]
    assert len(right) / len(points) == pytest.approx(0.2, abs=0.007)  # 3.5 standard errors
    assert np.linalg.norm(right - [0, 0, 20], axis=1).mean() == pytest.approx(0.75, abs=0.017)


@pytest.mark.parametrize(("spacings", "distant"), [((4, 4, 4), False), ((2, 7, 2), True)])
def test_only_a_gap_calls_for_transfers(spacings, distant):
    atoms = [["H", 0, 0, z] for z in np.cumsum([0, *spacings]).tolist()]
    assert has_distant_fragments(trial_of(molecule(atoms, "sto-3g", "none")).system) == distant


def test_unattended_hydrogen_dissociates(tmp_path):
    results = pyqmc_mpi.run({"system": H2["system"], "seed": 1}, tmp_path)
    vmc = run({"wavefunction": {"file": str(tmp_path / "wavefunction.h5")}}, {"vmc": {}})
    assert_near(vmc["energy"], -1.0, 3e-4, 2e-3)  # above by its basis
    assert_near(results["energy"], -1.000003, 1e-3)
    assert results["stages"][0]["converged"]
    other_spin, instability = results["warnings"]  # both on the determinant, and none on the run
    assert "the triplet 3Sigma_u+ is lower than this singlet" in other_spin
    assert "One restricted determinant describes this system badly" in instability


@pytest.fixture
def misled(monkeypatch):
    """In the third iteration a ruinous step is proposed, and reweighting praises it."""
    line_search = Optimization._line_search

    def praised(self, sampler, found):
        changes, comparison = line_search(self, sampler, found)
        if len(self.progress.iterations) != 2:
            return changes, comparison
        ruinous = 3 * np.random.default_rng(0).standard_normal(self.parameters.count)
        return [ruinous], replace(comparison, others=[Reweighted(Estimate(0.1, 0.001), 1.0, 1.0)])

    monkeypatch.setattr(Optimization, "_line_search", praised)


def test_a_step_that_fails_on_its_own_samples_is_not_taken(misled):
    stage = {"optimize": {"samples": 30_000, "iterations": 3}}
    optimisation, vmc = run(H2, stage, {"vmc": {"steps": 200}})["stages"]
    last = optimisation["iterations"][-1]
    assert (last["accepted"], last["rejected_steps"]) == (False, 1)
    assert vmc["energy"]["value"] < -0.98


def test_a_bad_step_that_slips_through_is_undone(misled, monkeypatch):
    monkeypatch.setattr("pyqmc_mpi.optimization.driver._holds", lambda *_: True)
    stage = {"optimize": {"samples": 30_000, "iterations": 4}}
    optimisation, vmc = run(H2, stage, {"vmc": {"steps": 200}})["stages"]
    bad, undone = optimisation["iterations"][2:]
    assert bad["accepted"] and bad["energy"]["value"] > -0.9
    assert undone["undone_steps"] == 1 and vmc["energy"]["value"] < -0.98


def test_steps_that_are_lost_in_noise_are_a_stall_and_no_minimum():
    results = run(molecule("Be", "cc-pvtz"), {"optimize": {"walkers": 16, "samples": 32}})
    assert not results["stages"][0]["converged"]
    assert any("stalled" in warning for warning in results["warnings"])


def test_no_peak_is_raised_where_the_samples_never_go(tmp_path):
    """Three electrons on hydrogen, beside two on each atom. Without a peak the gap is 4.6."""
    run(molecule(diatomic("Li", "H", 5.3), spin=0), {"optimize": {}}, seed=13, folder=tmp_path)
    tile = tile_of(read_trial(tmp_path / "wavefunction.h5"))
    rng = np.random.default_rng(0)
    cloud = rng.standard_normal((4000, 4, 3)) * rng.uniform(0.05, 1.2, (4000, 4, 1))
    usual, crowded = (
        evaluate(tile, walkers_at(cloud + np.outer(sides, [0, 0, 2.65]))).logarithm.max()
        for sides in ([-1, 1, -1, 1], [-1, 1, 1, 1])
    )
    assert usual - crowded > 4
