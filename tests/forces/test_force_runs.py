"""Forces from whole runs: their values, their error bars, their files and their warnings."""

import io

import numpy as np
import pytest

import pyqmc_mpi
from pyqmc_mpi.analyze.__main__ import main as analyze
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.statistics.covariance import blocked_covariance
from support.cases import assert_near, diatomic, molecule, run
from support.forces import (
    DISTORTED_WATER,
    bare,
    bare_hydrogen,
    component,
    hartree_fock_forces,
    sigmas,
)

FORCES = {"observables": {"forces": True}}
SHORT_VMC = {"vmc": {"walkers": 16, "steps": 40}}
SQUEEZED = molecule(diatomic("H", "H", 1.2), "cc-pvdz", "two_body")
EXACT_FORCE_AT_1_2 = 0.107128  # from Pachucki, Phys. Rev. A 82, 032509 (2010)


def optimize(*parameters, **keys):
    stage = {"parameters": list(parameters), "samples": 2000, "iterations": 1}
    return {"optimize": stage | keys}


@pytest.mark.parametrize(
    ("setup", "target"),
    [
        (bare(DISTORTED_WATER, "ccecp-cc-pvdz", ecp="ccecp"), 8e-3),
        (bare(diatomic("Li", "H", 2.4), "6-31g"), 3e-3),
    ],
)
def test_a_bare_determinant_has_the_hartree_fock_force(setup, target):
    results = run(setup, {"vmc": {"walkers": 128, "target_error": target}}, compute="forces")
    forces = results["forces"]
    assert np.max(forces["error"]) <= target
    assert sigmas(forces, hartree_fock_forces(setup)).max() < 3.5
    assert not any("forces" in warning for warning in results["warnings"])
    covariance = np.array(forces["covariance"])
    assert np.sqrt(np.diag(covariance)) == pytest.approx(np.ravel(forces["error"]))
    assert abs(covariance.sum(axis=0)).max() < 1e-12, "the total force has no noise"


@pytest.fixture(scope="module")
def hydrogen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forces")
    data = SQUEEZED | {"compute": "forces", "target_error": 1.5e-3, "seed": 1}
    log = io.StringIO()
    return folder, pyqmc_mpi.run(data, folder, log=log), log.getvalue()


def test_one_line_gives_the_exact_force_in_hydrogen(hydrogen):
    _, results, log = hydrogen
    assert_near(component(results["forces"], 1, 2), EXACT_FORCE_AT_1_2, 1.5e-3)
    assert results["warnings"] == []
    (fit,) = results["extrapolations"]
    assert [other["estimator"] for other in fit["other_forces"]] == ["reynolds", "hybrid"]
    assert "Largest component of the forces: 0.1" in log.splitlines()[-1]


def test_ase_reads_the_file_and_the_report_has_the_table(hydrogen):
    from ase import units
    from ase.io import read

    folder, results, _ = hydrogen
    atoms = read(folder / "forces.xyz")
    unit = units.Hartree / units.Bohr
    assert atoms.get_distance(0, 1) == pytest.approx(1.2 * units.Bohr)
    assert atoms.get_forces() / unit == pytest.approx(np.array(results["forces"]["value"]))
    errors = atoms.arrays["force_errors"] / unit
    assert errors == pytest.approx(np.array(results["forces"]["error"]))
    assert atoms.get_potential_energy() / units.Hartree == pytest.approx(results["energy"]["value"])
    assert analyze([str(folder)]) == 0
    assert "Forces: DMC, zero time step" in (folder / "report.html").read_text()


def test_forces_change_no_energy_and_a_run_without_them_has_no_trace(tmp_path):
    setup = molecule(DISTORTED_WATER, "ccecp-cc-pvdz", ecp="ccecp")
    stages = SHORT_VMC, {"dmc": {"walkers": 16, "timestep": 0.1, "warmup": 20, "steps": 60}}
    without = run(setup, *stages, folder=tmp_path)
    with_forces = run(setup, *stages, **FORCES)
    assert [s["energy"] for s in with_forces["stages"]] == [s["energy"] for s in without["stages"]]
    assert "forces" not in without and not (tmp_path / "forces.xyz").exists()


def test_a_lone_atom_feels_no_force():
    results = run(molecule("Li", "cc-pvdz"), SHORT_VMC, **FORCES)
    assert np.abs([results["forces"]["value"], results["forces"]["error"]]).max() < 1e-9
    assert not any("forces" in warning for warning in results["warnings"])


@pytest.mark.parametrize(
    ("stages", "cause"),
    [
        ([], "were not optimised"),
        ([optimize("jastrow")], "left out `orbitals`"),
        ([optimize("jastrow", "orbitals", variance_share=0.1)], "`variance_share`"),
        ([optimize("jastrow", "orbitals")], None),
    ],
)
def test_parameters_that_are_not_optimal_bring_a_warning(stages, cause):
    warnings = run(SQUEEZED, *stages, SHORT_VMC, **FORCES)["warnings"]
    biased = [warning for warning in warnings if "forces are biased" in warning]
    assert [cause in warning for warning in biased] == ([True] if cause else [])


def test_a_limit_on_the_steps_is_judged_by_the_forces():
    stage = {"vmc": {"walkers": 16, "steps": 600, "target_error": 1e-4}}
    warnings = run(bare_hydrogen(1.4), stage, compute="forces")["warnings"]
    assert any("`steps` ran out" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (FORCES | {"stages": [{"vmc": {"moves": "all_electrons"}}]}, "one-electron moves"),
        ({"compute": "forces", "stages": ["optimize"]}, "`vmc` or `dmc` stage at the end"),
        ({"compute": "geometry", "observables": {"forces": False}}, "needs the forces"),
    ],
)
def test_refusals(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        pyqmc_mpi.run(SQUEEZED | keys, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_users_file_of_the_same_name_is_left_alone(tmp_path):
    (tmp_path / "forces.xyz").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        run(SQUEEZED, SHORT_VMC, folder=tmp_path, **FORCES)
    data = SQUEEZED | {"stages": [SHORT_VMC]}
    for fresh in (False, True):
        pyqmc_mpi.run(data, tmp_path, fresh=fresh)
    assert (tmp_path / "forces.xyz").read_text() == "mine"


def test_the_covariance_of_correlated_series():
    """A moving sum of 8 normal numbers has a mean whose variance is 64 / steps."""
    steps = 2**17
    noise = np.random.default_rng(1).standard_normal((2, steps + 7))
    x, y = (np.convolve(row, np.ones(8), "valid") for row in noise)
    series = np.column_stack([x, x + y, 0 * x])
    covariance, reliable = blocked_covariance(series - series.mean(axis=0))
    assert reliable
    expected = [[1, 1, 0], [1, 2, 0], [0, 0, 0]]
    assert covariance * steps / 64 == pytest.approx(np.array(expected), rel=0.2)
    assert not blocked_covariance(np.cumsum(series[:64], axis=0))[1]
