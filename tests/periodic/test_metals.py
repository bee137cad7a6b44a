"""Twist averages: one SCF and one Jastrow factor, open shells, and both ensembles."""

import io
from unittest.mock import patch

import numpy as np
import pytest
import yaml

import pyqmc_mpi
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import read_input
from pyqmc_mpi.jobs.kinds.twist_average.grand_canonical import reservoir_of_gas
from pyqmc_mpi.jobs.twists import distinct_twists, with_default_twists
from pyqmc_mpi.meanfield.electron_gas import kinetic_energy, twist_excess
from pyqmc_mpi.meanfield.plane_waves.scf import Scf
from pyqmc_mpi.results.twist_correction import fitted_slope
from pyqmc_mpi.runs.launch import Launch, Task
from pyqmc_mpi.setup import make_system
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.scf_file import SCF_NAME
from pyqmc_mpi.storage.trial_file import read_trial
from pyqmc_mpi.system.cell import Cell
from support.cases import assert_near, quiet_launch, run, state_of
from support.crystals import CRYSTALS
from support.harness import differences, exits_with, program, without_timings, write_input
from support.periodic import FCC, crystal, gas, solid

SHIFTED = {"grid": [4, 4, 4], "shift": [0.5, 0.5, 0.5]}
GRAND = {"ensemble": "grand_canonical"}
SODIUM, ALUMINIUM, SILICON = (CRYSTALS[name] for name in ("Na", "Al", "Si"))
LOW = {"cutoff": 4}
SHORT = {"vmc": {"walkers": 16, "steps": 20, "warmup": 5}}
OPTIMISE = {"optimize": {"walkers": 32, "samples": 1000, "iterations": 1}}


def system_of(setup):
    given = read_input(setup).settings.system
    return given, make_system(given)


def test_the_kinetic_energies_of_the_free_gas():
    """For each electron, at rs = 1."""
    given, whole = system_of(gas(14, 1, twists=SHIFTED))
    twists, weights = distinct_twists(given, whole)
    exact = kinetic_energy(np.array([7, 7]), whole.cell.volume)
    excesses = [twist_excess(system_of(gas(14, 1, twists=list(one)))[1]) for one in twists]
    reservoir = reservoir_of_gas(whole, twists)
    assert exact / 14 == pytest.approx(1.104951, abs=1e-6)
    assert (exact + weights @ excesses) / 14 == pytest.approx(1.112156, abs=1e-6)
    assert (exact + weights @ reservoir.excesses) / 14 == pytest.approx(1.105680, abs=1e-6)
    assert weights @ np.sum(reservoir.counts, axis=1) == pytest.approx(13.5)


@pytest.mark.parametrize(
    ("setup", "kinetic", "exchange"),
    [
        (gas(19, 1, spin=19), 1.684493171, -0.623084325),
        (gas(14, 1, twists=[0.25] * 3), 1.085884341, -0.534861116),
    ],
)
def test_the_hartree_fock_energy_of_the_gas(setup, kinetic, exchange):
    state = state_of(setup)
    each = state.mean_field_energy / state.trial.system.electrons
    assert each == pytest.approx(kinetic + exchange, abs=1e-8)


@pytest.mark.parametrize(("ensemble", "kinetic"), [({}, 1.112156), (GRAND, 1.105680)])
def test_a_job_gives_those_averages(ensemble, kinetic):
    """At rs = 0.02 the exchange energy is only 1 % of the whole, and is known to a fiftieth."""
    found = run(gas(14, 0.02, "none", twists=SHIFTED | ensemble), SHORT)
    exchange = -0.535 * 0.02
    assert 4e-4 * found["energy_per_electron"]["value"] == pytest.approx(
        kinetic + exchange, abs=2e-4
    )
    corrected = 4e-4 * found["twist_correction"]["corrected_energy"]["value"] / 14
    assert corrected == pytest.approx(1.104951 + exchange, abs=2e-4)


def test_the_gas_may_have_an_open_shell_in_a_grid_or_no_electrons_at_a_twist():
    assert run(gas(16, 2, "none", twists={"grid": [2, 1, 1]}), SHORT)["status"] == "finished"
    found = run(gas(2, 2, "none", twists={"grid": [2, 2, 2]} | GRAND), SHORT)
    assert found["grand_canonical"]["mean_electrons"] == pytest.approx((2 + 3 * 4) / 8)
    assert [one["folder"] for one in found["species"]].count(None) == 2


