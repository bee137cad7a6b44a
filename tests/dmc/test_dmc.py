"""DMC reaches the right energy by every route, and says so when it cannot."""

import numpy as np
import pytest

from pyqmc_mpi import RunError, load_results
from pyqmc_mpi.sampling.evaluator import evaluate
from support.cases import (
    HELIUM_ENERGY,
    WATER,
    assert_near,
    diatomic,
    difference,
    example,
    molecule,
    one_slater_function,
    pade,
    run,
    tile_of,
    trial_of,
)

HELIUM = one_slater_function("He", 2.0, pade(0.15))  # its VMC energy is 25 mHa too high
ECP_WATER = molecule(WATER, "ccecp-cc-pvdz", "none", ecp="ccecp")


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"branch_interval": 1},
        {"branching": "integer"},
        {"branching": "reconfiguration"},
        {"branching": "none", "steps": 16000},
        {"green_function": "plain"},
        {"moves": "all_electrons"},
        {"weight_factor": "erf"},
        {"weight_factor": "unr"},
    ],
    ids=str,
)
def test_every_variant_projects_helium_onto_its_ground_state(keys):
    """The allowance is for the time step, whose error differs between the variants."""
    (stage,) = run(HELIUM, {"dmc": {"timestep": 0.02, "steps": 8000} | keys})["stages"]
    assert_near(stage["energy"], HELIUM_ENERGY, 1e-3, 5e-4)
    assert_near(stage["growth_energy"], HELIUM_ENERGY, 1.5e-3, 5e-4)


def test_li2_gives_its_fixed_node_energy_if_walkers_may_cross_nodes():
    """`make validate` has the default, which rejects such moves."""
    stage = {"dmc": {"timestep": 0.02, "steps": 8000, "node_crossing": "allow"}}
    assert_near(run(example("li2_unr"), stage)["energy"], -14.9895, 1e-3, 5e-4)


def test_rejected_crossings_keep_every_walker_in_its_pocket(tmp_path):
    from pyqmc_mpi.parallel.world import World
    from pyqmc_mpi.storage.checkpoint import load_checkpoint

    def changed_signs(crossing):
        keys = {"timestep": 0.2, "steps": 2000, "branching": "none", "window": 0.2, "walkers": 64}
        folder = tmp_path / crossing
        run(
            example("li2_unr"),
            {"vmc": {"walkers": 64, "steps": 1}},
            {"dmc": keys | {"node_crossing": crossing}},
            folder=folder,
        )
        table = load_checkpoint(World(), folder).walkers[:, 1:].copy()
        before, after = evaluate(tile_of(trial_of(example("li2_unr"))), table).sign.reshape(2, 64)
        return np.count_nonzero(before != after)

    assert changed_signs("reject") == 0 and changed_signs("allow") > 10


@pytest.mark.parametrize(
    ("keys", "variable"),
    [
        ({"timestep": [0.04, 0.02, 0.01]}, "timestep"),
        ({"timestep": 0.02, "walkers": [128, 256, 512]}, "inverse_walkers"),
    ],
)
def test_a_list_is_extrapolated_to_the_target_error(keys, variable):
    results = run(HELIUM, {"dmc": keys | {"target_error": 1.5e-3}})
    (fit,) = results["extrapolations"]
    assert (fit["variable"], fit["energy"], len(results["stages"])) == (
        variable,
        results["energy"],
        3,
    )
    assert_near(results["energy"], HELIUM_ENERGY, 1.5e-3)


def test_a_small_time_step_gives_one_energy_alone_and_after_a_large_one():
    small = {"dmc": {"timestep": 0.02, "steps": 6000}}
    after = run(HELIUM, {"dmc": {"timestep": 0.5, "steps": 100}}, small)["energy"]
    assert_near(difference(after, run(HELIUM, small, seed=2)["energy"]), 0, 1.5e-3)


def test_bare_beryllium_settles_after_two_warm_up_steps():
    short = {"warmup": 2}
    stages = (
        {"vmc": short | {"steps": 1}},
        {"dmc": short | {"timestep": 0.01, "steps": 10000, "walkers": 512}},
    )
    results = run(molecule("Be", "cc-pvtz", "none"), *stages)
    assert_near(results["energy"], -14.6572, 4e-3, 2e-3)
    assert results["stages"][-1]["walker_sweeps"] / 10000 == pytest.approx(512, rel=0.2)


def test_the_bias_of_population_control_is_undone():
    """H with exponent 0.6 and 4 walkers. The allowance is for the time step and the window."""
    keys = {"timestep": 0.02, "steps": 800000, "walkers": 4, "branch_interval": 16}
    (stage,) = run(one_slater_function("H", 0.6), {"dmc": keys})["stages"]
    correction = stage["population_control"]["correction"]
    assert correction["value"] < -4 * correction["error"]
    assert stage["energy"]["value"] - correction["value"] > -0.5 + 5 * stage["energy"]["error"]
    assert_near(stage["energy"], -0.5, 3e-3, 1e-3)


