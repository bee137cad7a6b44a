"""Large expansions: active rotations, the linear method in a subspace, and what is stored."""

import itertools
from dataclasses import replace
from unittest.mock import patch

import h5py
import numpy as np
import pytest

from pyqmc_mpi.optimization import krylov, subspace
from pyqmc_mpi.optimization.derivatives import Derivatives, Differentiator
from pyqmc_mpi.optimization.krylov import KrylovSearch
from pyqmc_mpi.optimization.leverage import LeverageSampling, damped
from pyqmc_mpi.optimization.linear import LinearMethod
from pyqmc_mpi.optimization.parameters import Parameters, choose_parameters
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from pyqmc_mpi.storage.trial_file import write_trial
from pyqmc_mpi.wavefunction import csf_space
from pyqmc_mpi.wavefunction.determinants.parameters import DeterminantParameters
from support.cases import molecule, run, sample_of, tile_of, trial_of
from support.harness import differences, drive
from support.inputs import run_of

HYDROGENS = [["H", 0, 0, 0], ["H", 1.6, 0.1, 0], ["H", 0.2, 2.6, 0.3], ["H", 1.5, 2.9, 1.1]]
KINDS = ["jastrow", "csf", "orbitals"]


def four_in_four(threshold):
    active = {"electrons": 4, "orbitals": 4}
    orbitals = {"basis": "6-31g", "method": "casci", "active_space": active, "threshold": threshold}
    return trial_of(molecule(HYDROGENS, orbitals))


def independent_directions(trial, parameters, walkers):
    table = Differentiator(trial, parameters, tile_of(trial))(walkers, 1).logarithmic
    return np.linalg.matrix_rank(np.column_stack([np.ones(len(table)), table]), rtol=1e-9)


@pytest.mark.parametrize("threshold", [1e-9, 0.003, 0.01, 0.02, 0.05])
def test_a_rotation_is_left_out_only_if_the_weights_can_do_the_same(threshold):
    trial = four_in_four(threshold)
    chosen = choose_parameters(trial, ["csf", "orbitals"])
    every = np.array([(0, *pair) for pair in itertools.combinations(range(8), 2)])
    all_pairs = replace(chosen.nodal, rotations=every, angles=np.arange(len(every)))
    walkers = sample_of(trial, 128)
    found, most = (
        independent_directions(trial, one, walkers)
        for one in (chosen, replace(chosen, nodal=all_pairs))
    )
    assert found == most
    has_active_pairs = (chosen.nodal.rotations[:, 1:] < 4).all(axis=1).any()
    assert has_active_pairs == (len(trial.expansion.weights) < 20)


def model_sample(random, jastrow, others, count):
    """Correlated derivatives, with <O_p dE_L/dq> positive definite, and a small gradient."""
    size = jastrow + others
    mixing = np.eye(size) + 0.3 * random.standard_normal((size, size)) / np.sqrt(size)
    independent = random.standard_normal((count, size))
    slopes = 1e-4 * random.standard_normal(size)
    stiffness = random.uniform(1, 3, size)
    energy = independent @ slopes - 1.0
    return Derivatives(
        energy, np.ones(count), independent @ mixing, independent * stiffness @ mixing
    )


def model_parameters(jastrow):
    rotations = np.zeros((150, 3), dtype=np.int64)
    return Parameters(
        [], jastrow, DeterminantParameters(np.arange(150), rotations, np.arange(150), [])
    )


def dense_and_subspace(jastrow, share):
    """The candidates of both, from the same samples."""
    parameters = model_parameters(jastrow)
    sample = model_sample(np.random.default_rng(0), jastrow, 300, 6000)
    search = KrylovSearch(World(), parameters, share, 6000)
    search.add(sample)
    found = subspace.spanned_by(search.directions(), parameters)
    assert found.count == jastrow + 2 * krylov.KRYLOV_VECTORS
    dense = LinearMethod(World(), parameters, share)
    small = subspace.SubspaceLinearMethod(World(), found, share)
    dense.add(sample)
    small.add(sample)
    return dense.candidates(), small.candidates()