def test_a_slope_is_fitted_only_where_the_twists_show_it():
    x = np.array([-0.2, 0.0, 0.1, 0.4, 0.5])
    energies = [Estimate(3 + 0.9 * one, 1e-3) for one in x]
    assert fitted_slope(x, energies).value == pytest.approx(0.9, abs=1e-3)
    assert fitted_slope(x[:3], energies[:3]) == Estimate(1.0, 0.2)
    noise = [Estimate(3 + one, 1e-3) for one in (1e-3, -1e-3, 0, -1e-3, 1e-3)]
    assert fitted_slope(1e-4 * x, noise).value == pytest.approx(1.0, abs=0.01)


def default_twists(system, tmp_path, **keys):
    task = Task(read_input(solid(system, orbitals=LOW) | keys), tmp_path)
    return with_default_twists(quiet_launch(), task, None).source.settings.system


def lengths_of_twists(given):
    """These are alike for two grids that a rotation of the crystal takes into each other."""
    cell = make_system(given).cell
    vectors = 2 * np.pi * given.twists.points @ np.linalg.inv(cell.lattice).T
    return np.sort(np.linalg.norm(Cell(cell.reciprocal).minimum_image(vectors), axis=1))


def test_an_unattended_metal_gets_the_same_twists_however_it_is_written(tmp_path):
    skew = np.array([[1, 0, 0], [1, 1, 0], [2, -1, 1]])
    plain, skewed = (
        default_twists(ALUMINIUM | {"lattice": rows.tolist(), "supercell": [2, 2, 2]}, tmp_path)
        for rows in (4.04 * FCC, skew @ (4.04 * FCC))
    )
    assert plain.twists.grid == skewed.twists.grid == [4, 4, 4]
    assert lengths_of_twists(plain) == pytest.approx(lengths_of_twists(skewed))


def test_an_insulator_and_an_input_with_stages_stay_at_gamma(tmp_path):
    assert default_twists(SILICON, tmp_path).twists is None
    assert default_twists(SODIUM, tmp_path, stages=[SHORT]).twists is None


def test_an_unattended_metal_resumes_with_its_grid_and_no_scf(tmp_path):
    path = write_input(tmp_path / "na.yaml", solid(SODIUM, orbitals=LOW, supercell=[4, 4, 4]))
    assert "run 2 of" in exits_with(0, None, program(path, "--prepare")).stdout
    with patch.object(Scf, "run", side_effect=AssertionError):
        found = pyqmc_mpi.run(path, path.with_suffix(".out"), walltime=1e-3)
    assert found["status"] == "stopped" and len(found["species"]) > 1


@pytest.mark.parametrize(
    ("electrons", "target", "walkers"), [(14, 1e-2, 64), (14, 1e-4, None), (54, 1e-2, None)]
)
def test_unattended_twists_share_the_walkers_of_a_small_run(electrons, target, walkers, tmp_path):
    data = gas(electrons, 2, twists=SHIFTED) | {"target_error": target}
    for _ in range(2):
        assert pyqmc_mpi.run(data, tmp_path, walltime=1e-3)["status"] == "stopped"
    *_, vmc, dmc = yaml.safe_load((tmp_path / "input.resolved.yaml").read_text())["stages"]
    assert vmc["vmc"].get("walkers") == dmc["dmc"].get("walkers") == walkers


THIRDS = {"grid": [1, 1, 3]} | GRAND
AVERAGE = solid(ALUMINIUM, orbitals=LOW, supercell=[2, 2, 1], twists=THIRDS)
AVERAGE |= {"seed": 1, "stages": [SHORT]}


@pytest.fixture(scope="module")
def average(tmp_path_factory):
    folder = tmp_path_factory.mktemp("aluminium")
    return folder, pyqmc_mpi.run(AVERAGE, folder)


def assert_same_job(folder, other):
    one, two = (without_timings(pyqmc_mpi.load_results(own)) for own in (folder, other))
    assert one == two
    for entry in one["species"]:
        assert not differences(folder / entry["folder"], other / entry["folder"])


