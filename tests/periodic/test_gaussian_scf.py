"""The SCF of a solid in Gaussians: moments, charges and open shells."""

import io

import numpy as np
import pytest
from pyscf.pbc import gto, scf

import pyqmc_mpi
from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.meanfield.basis.mole import quiet_pyscf
from pyqmc_mpi.meanfield.crystal import mean_field
from pyqmc_mpi.meanfield.crystal.filling import WholeFilling, shared_evenly, smeared
from pyqmc_mpi.meanfield.crystal.gaussian_cell import LDA, GaussianCell
from pyqmc_mpi.meanfield.crystal.mean_field import PeriodicScf
from pyqmc_mpi.system import Atom
from pyqmc_mpi.system.supercell import Crystal
from support.cases import assert_near, run, state_of
from support.periodic import solid

SHELLS = {"H": [[0, [0.25, 1.0]], [0, [0.9, 1.0]]]}
BASIS = {"basis": "ccecp-cc-pvdz", "spline_spacing": 0.5}


@pytest.fixture(autouse=True)
def coarse_grid(monkeypatch):
    monkeypatch.setattr("pyqmc_mpi.meanfield.crystal.gaussian_cell._CUTOFFS", (30.0, 30.0))
    with quiet_pyscf():
        yield


def hydrogens(side, fractions, cells=1, twist=(0.0, 0.0, 0.0), **keys):
    ecp = library.ecp("ccecp", "H")
    atoms = tuple(Atom("H", np.full(3, side * one), ecp) for one in fractions)
    return Crystal(side * np.eye(3), atoms, np.diag([cells, 1, 1]), twist, **keys)


def solved(crystal, method, moments=None, shells=SHELLS, log=None):
    solver = PeriodicScf(crystal, shells, method, ([] if log is None else log).append)
    return solver.solve(moments and np.array(moments, dtype=float))


def counts(bands):
    return [own.shape[1] for own in bands.occupied]


def test_equal_levels_are_dealt_out_with_each_k_beside_its_opposite():
    filling = WholeFilling.at(np.outer([0, 0.25, 0.5, -0.25], [1, 0, 0]))
    levels = np.array([[-1, 0, 1], [5e-5, 1, 1], [0, 0, 1], [-3e-5, 1, 1e30]])
    assert filling(levels, 3).sum(axis=1).tolist() == [1, 1, 0, 1]
    assert filling(levels, 5).sum(axis=1).tolist() == [2, 1, 1, 1]
    assert not filling(levels, 0).any()
    assert shared_evenly(levels[None], 7)[0, :, 0] == pytest.approx([2, 1, 1, 1])


def test_smearing_may_fill_every_band_of_one_spin():
    levels = np.array([[[0.0], [0.1]], [[0.3], [1e30]]])
    assert smeared(levels, 2, 2, 0.01).ravel() == pytest.approx([1, 1, 0, 0], abs=1e-8)


@pytest.mark.parametrize("method", [LDA, "pbe0", "uhf"])
def test_an_antiferromagnet_keeps_its_moments(method):
    crystal = hydrogens(5.5, [0, 0.5], twist=(0.25, 0.25, 0.25))
    found = solved(crystal, method, [-1, 1])
    assert found.crystal.spin == 0
    assert found.moments[1] == pytest.approx(-found.moments[0], abs=1e-2)
    assert found.moments[1] > 0.3
    assert found.energy < solved(crystal, method.replace("uhf", "rhf")).energy - 1e-4


def test_exact_exchange_holds_moments_that_the_lda_loses():
    crystal = hydrogens(5.0, [0, 0.5], twist=(0.25, 0.25, 0.25))
    assert abs(solved(crystal, LDA, [1, -1]).moments).max() < 0.1
    assert solved(crystal, "uhf", [1, -1]).moments[0] > 0.3


def test_a_ferromagnet_finds_its_spin_unless_that_is_stated():
    found = solved(hydrogens(6.0, [0], 3), LDA, [0.5])
    assert (counts(found.up), counts(found.down)) == ([1, 1, 1], [0, 0, 0])
    stated = solved(hydrogens(6.0, [0], 3, spin=1), LDA, [0.5])
    assert (sum(counts(stated.up)), counts(stated.down)) == (2, [1, 0, 0])
    assert stated.energy > found.energy


