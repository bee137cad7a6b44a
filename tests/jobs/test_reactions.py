"""Energy differences as whole jobs: their answers, and stopping, resuming and extending them."""

import io
import json
import shutil
from unittest.mock import patch

import pytest
import yaml

import pyqmc_mpi
from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.estimators.series import ENERGY, WEIGHT
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.runs import safeguards
from pyqmc_mpi.statistics.extrapolation import extrapolate_correlated
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from support.cases import assert_near, diatomic, molecule
from support.harness import run_in_pieces
from support.launch import python, run_mpi

HYDROGEN = molecule(diatomic("H", "H", 1.4011), "cc-pvdz", "two_body") | {"seed": 1}
UNATTENDED = HYDROGEN | {"compute": "atomization", "target_error": 1.5e-3}
DMC = {"walkers": 64, "timestep": [0.2, 0.1, 0.05], "target_error": 4e-3}
SHORT = HYDROGEN | {"compute": "atomization", "stages": [{"vmc": {"steps": 20}}, {"dmc": DMC}]}


def with_dmc(**keys):
    return SHORT | {"stages": [SHORT["stages"][0], {"dmc": DMC | keys}]}


def species_results(folder):
    entries = pyqmc_mpi.load_results(folder)["species"]
    return {one["name"]: pyqmc_mpi.load_results(folder / one["folder"]) for one in entries}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reaction") / "short.out"
    return folder, pyqmc_mpi.run(SHORT, folder)


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "copy.out")


def test_the_atomisation_energy_of_hydrogen_from_one_line(tmp_path):
    log = io.StringIO()
    results = pyqmc_mpi.run(UNATTENDED, tmp_path, log=log)
    assert_near(results["difference"], 0.174476, 1.5e-3)
    assert_near(results["energy"], -1.174476, 1.5e-3)
    assert results["reaction"] == "H2 -> 2 H"
    last = log.getvalue().splitlines()[-1]
    assert last.startswith("Atomization energy: 0.17") and " eV = 1" in last and "kcal/mol" in last


def test_the_ionisation_energy_of_helium(tmp_path):
    data = molecule("He", "cc-pvtz", "two_body") | {"compute": "ionization", "seed": 1}
    stages = [{"optimize": {"samples": 20000, "iterations": 3}}, {"dmc": {"target_error": 2e-3}}]
    results = pyqmc_mpi.run(data | {"stages": stages}, tmp_path)
    assert_near(results["difference"], 0.903724, 2e-3)
    assert results["reaction"] == "He -> He+ + e-"


def test_a_bound_complex_has_a_negative_interaction_energy(tmp_path):
    """H2+ at 2 bohr, from an atom and a bare proton."""
    system = {"charge": 1, "fragments": [[1], [2]], "fragment_charges": [0, 1]}
    data = molecule(diatomic("H", "H", 2.0), "cc-pvtz", "none", **system)
    stages = [{"dmc": {"timestep": 0.02, "target_error": 1e-3}}]
    results = pyqmc_mpi.run(
        data | {"compute": "interaction", "seed": 1, "stages": stages}, tmp_path
    )
    assert_near(results["difference"], -0.102634, 1e-3)
    assert results["extrapolations"] == []


def test_it_is_the_difference_that_is_extrapolated(finished):
    folder, results = finished
    runs = species_results(folder)
    atom, whole = (Summary(peek_checkpoint(folder / "species" / n)).answer for n in ("H", "H2"))
    assert atom.fitted.are_correlated and whole.fitted.are_correlated
    values = 2 * atom.fitted.values - whole.fitted.values
    covariance = 4 * atom.fitted.covariance + whole.fitted.covariance
    expected = extrapolate_correlated(DMC["timestep"], values, covariance).estimate
    assert results["difference"] == pytest.approx(vars(expected), rel=1e-10)
    assert results["difference"]["error"] <= DMC["target_error"]
    assert results["energy"] == runs["H2"]["energy"]


def test_stops_change_no_bit(finished, tmp_path):
    results, launches = run_in_pieces(SHORT, tmp_path, calls=150, answer="difference")
    assert launches > 4
    assert results == finished[1]


def test_the_command_on_three_ranks_gives_the_same_bits(finished, tmp_path):
    (tmp_path / "in.yaml").write_text(yaml.safe_dump(SHORT))
    command = python("-m", "pyqmc_mpi", tmp_path / "in.yaml")
    checked = run_mpi(None, [*command, "--check"])
    assert checked.stdout.count("Cost:") == 2 and "In all:" in checked.stdout, checked.stderr
    assert not (tmp_path / "in.out").exists()
    assert run_mpi(None, [*command, "--prepare"]).returncode == 0
    (tmp_path / "in.out" / "STOP").touch()
    assert run_mpi(2, command).returncode == 75
    done = run_mpi(3, command)
    assert done.returncode == 0, done.stderr
    assert pyqmc_mpi.load_results(tmp_path / "in.out") == finished[1]


