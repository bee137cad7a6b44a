"""Energies out of order, doubtful fits, stuck electrons and slow relaxation are all acted on."""

import numpy as np
import pytest
import yaml

import pyqmc_mpi
from pyqmc_mpi import RunError, load_results
from pyqmc_mpi.dmc.driver import Dmc
from pyqmc_mpi.drivers.chain import Chain
from pyqmc_mpi.drivers.context import sweep
from pyqmc_mpi.drivers.propagator import Propagator
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.runs.safeguards import excess_of_variance
from pyqmc_mpi.sampling.moves import build_moves
from pyqmc_mpi.sampling.proposals import PROPOSALS
from pyqmc_mpi.sampling.walkers import positions_of, walkers_at
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.trial_file import write_trial
from support.cases import diatomic, molecule, one_slater_function, run, shaken, tile_of, trial_of
from support.periodic import gas

HELIUM = {"system": {"units": "bohr", "atoms": [["He", 0, 0, 0]]}, "seed": 1}


@pytest.fixture
def ruined(tmp_path):
    """A stored wave function, so that the energy of its determinant is not known."""
    write_trial(tmp_path / "ruined.h5", shaken(trial_of(molecule("He", "cc-pvdz")), 0.5))
    return {"wavefunction": {"file": str(tmp_path / "ruined.h5")}, "seed": 1}


def shift_dmc(monkeypatch, shift):
    """Add `shift(timestep)` to every energy that DMC records."""

    def reduce(self, *arguments):
        totals = Chain.reduce(self, *arguments)
        rows = totals.rows
        change = shift(self.timestep) * rows[:, column.WEIGHT]
        old_plus_new = (2 * rows[:, column.ENERGY] + change) / rows[:, column.WEIGHT]
        rows[:, column.SQUARE] += change * old_plus_new  # so that the variance stays
        rows[:, column.ENERGY] += change
        return totals

    monkeypatch.setattr(Dmc, "reduce", reduce)


def test_vmc_above_the_determinant_is_said_beside_a_later_answer(ruined):
    results = run(ruined, {"vmc": {"steps": 200}}, {"dmc": {"timestep": 0.01, "steps": 50}})
    assert results["energy"] is not None
    assert any(w.startswith("VMC") and "determinants alone" in w for w in results["warnings"])


def test_a_later_optimisation_clears_that_warning(ruined):
    results = run(ruined, {"vmc": {"steps": 200}}, {"optimize": {}}, {"vmc": {"steps": 200}})
    assert "determinants alone" in results["stages"][0]["warnings"][-1]
    assert not results["warnings"]


def test_an_unattended_run_spends_nothing_on_dmc_of_such_a_function(ruined, tmp_path):
    with pytest.raises(RunError, match="determinants alone"):
        pyqmc_mpi.run(ruined, tmp_path / "run")
    results = load_results(tmp_path / "run")
    assert (results["status"], results["energy"]) == ("failed", None)
    assert [stage["kind"] for stage in results["stages"]] == ["vmc"]


def test_an_unattended_run_spends_nothing_on_dmc_of_orbitals_that_are_far_too_tight(tmp_path):
    """exp(-3 r) for hydrogen has a variance of 36, at an energy of 1.5."""
    with pytest.raises(RunError, match=r"the variance is .* orbitals cannot be right"):
        pyqmc_mpi.run(one_slater_function("H", 3.0) | {"seed": 1}, tmp_path)
    assert [stage["kind"] for stage in load_results(tmp_path)["stages"]] == ["vmc"]


@pytest.mark.parametrize(
    "setup",
    [
        molecule(diatomic("H", "H", 0.43), "cc-pvdz"),  # E is near zero
        molecule("Ar", "cc-pvdz", "none"),
        molecule("H", "cc-pvdz", "none", charge=-1),
        molecule("Ne", "ccecp-cc-pvdz", "none", ecp="ccecp"),
        gas(14, 2.2, "none"),  # likewise
    ],
)
def test_a_sound_function_with_a_large_variance_is_usable(setup):
    (vmc,) = run(setup, {"vmc": {"walkers": 64, "steps": 300}})["stages"]
    figures = Estimate(**vmc["energy"]), Estimate(**vmc["variance"])
    kinetic = vmc["components"]["kinetic"]["value"]
    assert excess_of_variance(trial_of(setup), *figures, kinetic) is None


