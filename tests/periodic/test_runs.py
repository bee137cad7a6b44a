"""Whole runs in a cell: their energies, their inputs, twists and the corrections for size."""

import io
import shutil
from unittest.mock import patch

import ase.build
import ase.io
import h5py
import numpy as np
import pytest
import yaml
from pyscf.pbc import dft, gto

import pyqmc_mpi
from pyqmc_mpi.dmc.propagator import DmcPropagator
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import dump_input, read_input
from pyqmc_mpi.input.schema import OrbitalsInput
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.results.finite_size import (
    corrections_of_gas,
    kinetic_correction,
    potential_correction,
)
from pyqmc_mpi.runs.cluster import Layout
from pyqmc_mpi.runs.memory import stage_needs
from pyqmc_mpi.runs.preparation import new_state
from pyqmc_mpi.sampling.walkers import DAMPING
from pyqmc_mpi.setup import make_system
from pyqmc_mpi.setup.crystal import build_from_bands
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.trial_file import read_trial, write_trial
from pyqmc_mpi.system import BOHR_PER_ANGSTROM
from pyqmc_mpi.wavefunction.periodic.tables import spline_table
from support.cases import assert_near, molecule, run, state_of, trial_of
from support.harness import differences, run_in_pieces
from support.launch import python, run_mpi
from support.periodic import BCC_HYDROGEN, BCC_SIDE, DIAMOND, gas, random_bands, random_solid, solid