def test_the_resolved_input_repeats_the_job(finished, tmp_path):
    assert pyqmc_mpi.run(finished[0] / "input.resolved.yaml", tmp_path) == finished[1]


def test_a_lower_target_extends_it_and_the_same_one_does_not(finished, copied):
    assert pyqmc_mpi.run(SHORT, copied) == finished[1]
    target = 0.6 * finished[1]["difference"]["error"]
    results = pyqmc_mpi.run(with_dmc(target_error=target), copied)
    assert results["status"] == "finished" and results["difference"]["error"] <= target


def test_a_limit_on_the_steps_ends_it_with_a_warning(tmp_path):
    results = pyqmc_mpi.run(with_dmc(target_error=1e-5, steps=300), tmp_path)
    assert results["status"] == "finished"
    assert "the difference: its error is above the target of 1e-05" in results["warnings"]


def test_a_time_step_that_one_species_adds_is_added_to_all(tmp_path):
    def poor_for_the_molecule(records, bias):
        sums = records[0].measured.sum(axis=0)
        return len(records) == 3 and sums[ENERGY] / sums[WEIGHT] < -1

    data = UNATTENDED | {"target_error": 1e-2}
    data["wavefunction"] = {"orbitals": {"basis": "cc-pvdz"}, "jastrow": "none"}
    with patch.object(safeguards, "_fit_is_poor", poor_for_the_molecule):
        whole = pyqmc_mpi.run(data, tmp_path / "whole")
        pieces, launches = run_in_pieces(data, tmp_path / "pieces", 700, "difference")
    assert whole["extrapolations"][0]["points"] == [0.04, 0.02, 0.01, 0.005]
    assert launches > 2 and pieces == whole


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (SHORT | {"compute": "ionization"}, "compute: the run in .* has atomization"),
        (SHORT | {"compute": "energy"}, "another value of `compute`"),
        (SHORT | {"seed": 2}, "seed: the run in"),
        (with_dmc(walkers=128), r"walkers: the run in .*the run of H\."),
    ],
)
def test_a_change_of_the_physics_is_refused_and_changes_nothing(finished, copied, data, message):
    with pytest.raises(InputError, match=message):
        pyqmc_mpi.run(data, copied)
    assert pyqmc_mpi.load_results(copied) == finished[1]


def test_fresh_sets_the_species_aside_too(finished, copied):
    single = HYDROGEN | {"stages": SHORT["stages"][:1]}
    assert "difference" not in pyqmc_mpi.run(single, copied, fresh=True)
    assert set(species_results(copied / "previous-1")) == {"H", "H2"}
    with pytest.raises(InputError, match="another value of `compute`"):
        pyqmc_mpi.run(SHORT, copied)
    assert pyqmc_mpi.run(SHORT, copied, fresh=True) == finished[1]


def test_a_species_that_cannot_run_is_named_and_leaves_no_trace(tmp_path):
    orbitals = {"basis": "cc-pvdz", "method": "sci"}
    data = SHORT | {"stages": [{"optimize": {"parameters": ["csf"]}}]}
    with pytest.raises(InputError, match=r"two or more CSFs.*the run of H\."):
        pyqmc_mpi.run(data | {"wavefunction": {"orbitals": orbitals}}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_lost_species_is_run_again(copied, analyze):
    shutil.rmtree(copied / "species" / "H")
    assert "has not finished" in analyze(copied, "--no-report").out
    results = pyqmc_mpi.run(SHORT, copied)
    assert_near(results["difference"], 0.174476, DMC["target_error"])


def test_a_damaged_or_later_file_is_explained(copied):
    path = copied / "checkpoint.reaction.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(RunError, match="later version"):
        pyqmc_mpi.run(SHORT, copied)
    path.write_text("{")
    with pytest.raises(RunError, match="is damaged"):
        pyqmc_mpi.run(SHORT, copied)


def test_the_report_has_the_difference_and_every_species(copied, analyze):
    done = analyze(copied)
    answer = done.out.splitlines()[-2]
    assert done.code == 0 and answer.startswith("Atomization energy")
    page = (copied / "report.html").read_text()
    assert answer in page and 'alt="The difference: Extrapolation"' in page
    assert "<h1>H2</h1>" in page and "<h1>H</h1>" in page
    assert "H2 -> 2 H" in analyze(copied, copied / "species" / "H").out


def test_the_job_says_why_a_species_failed(tmp_path):
    with (
        patch("pyqmc_mpi.runs.run.run_stages", side_effect=RunError("out of luck")),
        pytest.raises(RunError),
    ):
        pyqmc_mpi.run(SHORT, tmp_path)
    results = pyqmc_mpi.load_results(tmp_path)
    assert results["status"] == "failed" and "H: out of luck" in results["warnings"]


def test_stages_without_a_target_cannot_be_left_out_on_resuming(tmp_path):
    pyqmc_mpi.run(SHORT | {"stages": [{"vmc": {"steps": 10}}]}, tmp_path)
    with pytest.raises(InputError, match="has its own `stages`"):
        pyqmc_mpi.run(SHORT | {"stages": None}, tmp_path)
