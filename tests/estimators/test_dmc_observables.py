"""What DMC does about the biases of its observables, and the one answer that it gives."""

import numpy as np
import pytest

from pyqmc_mpi.results.run_report import run_report
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from support.cases import assert_near, diatomic, molecule, one_slater_function, run
from support.inputs import slater_atom

MEAN_RADIUS = 1  # its place among the `moments`


def component(entry, place):
    return {key: entry[key][place] for key in ("value", "error")}


def test_population_control_is_undone():
    """Psi = exp(-r / 2) in hydrogen has the mixed <r> = 2. So few walkers would give 2.21(2)."""
    stage = {"walkers": 4, "timestep": 0.05, "steps": 100_000, "branch_interval": 20}
    stage["weight_factor"] = "plain"
    wanted = {"moments": True, "forward_time": 0}
    results = run(one_slater_function("H", 0.5), {"dmc": stage}, observables=wanted)
    assert_near(component(results["observables"]["moments"], MEAN_RADIUS), 2.0, 0.03)


def test_forward_walking_outlasts_a_slow_relaxation():
    """Lithium's gap is 0.12 hartree, so that a time of 6 would leave half of the mixed bias."""
    setup = slater_atom("Li", 1, ("1s", 2.7), ("2s", 0.65))
    stage = {"dmc": {"walkers": 256, "timestep": 0.05, "steps": 1200}}
    (entry,) = run(setup, stage, observables={"moments": True})["stages"]
    assert entry["relaxation_time"] > 5
    assert 2 < entry["observables"]["moments"]["forward_time"] / entry["relaxation_time"] < 7


def test_the_error_bar_holds_what_a_short_forward_time_leaves():
    """The mixed <r> is 1.76, and the exact one 1.5."""
    stage = {"dmc": {"walkers": 512, "timestep": 0.05, "steps": 4000, "weight_factor": "plain"}}
    wanted = {"moments": True, "forward_time": 2}
    results = run(one_slater_function("H", 0.7), stage, observables=wanted)
    found = component(results["observables"]["moments"], MEAN_RADIUS)
    assert found["value"] > 1.56
    assert 0.3 < (found["value"] - 1.5) / found["error"] < 1.5


def test_a_dipole_has_one_answer_in_debye_too(tmp_path):
    atoms = diatomic("He", "H", 1.46)
    stages = (
        {"vmc": {"steps": 200}},
        {"dmc": {"walkers": 64, "timestep": [0.1, 0.05], "steps": 900}},
    )
    setup = molecule(atoms, "cc-pvdz", "two_body", charge=1)
    results = run(setup, *stages, observables={"dipole": True}, folder=tmp_path)
    dipole = results["observables"]["dipole"]
    long, short = (
        np.array(one["observables"]["dipole"]["pure"]["value"]) for one in results["stages"][1:]
    )
    assert dipole["estimator"] == "pure"
    assert dipole["value"] == pytest.approx(2 * short - long)
    assert dipole["magnitude"]["value"] == pytest.approx(abs(dipole["value"][2]), abs=0.03)
    assert dipole["debye"]["error"] == pytest.approx(2.5417465 * np.array(dipole["error"]))
    assert run_report(Summary(peek_checkpoint(tmp_path))).conclusion.count(" debye") == 1