def test_an_unattended_run_stops_when_dmc_lies_above_vmc(monkeypatch, tmp_path):
    shift_dmc(monkeypatch, lambda _: 0.02)
    with pytest.raises(RunError, match="well above that of VMC"):
        pyqmc_mpi.run(HELIUM, tmp_path)
    kinds = [stage["kind"] for stage in load_results(tmp_path)["stages"]]
    assert kinds == ["optimize", "vmc", "dmc"]


def test_an_unattended_run_adds_a_time_step_to_test_a_parabola(monkeypatch, tmp_path):
    shift_dmc(monkeypatch, lambda timestep: -20 * timestep**2)
    results = pyqmc_mpi.run(HELIUM, tmp_path)
    (fit,) = results["extrapolations"]
    assert (fit["points"], fit["order"]) == ([0.04, 0.02, 0.01, 0.005], 2)
    assert not results["warnings"]
    resolved = yaml.safe_load((tmp_path / "input.resolved.yaml").read_text())
    assert resolved["stages"][-1]["dmc"]["timestep"] == fit["points"]
    assert pyqmc_mpi.run(HELIUM, tmp_path)["energy"] == results["energy"]


def test_a_parabola_through_three_points_is_flagged(monkeypatch):
    shift_dmc(monkeypatch, lambda timestep: -200 * timestep**2)
    stage = {"dmc": {"timestep": [0.04, 0.02, 0.01], "steps": 3000, "walkers": 256}}
    results = run(molecule("He", "cc-pvdz"), stage)
    assert any("cannot test the parabola" in warning for warning in results["warnings"])


@pytest.mark.parametrize("stuck", [0, 3])
def test_one_stuck_electron_is_freed_while_the_others_move(stuck):
    """Plain drift throws an electron near a node so far that the move is never accepted.

    With one electron of each spin on each of two far atoms, both in 2p_z, the node is z = 0.
    """
    functions = [{"type": "2pz", "zeta": 1.0, "atom": atom} for atom in (1, 2)]
    slater = {"functions": functions, "up": [[1.0, 0.0], [0.0, 1.0]]}
    trial = trial_of(molecule([["He", 0, 0, 0], ["He", 100, 0, 0]], {"slater": slater}, "none"))
    positions = np.tile([[0, 0, 2.0], [100, 0, 2.0], [0, 1, 2.0], [100, 1, 2.0]], (64, 1, 1))
    positions[:, stuck] += [1, 0, -1.988]

    def moved(ageing):
        walkers = walkers_at(positions)
        proposal = PROPOSALS["plain"](trial.system, 0.03)
        sweep(
            Propagator(moves=build_moves(tile_of(trial), proposal, False, True, ageing), probes=[]),
            walkers,
            1,
            1000,
        )
        return (positions_of(walkers, 4) != positions).any(axis=2)

    assert moved(ageing=False).sum(axis=0).tolist() == [64 * (e != stuck) for e in range(4)]
    assert moved(ageing=True).all()


def test_the_relaxation_time_of_hydrogen_is_that_of_its_formula():
    """(<r^6> - <r^3>^2) / (4.5 <r^4>) is 23/9. The tolerance is three times its stated noise."""
    (stage,) = run(one_slater_function("H", 1.0), {"dmc": {"timestep": 0.05, "steps": 500}})[
        "stages"
    ]
    assert stage["relaxation_time"] == pytest.approx(23 / 9, rel=0.15)


def test_a_small_gap_lengthens_the_warm_up_and_the_window():
    """Sodium's 3s-4s gap is 0.117 hartree. The first series must wait longer than later ones."""
    setup = molecule("Na", "ccecp-aug-cc-pvtz", "none", ecp="ccecp")
    keys = {"timestep": [0.2, 0.1], "steps": 3000, "walkers": 1024}
    first, second = run(setup, {"dmc": keys})["stages"]
    assert first["relaxation_time"] == pytest.approx(1 / 0.117, rel=0.25)
    assert first["warmup"] * 0.2 >= 5 / 0.117 and second["warmup"] * 0.1 >= 0.8 / 0.117
    assert first["population_control"]["window"] * 0.2 >= 3 * first["relaxation_time"]