@pytest.fixture(scope="module")
def unattended(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gas")
    data = gas(14, 5) | {"seed": 1, "target_error": 1e-3}
    return folder, pyqmc_mpi.run(data, folder)


def test_the_gas_from_one_line(unattended):
    results = unattended[1]
    assert results["determinant_energy"] == pytest.approx(-0.8125487, abs=1e-7)
    assert_near(results["energy"], -1.1102, 1e-3, allowance=2e-4)
    assert results["energy_per_electron"]["value"] == results["energy"]["value"] / 14


def test_the_corrections_of_a_solid_find_those_of_the_gas(unattended):
    """At the shortest k of 14 electrons, S and u are within a third of their limits."""
    folder, results = unattended
    trial = read_trial(folder / "wavefunction.h5")
    exact = np.sqrt(3 / 5**3) / 4
    factor = results["stages"][-1]["observables"]["structure_factor"]
    potential = potential_correction(trial.system, factor)
    kinetic = kinetic_correction(trial)
    assert potential.value == pytest.approx(exact, rel=0.33)
    assert kinetic.value == pytest.approx(exact, rel=0.5)
    for found in potential, kinetic:
        assert_near(vars(found), exact, 0.5 * exact)
    corrected = results["finite_size"]["corrected_energy"]["value"]
    assert corrected == pytest.approx(results["energy"]["value"] + 2 * exact)


@pytest.mark.parametrize("kind", ["vmc", "dmc"])
def test_the_gas_without_a_jastrow_factor_has_no_kinetic_correction(kind):
    """Its exchange energy is known for any size, and DMC finds the plasmon's omega_p / 2."""
    keys = {"walkers": 8, "steps": 20, "warmup": 0} | ({"timestep": 0.1} if kind == "dmc" else {})
    found = run(gas(54, 5, "none"), {kind: keys})["finite_size"]
    assert found["kinetic"] == {"value": 0.0, "error": 0.0}
    lacking_exchange = 54 * (0.494175271 - 0.458165293) / 5
    expected = {
        "vmc": pytest.approx(lacking_exchange, rel=0.2),
        "dmc": pytest.approx(np.sqrt(3 / 5**3) / 2),
    }
    assert found["potential"]["value"] == expected[kind]


def test_the_corrections_of_the_gas_in_vmc_tend_to_those_of_its_ground_state():
    quarter = np.sqrt(3 / 5**3) / 4
    system = make_system(read_input(gas(3998, 5)).settings.system)
    potential, kinetic = corrections_of_gas(system, Estimate(quarter, 0.0), is_projected=False)
    assert (potential.value, kinetic.value) == pytest.approx((quarter, quarter), rel=0.05)


def test_the_relaxation_time_of_the_gas_is_that_of_its_longest_wave(unattended):
    """Feynman's 2 S(k) / k^2. The tolerance is three times its stated noise."""
    stage = unattended[1]["stages"][-1]
    factor = stage["observables"]["structure_factor"]
    expected = 2 * factor["mixed"]["value"][0] / factor["k"][0] ** 2
    assert stage["relaxation_time"] == pytest.approx(expected, rel=0.15)


def test_the_report_plots_the_correlations(unattended, analyze):
    assert "Finite size:" in analyze(unattended[0]).out
    page = (unattended[0] / "report.html").read_text()
    assert 'alt="VMC: S(k)"' in page


def test_free_electrons_have_the_exchange_hole_alone(tmp_path, analyze):
    observables = {"structure_factor": True, "pair_correlation": True}
    found = run(
        gas(14, 1, "none"), {"vmc": {"steps": 400}}, folder=tmp_path, observables=observables
    )
    assert_near(found["energy"], found["determinant_energy"], 0.01)
    factor, like, unlike = (one["vmc"] for one in found["stages"][0]["observables"].values())
    # Of the 7 waves of a spin, 2 are taken to another of them by (1, 0, 0) and by (1, 1, 0).
    assert factor["value"][:3] == pytest.approx([5 / 7, 5 / 7, 1], abs=0.02)
    assert unlike["value"][10:] == pytest.approx([1.0] * 30, abs=0.04)
    assert like["value"][3] < 0.1 < 0.9 < like["value"][-1]
    assert analyze(tmp_path).code == 0
    assert 'alt="VMC: g(r), unlike spins"' in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("twist", [[0.5, 0.5, 0.5], [0.1, 0.2, 0.3]])
def test_the_bare_gas_at_a_twist_has_its_hartree_fock_energy(twist):
    found = run(gas(16, 5, "none", twists=twist), {"vmc": {"steps": 300}})
    assert_near(found["energy"], found["determinant_energy"], 2e-3)


def test_bare_diamond_at_a_complex_twist_has_pyscfs_energy():
    setup = solid(DIAMOND, "none", {"method": "rhf", "basis": "bfd-vdz"}, twists=[0.333] * 3)
    found = run(setup, {"vmc": {"steps": 400}})
    assert found["determinant_energy"] == pytest.approx(-11.187188, abs=1e-5)
    assert_near(found["energy"], -11.187188, 6e-3)
    assert found["splines"]["added_variance"] < 2e-3


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    """bcc hydrogen at two k-points, in angstrom and with one smooth Gaussian."""
    side = BCC_SIDE / BOHR_PER_ANGSTROM
    atoms = [("H", (0, 0, 0)), ("H", (side / 2,) * 3)]
    cell = gto.M(atom=atoms, a=side * np.eye(3), basis=[[0, [0.3, 1.0]]], ke_cutoff=20, verbose=0)
    paths = [tmp_path_factory.mktemp("pyscf") / name for name in ("gamma.chk", "mesh.chk")]
    dft.RKS(cell).run(chkfile=str(paths[0]))
    dft.KRKS(cell, cell.make_kpts([2, 1, 1], scaled_center=[0.1, 0.2, 0.3])).run(
        chkfile=str(paths[1])
    )
    return paths


def test_bcc_hydrogen_from_a_pyscf_checkpoint(checkpoint):
    """It has no nodes, so any orbital gives the exact energy."""
    setup = {"wavefunction": {"orbitals": {"file": str(checkpoint[0])}}}
    stages = {"optimize": {"samples": 30_000}}, {"dmc": {"timestep": 0.02, "steps": 2500}}
    assert_near(run(setup, *stages)["energy"], -1.84135, 1e-3)


def test_a_checkpoint_gives_its_supercell_and_twist(checkpoint):
    setup = {"wavefunction": {"orbitals": {"file": str(checkpoint[1])}}}
    system = trial_of(setup).system
    assert system.cell.lattice == pytest.approx(BCC_SIDE * np.diag([2, 1, 1]))
    assert system.cell.twist == pytest.approx([0.2, 0.2, 0.3])
    with pytest.raises(InputError, match="not those of one twist"):
        trial_of(setup | {"system": {"supercell": [1, 2, 1]}})


def changed(checkpoint, folder, name, change):
    path = shutil.copy(checkpoint, folder / "changed.chk")
    with h5py.File(path, "r+") as file:
        file[f"scf/{name}"][...] = change(file[f"scf/{name}"][()])
    return {"wavefunction": {"orbitals": {"file": str(path)}}}


@pytest.mark.parametrize(
    ("name", "factor", "message"),
    [
        ("mo_coeff", 1.1, "not orthonormal"),
        ("mo_coeff", np.nan, "NaN"),
        ("mo_energy", np.nan, "not a number"),
    ],
)
def test_a_faulty_checkpoint_is_refused(checkpoint, tmp_path, name, factor, message):
    with pytest.raises(InputError, match=message):
        trial_of(changed(checkpoint[0], tmp_path, name, lambda values: factor * values))


def test_a_skewed_supercell_has_the_hartree_fock_energy_of_its_own_cell():
    """PySCF's Madelung term is right for the second, and 0.2 hartree off for the first."""

    def energy(lattice, places, **keys):
        atoms = [["He", *place] for place in places]
        system = {"units": "bohr", "lattice": lattice, "atoms": atoms, "ecp": "bfd"}
        orbitals = {"method": "rhf", "basis": "bfd-vdz", "spline_spacing": 0.5}
        return state_of(solid(system, "none", orbitals, **keys)).determinant_energy

    matrix = np.array([[1, 1, 0], [1, -1, 0], [0, 0, 1]])
    tiled = energy((3.6 * np.eye(3)).tolist(), [[0, 0, 0]], supercell=matrix.tolist())
    whole = energy((3.6 * matrix).tolist(), [[0, 0, 0], [3.6, 0, 0]])
    assert tiled == pytest.approx(whole, abs=1e-3)


def test_a_stored_function_keeps_its_twist_and_gets_the_observables_of_a_cell(unattended):
    stored = {"start_from": str(unattended[0])}
    assert state_of(stored).resolved.observables.structure_factor
    assert state_of(stored | {"system": {"twists": [1, 0, 0]}}).trial.system.cell.twist == (0, 0, 0)
    with pytest.raises(InputError, match=r"has the twist \[0"):
        state_of(stored | {"system": {"twists": [0.25, 0, 0]}})
    with pytest.raises(InputError, match="its own simulation cell"):
        state_of(stored | {"system": {"supercell": [2, 2, 2]}})


def test_a_primitive_cell_says_that_it_has_no_structure_factor(checkpoint):
    state = state_of({"wavefunction": {"orbitals": {"file": str(checkpoint[0])}}})
    assert not state.warnings, "bcc has the translation (1/2, 1/2, 1/2)"
    crystal, _, bands = random_bands((0, 0, 0))
    built = build_from_bands(crystal, bands, None, OrbitalsInput(spline_spacing=0.5))
    source = read_input({"wavefunction": {"orbitals": {"file": __file__}}})
    warnings = new_state(World(), source, checkpoint[0].parent, built).warnings
    assert any("no S(k)" in warning for warning in warnings)


@pytest.mark.parametrize(("given", "least"), [({}, 90), ({"forward_time": 6}, 6)])
def test_the_gas_walks_forward_for_longer_as_it_thins(given, least):
    setup = gas(2, 10) | {"observables": {"pair_correlation": True} | given}
    stage = {"dmc": {"walkers": 16, "timestep": 1.0, "steps": 1000, "warmup": 400}}
    found = run(setup, stage)["stages"][-1]["observables"]["pair_correlation_unlike"][
        "forward_time"
    ]
    assert least <= found < 5 * least


@pytest.mark.parametrize("rs", [0.01, 20, 200])
def test_the_choices_for_any_gas_can_be_read_back(rs):
    """A run resumes by reading them."""
    resolved = state_of(gas(14, rs) | {"observables": {"structure_factor": True}}).resolved
    assert dump_input(read_input(dump_input(resolved)).settings) == dump_input(resolved)


def test_the_erf_factor_damps_the_gas_alike_at_any_density():
    def factor(rs):
        keys = {"timestep": 0.04 * rs**2, "steps": 1, "warmup": 0, "walkers": 64}
        with patch("pyqmc_mpi.dmc.driver.DmcPropagator", wraps=DmcPropagator) as made:
            run(gas(14, rs, "none"), {"dmc": keys})
        return made.call_args.kwargs["moves"].tile.state[DAMPING].mean()

    assert factor(20) == pytest.approx(factor(1), abs=0.03) and factor(20) > 0.9


def test_a_solid_has_the_same_bits_on_three_ranks_that_share_its_splines(tmp_path):
    write_trial(tmp_path / "solid.h5", random_solid((0.1, -0.27, 0.4)))
    steps = {"walkers": 20, "steps": 40, "warmup": 10}
    data = {
        "wavefunction": {"file": str(tmp_path / "solid.h5")},
        "observables": {"structure_factor": True, "pair_correlation": True, "forward_time": 0.1},
        "stages": [{"vmc": steps}, {"dmc": steps | {"timestep": 0.1, "steps": 60}}],
        "seed": 1,
    }
    assert run_in_pieces(data, tmp_path / "pieces", 5, "energy")[1] > 2
    (tmp_path / "in.yaml").write_text(yaml.safe_dump(data))
    done = run_mpi(3, python("-m", "pyqmc_mpi", tmp_path / "in.yaml"))
    assert done.returncode == 0, done.stderr
    assert not differences(tmp_path / "pieces", tmp_path / "in.out")
    in_pieces, in_one = (pyqmc_mpi.load_results(tmp_path / name) for name in ("pieces", "in.out"))
    times = [one["stages"][-1]["relaxation_time"] for one in (in_pieces, in_one)]
    assert times[0] == times[1] > 0


def test_the_forecast_counts_the_splines_once_on_a_node(tmp_path):
    def on_a_node(spacing):
        trial = random_solid((0.1, -0.27, 0.4), spacing=spacing)
        write_trial(tmp_path / f"{spacing}.h5", trial)
        state = state_of({"wavefunction": {"file": str(tmp_path / f"{spacing}.h5")}})
        size = spline_table(trial.expansion.bloch, 0).nbytes + trial.expansion.bloch.held_bytes
        return np.array([stage_needs(state, 8)[-1].on_node(Layout(8, 4)), size])

    in_forecast, in_table = on_a_node(0.3) - on_a_node(0.5)
    assert in_forecast == pytest.approx(in_table) and in_table > 0


def test_a_grid_of_twists_is_one_job(tmp_path, analyze):
    dmc = {"walkers": 32, "timestep": [0.2, 0.1], "steps": 100, "warmup": 20}
    data = gas(2, 2, "none", twists={"grid": [3, 3, 3]}) | {"seed": 1, "stages": [{"dmc": dmc}]}
    log = io.StringIO()
    whole = pyqmc_mpi.run(data, tmp_path / "whole", log=log)
    assert [round(27 * one["coefficient"]) for one in whole["species"]] == [1, 6, 12, 8]
    mean = sum(one["coefficient"] * one["energy"]["value"] for one in whole["species"])
    assert_near(whole["energy"], mean, 0.05)
    assert log.getvalue().splitlines()[-1].startswith("Energy, over all twists:")
    pieces, launches = run_in_pieces(data, tmp_path / "pieces", 300, "energy")
    assert launches > 2 and pieces == whole
    (tmp_path / "in.yaml").write_text((tmp_path / "whole" / "input.resolved.yaml").read_text())
    assert run_mpi(2, python("-m", "pyqmc_mpi", tmp_path / "in.yaml")).returncode == 0
    assert pyqmc_mpi.load_results(tmp_path / "in.out") == whole
    assert "twist_4" in analyze(tmp_path / "whole").out


@pytest.mark.parametrize("name", ["cell.xyz", "cell.cif", "POSCAR"])
def test_a_cell_from_a_file(tmp_path, name):
    ase.io.write(tmp_path / name, ase.build.bulk("C", a=3.57), parallel=False)
    system = read_input({"system": {"xyz": str(tmp_path / name), "ecp": "ccecp"}}).settings.system
    side = 3.57 * BOHR_PER_ANGSTROM
    assert abs(np.linalg.det(system.lattice)) == pytest.approx(side**3 / 4)
    first, second = (np.array(atom.position) for atom in system.atoms)
    assert np.linalg.norm(first - second) == pytest.approx(side * np.sqrt(3) / 4)


def test_a_difference_of_cells_compares_their_twists_and_electrons(tmp_path, analyze):
    run(gas(2, 2, "none"), {"vmc": {"steps": 20}}, folder=tmp_path / "a")
    run(gas(4, 2, "none", twists=[0.5, 0, 0]), {"vmc": {"steps": 20}}, folder=tmp_path / "b")
    text = analyze(tmp_path / "a", tmp_path / "b", "--coefficients", -1, 1).out
    assert "differ in the twist" in text and "differ by electrons +2" in text


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (gas(16, 1), "open shell at Gamma.*hold 7 and 19"),
        (gas(14, 1) | {"compute": "forces"}, "`compute: forces` is not supported in a cell"),
        (gas(14, 1) | {"observables": {"dipole": True}}, "`dipole` is not supported in a cell"),
        (gas(14, 1, {"electron_electron": {"cutoff": 3}}), "must end within the cell"),
        (solid(DIAMOND, ecp=None), "all-electron C is not supported"),
        (solid(DIAMOND, orbitals={"method": "rohf"}), "rohf is not supported in a cell"),
        (solid(DIAMOND, {"factorized_three_body": {}}), "this term is not supported"),
        (solid(DIAMOND, supercell=[1, 0, 1]), "span no volume"),
        (solid(DIAMOND, supercell=[2, 2]), "three numbers or three rows, found 2"),
        (solid(DIAMOND, twists={"grid": [2, 2]}), "has 2 of the 3 entries"),
        (solid(BCC_HYDROGEN, atoms=[["H", 0, 0, 0], ["H", BCC_SIDE, 0, 0]]), "they coincide"),
        (gas(14, 1) | {"stages": [{"dmc": {"timestep": 11}}]}, "at most 10, found 11"),
        (molecule("He", twists=[0.5, 0, 0]), "only a cell has this"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, setup, message):
    with pytest.raises(InputError, match=message):
        pyqmc_mpi.run(setup, tmp_path)