def test_the_twists_share_one_scf_and_one_jastrow_factor(tmp_path):
    log = io.StringIO()
    found = pyqmc_mpi.run(AVERAGE | {"stages": [OPTIMISE, SHORT]}, tmp_path, log=log)
    assert log.getvalue().count("SCF:") == log.getvalue().count("Optimisation of") == 1
    trials = [read_trial(tmp_path / one["folder"] / "wavefunction.h5") for one in found["species"]]
    assert len({trial.system.electrons for trial in trials}) > 1
    for name, term in trials[0].jastrow.items():
        assert term.parameters.any()
        assert all(np.array_equal(one.jastrow[name].parameters, term.parameters) for one in trials)
    raw = sum(one["coefficient"] * one["energy"]["value"] for one in found["species"])
    term = found["grand_canonical"]["chemical_potential_term"]
    assert found["energy"]["value"] == pytest.approx(raw + term)


def test_three_ranks_give_the_same_bits(average, tmp_path):
    path = write_input(tmp_path / "in.yaml", AVERAGE)
    exits_with(0, 3, program(path))
    assert_same_job(average[0], path.with_suffix(".out"))


def test_an_scf_stops_and_resumes_on_other_ranks_with_the_same_bits(average, tmp_path):
    path = write_input(tmp_path / "in.yaml", AVERAGE)
    folder = path.with_suffix(".out")
    for calls in (3, 40):
        with patch.object(Launch, "requests", side_effect=[[0, 0]] * calls + [[1, 0]]):
            assert pyqmc_mpi.run(path, folder) == {
                "status": "stopped",
                "energy": None,
                "warnings": [],
            }
    assert [one.name for one in folder.iterdir()] == [SCF_NAME]
    assert "resumed from" in exits_with(0, 2, program(path)).stdout
    assert_same_job(average[0], folder)


def test_a_damaged_or_foreign_scf_is_made_anew(average, tmp_path):
    other = AVERAGE | solid(SODIUM, orbitals=LOW)
    assert pyqmc_mpi.run(other, tmp_path / "foreign", walltime=1e-3)["status"] == "stopped"
    (tmp_path / "damaged").mkdir()
    (tmp_path / "damaged" / SCF_NAME).write_bytes(
        (tmp_path / "foreign" / SCF_NAME).read_bytes()[:999]
    )
    for name in ("foreign", "damaged"):
        assert pyqmc_mpi.run(AVERAGE, tmp_path / name)["energy"] == average[1]["energy"]


def test_the_grand_canonical_ensemble_needs_bands_at_every_twist(tmp_path):
    setup = solid(SODIUM, orbitals={"basis": "ccecp-cc-pvdz"}, twists=SHIFTED | GRAND)
    with pytest.raises(InputError, match="needs plane waves"):
        pyqmc_mpi.run(setup, tmp_path)


@pytest.mark.parametrize(
    ("keys", "up", "down"),
    [({}, 2, 1), ({"charge": -1}, 2, 2), ({"charge": 1, "spin": 2}, 2, 0), ({"spin": 3}, 3, 0)],
)
def test_odd_charged_and_polarised_cells(keys, up, down):
    system = state_of(solid(SODIUM, orbitals=LOW, supercell=[3, 1, 1], **keys)).trial.system
    assert (system.up, system.down) == (up, down)


def test_a_magnet_takes_the_spin_that_its_scf_finds():
    dilute = crystal(14 * FCC, [["Li", 0, 0, 0]], supercell=[3, 1, 1], moments=[-0.5])
    with patch("pyqmc_mpi.setup.crystal.refuse_vacuum"):
        system = state_of(solid(dilute, orbitals={"cutoff": 2})).trial.system
    assert (system.up, system.down) == (3, 0)


def test_sodium_is_bound():
    """A basis that had lost its valence shell gave -0.555. With Gaussians, DMC gives -1.984(1)."""
    setup = solid(SODIUM, supercell=[2, 2, 2], twists=[0.1, 0.2, 0.3])
    found = run(setup, {"optimize": {"samples": 4000, "iterations": 3}}, {"vmc": {"steps": 50}})
    assert_near(found["energy"], -1.984, 2e-3, allowance=6e-3)
    # At these k-points, the SCF of pw.x has -0.23776 for each atom.
    at_twist = found["mean_field_energy"] - found["twist_correction"]["value"]
    assert at_twist / 8 == pytest.approx(-0.23776, abs=1e-4)
