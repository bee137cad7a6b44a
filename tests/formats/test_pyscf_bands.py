"""The checkpoints of PySCF's periodic SCFs: unrestricted, smeared, or reduced by symmetry."""

import h5py
import numpy as np
import pytest
from pyscf import mcscf
from pyscf.lib import chkfile
from pyscf.pbc import dft, gto, scf

from pyqmc_mpi.errors import InputError
from support.cases import assert_near, run
from support.espresso import from_file, imported, least_overlap

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # PySCF's, of coarse grids
BASIS = [[0, [0.5, 1.0]]]


def hydrogen(atoms="H 0 0 0; H 0 0 2", side=4, basis=BASIS, **keys):
    keys |= {"unit": "B", "ke_cutoff": 15, "verbose": 0}
    return gto.M(atom=atoms, a=side * np.eye(3), basis=basis, **keys)


def solved(solver, path, **keys):
    solver.chkfile = str(path)
    solver.kernel(**keys)
    return path


def test_a_mesh_reduced_by_rotations_unfolds_to_the_whole_one(tmp_path):
    cell = hydrogen(space_group_symmetry=True, symmorphic=True)
    keys = {"space_group_symmetry": True, "time_reversal_symmetry": True}
    k_points = cell.make_kpts([2, 2, 1], with_gamma_point=False, **keys)
    assert k_points.nkpts_ibz == 1
    built, unfolded, _ = imported(solved(dft.KRKS(cell, k_points), tmp_path / "reduced"))
    whole, bands, _ = imported(solved(dft.KRKS(cell, k_points.kpts), tmp_path / "whole"))
    assert built.system.electrons == 8
    assert built.mean_field_energy == pytest.approx(whole.mean_field_energy, abs=1e-5)
    assert least_overlap(unfolded, bands) == pytest.approx(1, abs=1e-5)


def test_a_mesh_that_the_reversal_of_time_may_have_reduced_is_asked_about(tmp_path):
    cell = hydrogen()
    k_points = cell.make_kpts([2, 1, 1], with_gamma_point=False, time_reversal_symmetry=True)
    path = solved(dft.KRKS(cell, k_points), tmp_path / "reduced")
    with pytest.raises(InputError, match=r"`supercell: \[2, 1, 1\]`.*`twists: \[0.25, 0.0, 0.0\]`"):
        imported(path)
    assert imported(path, supercell=[2, 1, 1])[0].system.electrons == 4
    assert imported(path, twists=[0.25, 0, 0])[0].system.electrons == 2


def test_a_casscf_in_a_cell_is_not_dropped(tmp_path):
    path = str(tmp_path / "cas.chk")
    mcscf.CASSCF(scf.RHF(hydrogen(), exxdiv=None).run(chkfile=path), 2, 2).run(chkfile=path)
    with pytest.raises(InputError, match="`mcscf` holds a CAS"):
        imported(path)


def test_spinors_are_refused(tmp_path):
    with pytest.raises(InputError, match="spinors"):
        imported(solved(scf.GHF(hydrogen()), tmp_path / "ghf"))


@pytest.mark.parametrize("method", [scf.UHF, scf.ROHF, scf.KUHF, scf.KROHF, dft.KUKS])
def test_a_triplet_has_both_electrons_up(tmp_path, method):
    solver = method(hydrogen(spin=2))
    built, up, down = imported(solved(solver, tmp_path / "triplet"))
    assert (built.system.up, built.system.down, len(up[0].levels), down) == (2, 0, 2, [])
    assert built.mean_field_energy == pytest.approx(solver.e_tot)


def test_spins_and_k_points_may_be_stored_as_lists(tmp_path):
    cell = hydrogen(spin=2)  # which PySCF takes as that of the supercell
    path = solved(scf.KUHF(cell, cell.make_kpts([2, 1, 1])), tmp_path / "uhf")
    _, up, down = imported(path)
    stored = chkfile.load(path, "scf")
    lists = {name: list(map(list, stored[name])) for name in ("mo_coeff", "mo_energy", "mo_occ")}
    chkfile.dump(path, "scf", stored | lists)
    with h5py.File(path) as file:
        assert "mo_occ__from_list__" in file["scf"]
    built, *again = imported(path)
    assert (built.system.up, built.system.down) == (3, 1)
    assert least_overlap(up + down, again[0] + again[1]) == pytest.approx(1, abs=1e-6)


def test_an_antiferromagnet_has_the_energy_of_its_unrestricted_determinant(tmp_path):
    solver = scf.KUHF(hydrogen("H 0 0 0; H 4 4 4", 8, [[0, [0.3, 1.0]]], ecp="bfd"))
    solver.cell.build(ke_cutoff=40, mesh=None)
    path = solved(solver, tmp_path / "uhf", dm0=np.array([[np.diag(x)] for x in np.eye(2)]))
    _, up, down = imported(path)
    assert least_overlap(up, down) < 0.5
    assert_near(run(from_file(path), {"vmc": {"steps": 400}})["energy"], solver.e_tot, 4e-3)


def test_a_smeared_metal_fills_its_lowest_levels(tmp_path):
    cell = hydrogen("H 0 0 0; H 2 2 2")
    solver = dft.KRKS(cell, cell.make_kpts([3, 1, 1])).smearing(sigma=0.05)
    built, up, down = imported(solved(solver, tmp_path / "smeared"))
    assert built.system.electrons == 6 and down is up
    levels = np.sort(np.hstack([own.levels for own in up]))
    assert levels == pytest.approx(np.sort(solver.mo_energy, axis=None)[:3])
