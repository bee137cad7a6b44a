"""The noise that an optimisation leaves in the parameters, and what feels it."""

from dataclasses import replace

import numpy as np
import pytest

import pyqmc_mpi
from pyqmc_mpi.optimization.derivatives import Differentiator
from pyqmc_mpi.optimization.localization_response import LocalityEvaluator, SignFlipEvaluator
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.storage.trial_file import read_trial, write_trial
from support.cases import diatomic, molecule, run, sample_of, shaken, state_of, tile_of, trial_of
from support.harness import differences, drive, records
from support.inputs import dmc, run_of
from support.trial_functions import CASES

BERYLLIUM = molecule("Be", "ccecp-cc-pvdz", "two_body", ecp="ccecp")
HYDROGEN = molecule(diatomic("H", "H", 1.3), "cc-pvdz", "two_body")


@pytest.mark.parametrize(
    ("kind", "without_jastrow"),
    [
        (SignFlipEvaluator, {"jastrow_where_positive": False}),
        (LocalityEvaluator, {"with_jastrow": False}),
    ],
)
def test_the_localised_potential_has_these_derivatives(kind, without_jastrow):
    """It is what a scheme has more than its determinant form."""
    trial = shaken(trial_of(CASES["cut_off_ecp"]), 0.03)
    parameters = choose_parameters(trial, ["jastrow"])
    walkers = sample_of(trial, 8)
    direction = np.random.default_rng(0).standard_normal(parameters.count)

    def localised(length):
        moved = parameters.apply(trial, length * direction)
        full, part = (evaluate(tile_of(moved, **how), walkers, 3) for how in ({}, without_jastrow))
        return full.energy - part.energy

    slopes = Differentiator(trial, parameters, tile_of(trial), kind)(walkers, 3).of_energy
    assert abs(slopes @ direction).max() > 0.01
    expected = (localised(1e-5) - localised(-1e-5)) / 2e-5
    assert slopes @ direction == pytest.approx(expected, abs=1e-7)


def test_the_error_of_vmc_forces_holds_the_scatter_among_optimisations():
    """The optimiser has so few samples that its noise is most of the error."""
    stages = (
        {"optimize": {"samples": 1500, "walkers": 256}},
        {"vmc": {"walkers": 512, "steps": 500}},
    )
    found = [run(HYDROGEN, *stages, seed=seed, compute="forces")["forces"] for seed in range(6)]
    values, errors = (np.array([one[key][1][2] for one in found]) for key in ("value", "error"))
    assert errors.min() > 1.8e-3, "sampling alone gives 1.4e-3"
    assert 0.3 < values.std(ddof=1) / errors.mean() < 1.6


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    """A stored function whose noise is made large, so that a short DMC can measure its effect."""
    folder = tmp_path_factory.mktemp("noisy")
    run(BERYLLIUM, {"optimize": {"samples": 2000, "iterations": 3, "walkers": 128}}, folder=folder)
    trial = read_trial(folder / "wavefunction.h5")
    poor = shaken(trial, 0.3)
    noise = 0.3 * np.random.default_rng(0).standard_normal((1, trial.jastrow_noise.shape[1]))
    write_trial(folder / "noisy.h5", replace(poor, jastrow_noise=noise))
    return {"wavefunction": {"file": str(folder / "noisy.h5")}}


def test_only_a_scheme_that_feels_the_jastrow_factor_counts_its_noise(noisy):
    stage = {"walkers": 256, "timestep": 0.1, "steps": 2400}
    schemes = "tmoves", "determinant_tmoves"
    felt, unfelt = run(noisy, *({"dmc": stage | {"localization": s}} for s in schemes))["stages"]
    budget = felt["error_budget"]
    assert budget["jastrow"] > 0
    assert felt["energy"]["error"] == pytest.approx(np.hypot(budget["sampling"], budget["jastrow"]))
    assert "error_budget" not in unfelt


def test_its_effect_has_the_same_bits_across_ranks_and_a_stop(noisy, tmp_path):
    data = run_of(noisy, dmc(timestep=0.1, steps=900))
    pyqmc_mpi.run(data, tmp_path / "one")
    (report,) = drive(3, [{"input": data, "output": tmp_path / "three", "stop": [0, 0, 500]}])
    assert report["status"] == "stopped"
    pyqmc_mpi.run(data, tmp_path / "three")
    assert differences(tmp_path / "one", tmp_path / "three") == []
    first, second = (records(tmp_path / name)[0]["jastrow_changes"] for name in ("one", "three"))
    assert first.all() and (first == second).all()


@pytest.mark.parametrize(
    ("keys", "samples"),
    [
        ({"target_error": 1e-3}, 150_000),
        ({"target_error": 1e-5}, 12_000_000),
        ({"target_error": 1e-5, "localization": "determinant_tmoves"}, 200_000),
        ({"steps": 10}, None),
    ],
)
def test_the_optimisers_samples_follow_the_target(keys, samples):
    state = state_of(BERYLLIUM | {"stages": ["optimize", {"dmc": keys | {"walkers": 64}}]})
    assert state.resolved.stages[0].samples == samples