def test_the_subspace_holds_the_step_of_the_dense_method():
    dense, small = (found.changes[0] for found in dense_and_subspace(jastrow=0, share=0.0))
    assert np.linalg.norm(small - dense) < 0.01 * np.linalg.norm(dense)


def test_beside_a_jastrow_factor_it_promises_the_gain_of_the_dense_method():
    dense, small = dense_and_subspace(jastrow=10, share=0.02)
    assert small.predicted_gain == pytest.approx(dense.predicted_gain, rel=0.01)


def test_a_few_samples_of_high_leverage_do_not_decide_the_gradient():
    parameters = model_parameters(jastrow=0)
    plain = model_sample(np.random.default_rng(0), 0, 300, 6000)
    factors = np.where(np.arange(6000) < 3, 100.0, 1.0)
    spoilt = replace(
        plain,
        energy=(plain.energy + 1) * factors - 1,
        logarithmic=plain.logarithmic * factors[:, None],
    )
    spoilt.energy[:3] -= 0.1

    def first_direction(sample):
        search = KrylovSearch(World(), parameters, 0.0, 6000)
        search.add(sample)
        direction = search.directions()[:, 0]
        return direction / np.linalg.norm(direction)

    right = first_direction(plain)
    assert first_direction(spoilt) @ right < 0.3
    assert first_direction(damped(spoilt, parameters, 6000)) @ right > 0.9


def test_the_picked_samples_stand_for_all_and_hold_every_outlier():
    leverages = np.random.default_rng(0).pareto(1.5, 100_000)
    weights = 1 / (1 + leverages / 100)
    picker = LeverageSampling(0.1)
    counts = np.concatenate([picker.pick(part) for part in np.array_split(weights, 3000)])
    assert 0.08 < np.count_nonzero(counts) / len(counts) < 0.11
    assert (counts[1000:][leverages[1000:] > 30] == 1).all()
    assert counts @ weights == pytest.approx(weights.sum(), rel=0.05)
    assert counts @ (weights * leverages) == pytest.approx(weights @ leverages, rel=0.02)
    assert (LeverageSampling(1.0).pick(weights) == 1).all()


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Over a thousand parameters, with weights that are half of what they should be."""
    orbitals = {"basis": "cc-pvdz", "method": "sci", "threshold": 1e-4}
    trial = trial_of(molecule(HYDROGENS, orbitals, "two_body"))
    assert subspace.is_large(choose_parameters(trial, KINDS))
    weights = trial.expansion.weights * np.where(np.arange(len(trial.expansion.weights)), -0.5, 1)
    path = tmp_path_factory.mktemp("large") / "trial.h5"
    write_trial(path, replace(trial, expansion=replace(trial.expansion, weights=weights)))
    return {"wavefunction": {"file": str(path)}}


def test_a_large_optimisation_plans_and_stores_its_determinants_once(large, tmp_path):
    stage = {"optimize": {"parameters": KINDS, "samples": 2000, "iterations": 2}}
    with patch.object(csf_space, "plan_spins", wraps=csf_space.plan_spins) as planner:
        run(large, stage, {"vmc": {"steps": 10}}, folder=tmp_path)
    assert planner.call_count == 1
    names = []
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        file.visit(names.append)
    assert sum(name.endswith("/pairs") for name in names) == 1
    assert sum(name.endswith("expansion/weights") for name in names) == 2


def test_it_resumes_to_the_same_bits_on_three_ranks_of_which_one_is_empty(large, tmp_path):
    keys = {"parameters": KINDS, "walkers": 2, "samples": 2000, "iterations": 2}
    task = {"input": run_of(large, {"optimize": keys}), "output": tmp_path / "stopped"}
    reports = drive(3, [task | {"stop": [0, 1, 0]}, task, task | {"output": tmp_path / "whole"}])
    assert [report["status"] for report in reports] == ["stopped", "finished", "finished"]
    assert differences(tmp_path / "whole", tmp_path / "stopped") == []
    assert peek_checkpoint(tmp_path / "whole")["stages"][0]["path"]