@pytest.mark.parametrize(("charge", "up", "down"), [(0, 2, 1), (1, 1, 1), (2, 1, 0), (-1, 2, 2)])
def test_odd_and_charged_cells_have_the_energy_of_the_same_cell_given_whole(charge, up, down):
    twist = (0.1, 0.2, 0.3)
    small = hydrogens(3.0, [0], 3, twist, charge=charge)
    whole = Crystal(
        small.supercell.lattice, small.system.atoms, np.eye(3, dtype=int), twist, charge
    )
    one, other = (solved(crystal, "rhf" if up == down else "uhf") for crystal in (small, whole))
    assert (sum(counts(one.up)), sum(counts(one.down))) == (up, down)
    assert one.energy == pytest.approx(other.energy, abs=1e-4)


def test_the_unrestricted_energy_is_that_of_pyscf():
    crystal = hydrogens(4.0, [0, 0.5], spin=2)
    keys = {"a": crystal.lattice, "unit": "B", "basis": SHELLS, "ecp": "ccecp", "verbose": 0}
    cell = gto.M(atom="H 0 0 0; H 2 2 2", spin=2, ke_cutoff=30, **keys)
    assert solved(crystal, "uhf").energy == pytest.approx(scf.UHF(cell).kernel(), abs=1e-4)


def test_which_of_equal_bands_are_filled_does_not_depend_on_the_solver():
    cell = GaussianCell(hydrogens(4.0, [0]), {"H": [*SHELLS["H"][:1], [1, [0.4, 1.0]]]}, LDA)
    levels, orbitals = cell.independent_electrons()
    turned = orbitals.copy()
    turned[..., 1:] = orbitals[..., 1:] @ np.linalg.qr(np.arange(9).reshape(3, 3) ** 2 + 1j)[0]
    is_filled = np.arange(4)[None] < 2
    one, other = (cell.parted(levels, own, is_filled)[0, :, 1] for own in (orbitals, turned))
    assert np.outer(one, one.conj()) == pytest.approx(np.outer(other, other.conj()), abs=1e-8)


@pytest.mark.parametrize("method", [LDA, "pbe0", "hse06", "rhf"])
def test_one_of_three_equal_bands_is_filled(method):
    shells = {"H": [*SHELLS["H"][:1], [1, [0.4, 1.0]]]}
    found = solved(hydrogens(4.0, [0], charge=-3), method, shells=shells)
    assert found.down is found.up and counts(found.up) == [2]
    p_band = found.up.occupied[0][1:, 1]
    assert abs(p_band[0]) > 0.95 * np.linalg.norm(p_band)  # along the anisotropy's softest axis


def test_smearing_takes_over_where_sharp_occupations_do_not_converge(monkeypatch):
    crystal = hydrogens(3.0, [0], 4, (0.1, 0.2, 0.3))
    sharp = solved(crystal, LDA)
    random = np.random.default_rng(0)

    def restless(levels, electrons):
        return shared_evenly(levels + random.normal(size=levels.shape), electrons)

    monkeypatch.setattr(mean_field, "shared_evenly", restless)
    monkeypatch.setattr(mean_field, "_CYCLES", 6)
    log = []
    found = solved(crystal, LDA, log=log)
    assert f"  {LDA}, smeared by 0.005 hartree" in log
    assert counts(found.up) == counts(sharp.up)
    assert found.energy == pytest.approx(sharp.energy, abs=1e-5)


def pair(side, **keys):
    atoms = [["H", 0, 0, 0], ["H", *[side / 2] * 3]]
    lattice = (side * np.eye(3)).tolist()
    return {"units": "bohr", "lattice": lattice, "atoms": atoms, "ecp": "ccecp"} | keys


def test_moments_that_are_lost_are_named():
    (warning,) = state_of(solid(pair(3.0, moments=[1, -1]), "none", BASIS)).warnings
    assert "atom 1 began with 1 and ends with 0.00" in warning


def test_a_run_logs_the_scf(tmp_path):
    log = io.StringIO()
    stages = {"stages": [{"vmc": {"walkers": 8, "steps": 2, "warmup": 0}}]}
    found = pyqmc_mpi.run(solid(pair(3.0), "none", BASIS) | stages, tmp_path, log=log)
    assert "SCF: lda,vwn in" in log.getvalue()
    assert f"energy {found['mean_field_energy']:.6f}  change" in log.getvalue()


def test_vmc_gives_the_energy_of_an_odd_and_charged_determinant(monkeypatch):
    monkeypatch.undo()  # the coarse grid misses 5 mHa in this basis
    orbitals = BASIS | {"method": "hf", "spline_spacing": 0.25}
    setup = solid(pair(4.0, charge=-1, twists=[0.1, 0.2, 0.3]), "none", orbitals)
    found = run(setup, {"vmc": {"walkers": 256, "steps": 1000}})
    assert found["determinant_energy"] == found["mean_field_energy"]
    assert_near(found["energy"], found["determinant_energy"], 6e-3)
