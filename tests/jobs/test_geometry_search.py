"""The search for a geometry as a whole job, and the Newton steps that it is made of."""

import io
import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.optimize import minimize_scalar

import pyqmc_mpi
from pyqmc_mpi.analyze.__main__ import main as analyze
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators.forces import Forces
from pyqmc_mpi.input import read_input
from pyqmc_mpi.jobs.kinds.geometry import job as search
from pyqmc_mpi.jobs.kinds.geometry.newton import NewtonStep, mean_estimate, symmetriser
from pyqmc_mpi.jobs.kinds.geometry.next_step import way_down
from pyqmc_mpi.jobs.kinds.geometry.report import internal_entries
from pyqmc_mpi.meanfield.hessian import mean_field_hessian
from pyqmc_mpi.storage.trial_file import read_trial
from pyqmc_mpi.system.internal_coordinates import value_of
from support.cases import WATER, assert_near, diatomic, molecule, one_slater_function, trial_of
from support.forces import DISTORTED_WATER, bare, bare_hydrogen, hartree_fock_forces, mean_field
from support.harness import run_in_pieces
from support.launch import python, run_mpi

SEARCH = {"compute": "geometry", "seed": 1}


def hartree_fock_search(target=5e-3):
    stage = {"vmc": {"walkers": 64, "target_error": target}}
    return bare_hydrogen(1.6) | SEARCH | {"stages": [stage]}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("search") / "short.out"
    return folder, pyqmc_mpi.run(hartree_fock_search(), folder)


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "copy.out")


def test_one_line_gives_the_exact_bond_of_hydrogen(tmp_path):
    data = molecule(diatomic("H", "H", 1.5), "cc-pvdz", "two_body") | SEARCH
    log = io.StringIO()
    results = pyqmc_mpi.run(data | {"target_error": 6e-3}, tmp_path, log=log)
    assert results["converged"] and results["warnings"] == []
    assert_near(results["bonds"][0], 1.4011, 6e-3)
    first, *_, last = results["steps"]
    assert (first["forces"]["estimator"], first["averaged"]) == ("vmc", False)
    assert last["forces"]["estimator"] != "vmc" and last["averaged"]
    assert log.getvalue().splitlines()[-1].startswith("Equilibrium geometry found")
    ended = read_trial(tmp_path / "steps/01/wavefunction.h5")
    carried = read_trial(tmp_path / "steps/02/wavefunction.start.h5")
    assert np.array_equal(carried.expansion.orbitals, ended.expansion.orbitals)
    assert carried.system.positions.tolist() == results["steps"][1]["positions"]


def test_a_bare_determinant_finds_the_hartree_fock_minimum(finished):
    best = minimize_scalar(lambda r: mean_field(bare_hydrogen(r)).e_tot, (1.3, 1.5), tol=1e-4)
    results = finished[1]
    assert results["converged"]
    assert_near(results["bonds"][0], best.x, 5e-3)
    errors = [np.max(step["forces"]["error"]) for step in results["steps"]]
    assert len(errors) > 1 and np.max(results["geometry"]["error"]) <= 5e-3


def test_the_xyz_file_is_an_input_and_the_report_has_the_bond(finished, copied):
    atoms = read_input({"system": {"xyz": str(copied / "geometry.xyz")}}).settings.system.atoms
    positions = np.array([atom.position for atom in atoms])
    assert positions == pytest.approx(np.array(finished[1]["geometry"]["value"]), abs=1e-9)
    assert analyze([str(copied)]) == 0
    assert "<td>H1-H2</td>" in (copied / "report.html").read_text()


def test_stops_change_no_bit(finished, tmp_path):
    results, launches = run_in_pieces(hartree_fock_search(), tmp_path, calls=25, answer="geometry")
    assert launches > 3
    assert results == finished[1]


def test_the_command_on_three_ranks_gives_the_same_bits(finished, tmp_path):
    (tmp_path / "in.yaml").write_text(yaml.safe_dump(hartree_fock_search()))
    command = python("-m", "pyqmc_mpi", tmp_path / "in.yaml")
    checked = run_mpi(None, [*command, "--check"], timeout=200)
    assert "In all:" in checked.stdout, checked.stderr
    assert not (tmp_path / "in.out").exists()
    assert run_mpi(None, [*command, "--prepare"], timeout=200).returncode == 0
    done = run_mpi(3, command, timeout=200)
    assert done.returncode == 0, done.stderr
    assert pyqmc_mpi.load_results(tmp_path / "in.out") == finished[1]


