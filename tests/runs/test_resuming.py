"""A run that is stopped and resumed is the uninterrupted run."""

import shutil

import pytest

import pyqmc_mpi
from pyqmc_mpi.estimators.series import WALKERS
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from support.harness import differences, drive, records, steps_taken
from support.inputs import HE, LI2, OBSERVABLES, dmc, optimize, run_of, slater_atom, vmc

RUN = run_of(
    LI2,
    vmc(proposal="drift"),
    dmc(branching="integer", branch_interval=4, timestep=[0.05, 0.025]),
    observables=OBSERVABLES,
)
PLACES = {
    "first sweeps": [-1, 0, 0],
    "tuning": [0, 0, 7],
    "between stages": [0, 0, 42],
    "warm-up": [1, 0, 9],
    "mid-stage": [1, 0, 63],
    "between series": [1, 0, 100],
    "last step": [1, 1, 100],
}
WRITERS = "parallel", "streamed"


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """Holds the whole run, and the runs that three ranks have stopped, by place and writer."""
    root = tmp_path_factory.mktemp("stopped")
    pyqmc_mpi.run(RUN, root / "whole")
    tasks = [
        {"input": RUN, "output": root / name, "stop": place, "writer": WRITERS[k % 2]}
        for k, (name, place) in enumerate(PLACES.items())
    ]
    assert {report["status"] for report in drive(3, tasks)} == {"stopped"}
    return root


def test_the_stops_are_at_the_hard_places(stopped):
    assert records(stopped / "first sweeps") == []
    assert not records(stopped / "warm-up")[-1]["warm"]
    (ended,) = records(stopped / "between stages")
    assert len(ended["series"]) == 1 + ended["warmup"] + ended["goal"]
    assert steps_taken(stopped / "mid-stage") % 4 == 3
    in_dmc = "warm-up", "mid-stage", "between series"
    assert {records(stopped / name)[-1]["series"][-1, WALKERS] for name in in_dmc} != {43}


@pytest.mark.parametrize(("ranks", "reader"), [(1, "parallel"), (2, "streamed"), (4, "parallel")])
def test_stop_on_three_ranks_and_resume_on_others(stopped, tmp_path, ranks, reader):
    folders = [shutil.copytree(stopped / name, tmp_path / name) for name in PLACES]
    drive(ranks, [{"input": RUN, "output": folder, "writer": reader} for folder in folders])
    found = {folder.name: differences(stopped / "whole", folder) for folder in folders}
    assert found == {name: [] for name in PLACES}


def test_optimisation_repeats_on_the_same_ranks(tmp_path):
    """With walkers that do not divide evenly, after other stages, and with an empty rank."""
    two_walkers = {"walkers": 2, "samples": 200, "iterations": 2}
    cases = {
        "linear": run_of(HE, vmc(), optimize(), dmc(), optimize(iterations=2), vmc()),
        "empty": run_of(HE, vmc(), optimize(**two_walkers), vmc()),
        "reconfiguration": run_of(
            HE, vmc(), optimize(method="reconfiguration", **two_walkers), vmc()
        ),
    }
    tasks = []
    for name, settings in cases.items():
        broken = {"input": settings, "output": tmp_path / f"{name}, stopped"}
        tasks += [broken | {"stop": place} for place in ([0, 0, 20], [1, 1, 0], [2, 0, 25])]
        tasks += [broken, {"input": settings, "output": tmp_path / name}]
    statuses = [report["status"] for report in drive(3, tasks)]
    assert statuses == (3 * ["stopped"] + 2 * ["finished"]) * len(cases)
    found = {name: differences(tmp_path / name, tmp_path / f"{name}, stopped") for name in cases}
    assert found == {name: [] for name in cases}
    iterations = peek_checkpoint(tmp_path / "linear")["stages"][1]["iterations"]
    assert any(iteration["accepted"] for iteration in iterations)


def test_systems_without_a_down_electron_resume(tmp_path):
    hydrogen = slater_atom("H", 1, ("1s", 1.0))
    hydrogen["wavefunction"]["jastrow"] = "none"
    triplet = slater_atom("He", 2, ("1s", 2.0), ("2s", 0.6))
    cases = {
        "H": run_of(hydrogen, vmc(), dmc(), observables=OBSERVABLES),
        "He": run_of(triplet, optimize(), vmc(), dmc(), observables=OBSERVABLES),
    }
    tasks = []
    for name, settings in cases.items():
        broken = {"input": settings, "output": tmp_path / f"{name}, stopped"}
        tasks += [
            broken | {"stop": [len(settings["stages"]) - 1, 0, 50]},
            broken,
            broken | {"output": tmp_path / name},
        ]
    drive(2, tasks)
    for name in cases:
        assert differences(tmp_path / name, tmp_path / f"{name}, stopped") == []
    energy = pyqmc_mpi.load_results(tmp_path / "H, stopped")["energy"]["value"]
    assert energy == pytest.approx(-0.5, abs=1e-9)