def test_a_clamped_weight_is_reported_as_a_bias():
    keys = {"timestep": 0.2, "steps": 200, "weight_factor": "plain", "walkers": 256}
    results = run(one_slater_function("He", 1.5), {"dmc": keys})
    assert any("limit" in warning and "biased" in warning for warning in results["warnings"])


def test_a_short_run_says_that_its_error_bar_is_not_to_be_trusted():
    results = run(HELIUM, {"dmc": {"timestep": 0.001, "steps": 60, "walkers": 16, "warmup": 0}})
    assert any("run more steps" in warning for warning in results["warnings"])


WILD = {"walkers": 64, "timestep": 5.0, "green_function": "plain", "branch_interval": 50}


@pytest.mark.parametrize(
    ("symbol", "charge", "zeta", "keys", "diagnosis"),
    [
        ("He", 0, 0.5, {"walkers": 1, "branching": "integer", "timestep": 0.1}, "died out"),
        ("He", 0, 0.5, WILD, "total weight vanished"),
        ("Be", 2, 1.0, WILD, "exploded"),
    ],
)
def test_a_lost_population_stops_the_run_and_keeps_the_checkpoint(
    symbol, charge, zeta, keys, diagnosis, tmp_path
):
    setup = one_slater_function(symbol, zeta)
    vmc = {"vmc": {"steps": 50}}
    setup["system"]["charge"] = charge
    with pytest.raises(RunError, match=diagnosis):
        run(setup, vmc, {"dmc": keys | {"steps": 5000}}, folder=tmp_path)
    failed = load_results(tmp_path)
    assert (failed["status"], failed["energy"]) == ("failed", None)
    mended = run(setup, vmc, {"dmc": {"timestep": 0.01, "steps": 10, "warmup": 0}}, folder=tmp_path)
    assert mended["stages"][0]["energy"] == failed["stages"][0]["energy"]


def test_the_locality_approximation_stays_bounded_with_no_jastrow_factor():
    keys = {"timestep": 0.1, "walkers": 64, "steps": 2000, "localization": "locality"}
    results = run(ECP_WATER, {"dmc": keys})
    assert results["stages"][0]["walker_sweeps"] / 2000 == pytest.approx(64, rel=0.5)
    assert -17.4 < results["energy"]["value"] < -17.1


def test_lih_with_pseudopotentials_reaches_full_ci():
    """-0.7884 is full CI, extrapolated in the basis. The allowance is for the localisation."""
    setup = molecule(diatomic("Li", "H", 3.015), "bfd-vdz", "two_body", ecp="bfd")
    stages = {"optimize": {"samples": 20000}}, {"dmc": {"timestep": 0.05, "steps": 5000}}
    assert_near(run(setup, *stages)["energy"], -0.7884, 4e-4, 1e-3)


@pytest.mark.parametrize("localization", ["locality", "determinant_locality"])
def test_magnesium_reaches_its_exact_energy_without_t_moves(localization):
    """That of Annaberdiyev et al. (2020). Unlike LiH, it has no node that could trap walkers."""
    setup = molecule("Mg", "ccecp-cc-pvtz", "two_body", ecp="ccecp")
    stages = (
        {"optimize": {"samples": 20000}},
        {"dmc": {"timestep": 0.05, "steps": 2500, "localization": localization}},
    )
    assert_near(run(setup, *stages)["energy"], -0.82347, 4e-4, 1e-3)


@pytest.mark.parametrize(
    ("atoms", "keys", "expected", "largest_error"),
    [
        ("H", {}, -0.5, 2e-4),
        (diatomic("H", "H", 2.0), {"charge": 1}, -0.602634, 6e-4),
        ("He", {"spin": 2}, -2.175229, 1e-3),
        ("Li", {"charge": 1}, -7.279913, 1e-3),
        ("N", {}, -54.5766, 1e-2),
    ],
)
def test_every_stage_works_for_any_spin_and_charge(atoms, keys, expected, largest_error):
    """The allowance, as large as the error's cap, is for the time step and the short runs."""
    heavy = expected < -50
    # Without diffuse functions, a stray electron's low energy can take over so short a run.
    basis = "aug-cc-pvtz" if atoms in ("He", "N") else "cc-pvtz"
    optimize = {"samples": 30000, "iterations": 4}
    dmc = {"timestep": 0.01 if heavy else 0.02, "walkers": 128 if heavy else 512, "steps": 1500}
    results = run(
        molecule(atoms, basis, **keys), {"optimize": optimize}, {"vmc": {"steps": 50}}, {"dmc": dmc}
    )
    assert_near(results["energy"], expected, largest_error, largest_error)