def test_the_resolved_input_repeats_it(finished, tmp_path):
    assert pyqmc_mpi.run(finished[0] / "input.resolved.yaml", tmp_path) == finished[1]


def test_a_lower_target_extends_it_and_other_stages_are_refused(finished, copied):
    assert pyqmc_mpi.run(hartree_fock_search(), copied) == finished[1]
    with pytest.raises(InputError, match="other stages"):
        pyqmc_mpi.run(hartree_fock_search() | {"stages": ["dmc"]}, copied)
    target = 0.7 * finished[1]["bonds"][0]["error"]
    results = pyqmc_mpi.run(hartree_fock_search(target), copied)
    assert results["converged"] and results["bonds"][0]["error"] <= target


def test_fresh_sets_all_of_it_aside(copied):
    energy = bare_hydrogen(1.4) | {"stages": [{"vmc": {"walkers": 8, "steps": 5}}]}
    with pytest.raises(InputError, match="another value of `compute`"):
        pyqmc_mpi.run(energy, copied)
    pyqmc_mpi.run(energy, copied, fresh=True)
    for name in ("steps", "geometry.xyz", "checkpoint.geometry.json"):
        assert (copied / "previous-1" / name).exists() and not (copied / name).exists()


def test_a_search_that_runs_out_of_steps_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "MOST_STEPS", 1)
    results = pyqmc_mpi.run(hartree_fock_search(), tmp_path)
    assert not results["converged"]
    assert any("has not converged" in warning for warning in results["warnings"])


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (molecule("He", "cc-pvdz"), "two or more atoms"),
        (molecule([["He", 0, 0, 0], ["ghost-He", 0, 0, 2]], "cc-pvdz"), "not ghosts"),
        (
            one_slater_function("H", 1.0)
            | {"system": {"units": "bohr", "atoms": diatomic("H", "H", 2), "charge": 1}},
            "Gaussian orbitals",
        ),
        ({"wavefunction": {"file": "any.h5"}, "stages": ["vmc"]}, "each step must optimise them"),
    ],
)
def test_refusals(tmp_path, setup, message):
    with pytest.raises(InputError, match=message):
        pyqmc_mpi.run(setup | SEARCH, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def newton_step(setup):
    """With the Hartree-Fock forces, and equal independent errors."""
    trial = trial_of(setup)
    hessian, converged = mean_field_hessian(trial.system, trial.expansion)
    assert converged
    forces = Forces("vmc", hartree_fock_forces(setup), 1e-6 * np.eye(len(hessian)), True)
    return NewtonStep(trial.system, forces, hessian, symmetriser(trial.system))


def at(setup, positions):
    rows = zip(setup["system"]["atoms"], positions.reshape(-1, 3).tolist(), strict=True)
    return setup | {"system": setup["system"] | {"atoms": [[row[0], *p] for row, p in rows]}}


@pytest.mark.parametrize(
    "setup",
    [
        bare(DISTORTED_WATER, "ccecp-cc-pvdz", ecp="ccecp"),
        bare([["O", 0, 0, 0], ["H", 1.1, 1.1, 1.1]], "cc-pvdz", "uhf", spin=1),
        bare(diatomic("H", "H", 1.9), "cc-pvdz", "uhf", spin=1, charge=1),
    ],
)
def test_a_newton_step_removes_most_of_the_force(setup):
    step = newton_step(setup)
    left = hartree_fock_forces(at(setup, step.estimate.value))
    assert abs(left).max() < 0.25 * abs(step.forces.value).max()


def test_a_step_keeps_the_symmetry_and_a_saddle_shows():
    bent = newton_step(bare(WATER, "6-31g"))
    assert bent.modes.shape == (9, 2) and bent.lowest_curvature > 0.05
    assert bent.asymmetry < 0.01
    straight = newton_step(bare([["O", 0, 0, 0], *diatomic("H", "H", 3.5)], "6-31g"))
    assert straight.modes.shape == (9, 1) and straight.lowest_curvature < -0.05


def ring(radius, height):
    angles = 2 * np.pi * np.arange(3) / 3
    points = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return [["H", x, y, height] for x, y in points.tolist()]


def below_the_saddle(setup):
    step = newton_step(setup)
    assert step.is_saddle
    return way_down(read_input(setup).settings, step, trial_of(setup))


def test_planar_ammonia_becomes_a_pyramid_and_keeps_a_mirror():
    setup = bare([["N", 0, 0, 0], *ring(1.89, 0.0)], "sto-3g")
    positions = below_the_saddle(setup)
    for ends in (1, 2), (1, 3), (2, 3):
        assert value_of(positions[[ends[0], 0, ends[1]]]) == pytest.approx(104.2, abs=0.5)
    assert np.trace(symmetriser(trial_of(setup).system.moved(positions))) == pytest.approx(7)


def test_eclipsed_ethane_is_staggered_though_its_bonds_are_too_long_for_hartree_fock():
    """Their tension alone would make the torsion's curvature positive."""
    setup = bare([*diatomic("C", "C", 2.92), *ring(1.96, -2.22), *ring(1.96, 2.22)], "sto-3g")
    first, second = below_the_saddle(setup)[[2, 5], :2]
    twist = value_of(np.array([[*first, 0], [0, 0, 0], [*second, 0]]))
    assert twist == pytest.approx(60, abs=3)


def test_a_state_that_is_tied_to_its_symmetry_stays_on_the_saddle():
    setup = bare([["O", 0, 0, 0], *diatomic("H", "H", 3.5)], "sto-3g")
    assert value_of(below_the_saddle(setup)[[1, 0, 2]]) == pytest.approx(100.0, abs=0.5)
    setup["wavefunction"]["orbitals"]["occupations"] = {"Ag": 4, "B1u": 2, "B2u": 2, "B3u": 2}
    assert below_the_saddle(setup) is None


def test_a_search_steps_off_a_saddle_point_and_resumes_to_the_same_bits(tmp_path):
    line = bare([["H", 0, 0, 0], *diatomic("H", "H", 3.06)], "6-31g", charge=1)
    data = line | SEARCH | {"stages": [{"vmc": {"walkers": 64, "target_error": 0.02}}]}
    results = pyqmc_mpi.run(data, tmp_path / "whole")
    assert results["converged"] and not any("saddle" in text for text in results["warnings"])
    assert [step["leaves_saddle"] for step in results["steps"]][:2] == [False, True]
    assert not results["steps"][0]["averaged"] and results["state"]["point_group"] == "C2v"

    def triangle(side):
        return mean_field(bare(ring(side / np.sqrt(3), 0.0), "6-31g", charge=1)).e_tot

    side = minimize_scalar(triangle, (1.5, 1.7), tol=1e-3).x
    for bond in results["bonds"]:
        assert_near(bond, side, 0.02)
    assert_near(results["angles"][0], 60, 2)
    assert run_in_pieces(data, tmp_path / "pieces", calls=10, answer="geometry")[0] == results


def test_the_error_bar_covers_a_hessian_that_is_off():
    """At 4 errors from the minimum, and a fifth off. Without its term, the scatter is 1.28."""
    exact = newton_step(bare_hydrogen(1.4))
    (mode,) = exact.modes.T
    random = np.random.default_rng(0)
    misses = []
    for share, noise in random.standard_normal((1000, 2)):
        force = 1e-3 * (4 * (1 + 0.2 * share) + noise) * mode
        step = replace(exact, forces=replace(exact.forces, value=force.reshape(-1, 3)))
        found = mean_estimate([step], 0.2)
        moved = (found.value - step.system.positions.ravel()) @ mode
        misses.append((moved - 4e-3 / step.curvatures[0]) / np.sqrt(mode @ found.covariance @ mode))
    assert np.std(misses) == pytest.approx(1, abs=0.12)


def test_the_errors_of_bonds_and_angles_are_those_of_their_scatter():
    system = trial_of(bare(WATER, "6-31g")).system
    random = np.random.default_rng(0)
    root = 1e-3 * random.standard_normal((9, 9))
    entries = internal_entries(system, root @ root.T)
    points = system.positions + (random.standard_normal((20000, 9)) @ root.T).reshape(-1, 3, 3)
    bonds = points[:, 1:] - points[:, :1]
    lengths = np.linalg.norm(bonds, axis=2)
    angles = np.degrees(np.arccos(bonds.prod(axis=1).sum(axis=1) / lengths.prod(axis=1)))
    found = [*entries["bonds"], *entries["angles"]]
    assert [entry["atoms"] for entry in found] == [[1, 2], [1, 3], [2, 1, 3]]
    for entry, sample in zip(found, [*lengths.T, angles], strict=True):
        assert entry["value"] == pytest.approx(sample.mean(), rel=1e-3)
        assert entry["error"] == pytest.approx(sample.std(), rel=0.03)
