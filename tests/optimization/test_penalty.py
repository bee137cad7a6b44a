"""Overlaps between two functions, and the penalty that keeps a state off the lower ones."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from pyqmc_mpi.optimization import penalty, subspace
from pyqmc_mpi.optimization.derivatives import Differentiator
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.optimization.sampler import fresh_sampler
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs.rehearsal import quiet_context
from pyqmc_mpi.runs.transitions import measure_transition
from pyqmc_mpi.storage.trial_file import read_trial, write_trial
from support.cases import assert_near, molecule, one_slater_function, run, state_of, trial_of
from support.named_states import cas

HELIUM = molecule("He", cas("casci", 2, 2), "none", False, irrep="S", root=2)


def context_of(setup):
    return quiet_context(World(), state_of(setup))


def test_the_overlap_of_two_slater_functions():
    """(2 sqrt(a b) / (a + b))^3, for exponents that differ far more than their samples suit."""
    other = trial_of(one_slater_function("H", 0.2))
    found = measure_transition(context_of(one_slater_function("H", 2.0)), other, 512, 200)
    assert_near(found["overlap"], (2 * np.sqrt(0.4) / 2.2) ** 3, 2e-3)


def mixed_with_the_ground_state(trial, amplitude):
    weights = trial.expansion.weights
    ground = trial.lower[0].trial.expansion
    places = {tuple(pair): k for k, pair in enumerate(np.hstack([ground.up, ground.down]))}
    space = trial.expansion.space
    pairs = np.hstack([trial.expansion.up, trial.expansion.down])
    of_ground = ground.coefficients[[places[tuple(pair)] for pair in pairs]]
    added = np.bincount(space.csf, space.coupling * of_ground[space.determinant])
    mixed = np.sqrt(1 - amplitude**2) * weights + amplitude * added
    return replace(trial, expansion=replace(trial.expansion, weights=mixed)), added


def test_the_projector_holds_the_overlap_and_its_slopes():
    """With orthonormal CSFs, S = w . g, and its slope in weight k is g_k - S w_k."""
    trial, ground = mixed_with_the_ground_state(trial_of(HELIUM), 0.4)
    context = context_of(HELIUM)
    own, lower = (
        fresh_sampler(context, one, 512, k) for k, one in enumerate([trial, trial.lower[0].trial])
    )
    parameters = choose_parameters(trial, ["csf"])
    derivatives = Differentiator(trial, parameters, own.tile)
    (row,) = penalty.Penalty(context, [lower]).projectors(own, derivatives, 400)
    expected = [0.4, *(ground - 0.4 * trial.expansion.weights)[parameters.nodal.csfs]]
    assert row / np.sqrt(penalty.strength(trial.lower[0].gap)) == pytest.approx(expected, abs=0.015)


@pytest.fixture
def polluted(tmp_path):
    """Helium's second root with 0.4 of the first, and the energy that it should return to."""
    trial = mixed_with_the_ground_state(trial_of(HELIUM), 0.4)[0]
    final = tuple(replace(state, is_final=True) for state in trial.lower)
    write_trial(tmp_path / "start.h5", replace(trial, lower=final))
    return {"wavefunction": {"file": str(tmp_path / "start.h5")}}


@pytest.mark.parametrize("variant", ["dense", "subspace", "reconfiguration"])
def test_every_optimiser_takes_the_ground_state_out(polluted, variant, tmp_path):
    method = "reconfiguration" if variant == "reconfiguration" else "linear"
    stage = {"method": method, "parameters": ["csf"], "samples": 600_000, "iterations": 8}
    limit = 0 if variant == "subspace" else 1000
    with patch.multiple(subspace, _MOST_DENSE=limit, _MOST_KEPT_WHOLE=limit):
        results = run(polluted, {"optimize": stage}, folder=tmp_path / "out")
    trial = read_trial(tmp_path / "out" / "wavefunction.h5")
    ground = mixed_with_the_ground_state(trial, 0.0)[1]
    overlap = trial.expansion.weights @ ground / np.linalg.norm(trial.expansion.weights)
    assert abs(overlap) < 0.04
    assert_near(results["overlaps"][0], overlap, 0.01)
    assert not any("collapse" in warning for warning in results["warnings"])


def test_a_collapse_is_named(polluted):
    with patch.object(penalty, "strength", lambda gap: 0.0):
        results = run(polluted, {"optimize": {"parameters": ["csf"], "samples": 50_000}})
    assert abs(results["overlaps"][0]["value"]) > 0.95
    assert any(warning.startswith("collapse: the state has") for warning in results["warnings"])


def test_a_change_of_order_is_named(tmp_path):
    trial = trial_of(HELIUM)
    upper = replace(trial.lower[0], trial=replace(trial, lower=()))
    write_trial(tmp_path / "swapped.h5", replace(trial.lower[0].trial, lower=(upper,)))
    results = run({"wavefunction": {"file": str(tmp_path / "swapped.h5")}}, {"vmc": {"steps": 50}})
    assert any(warning.startswith("change of order") for warning in results["warnings"])
