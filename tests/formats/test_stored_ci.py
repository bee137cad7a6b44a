"""CI vectors in PySCF checkpoints, current and stale, and cells and states in other files."""

import h5py
import numpy as np
import pytest
import trexio
from pyscf import dft, fci, lib, mcscf, scf
from pyscf.pbc import gto as periodic_gto

from pyqmc_mpi.errors import InputError
from support.orbitals import build, diatomic, pyscf_molecule
from support.trexio_files import write_trexio

PYQMC_FIELDS = ("ncas", "nelecas", "ci", "mo_coeff")


def lithium_hydride(distance=3.015, basis="sto-3g", **options):
    return pyscf_molecule(diatomic("Li", "H", distance), basis=basis, **options)


def coarse_dft(mol):
    solver = dft.RKS(mol, xc="lda")
    solver.grids.level = 0
    return solver


def determinant_energy(solver):
    return scf.UHF(solver.mol).energy_tot(scf.addons.convert_to_uhf(solver).make_rdm1())


def store(path, group, cas, names=PYQMC_FIELDS):
    with h5py.File(path, "a") as file:
        for name in names:
            file[f"{group}/{name}"] = getattr(cas, name)


def load(path):
    return build(file=path, threshold=0)


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "lih.chk")


@pytest.fixture
def hartree_fock(path):
    return scf.RHF(lithium_hydride()).run(chkfile=path)


@pytest.mark.parametrize("group", ["ci", "mcscf", "casci", "runs/first", ""])
def test_a_casci_under_any_group(group, path):
    reference = scf.RHF(lithium_hydride(basis="cc-pvdz")).run(chkfile=path)
    store(path, group, mcscf.CASCI(reference, 8, 2).run())
    built = load(path)
    assert built.energy == pytest.approx(-7.985537, abs=1e-6)
    assert built.warnings == ()
    assert f"group `{group or '/'}`" in built.description


@pytest.mark.parametrize("layout", [list, np.array, lambda roots: np.reshape(roots, (3, -1))])
def test_the_first_of_several_roots_is_named(layout, path, hartree_fock):
    cas = mcscf.CASCI(hartree_fock, 4, 2)
    cas.fcisolver.nroots = 3
    cas.run()
    fields = {name: getattr(cas, name) for name in PYQMC_FIELDS}
    lib.chkfile.save(path, "ci", fields | {"ci": layout(cas.ci)})
    built = load(path)
    assert built.energy == pytest.approx(cas.e_tot[0], abs=1e-8)
    assert "3 states: the first is used" in built.warnings[0]


def test_a_bare_full_ci_vector(path, hartree_fock):
    energy, vector = fci.FCI(hartree_fock).kernel()
    lib.chkfile.save(path, "fci", {"ci": vector})
    built = load(path)
    assert built.energy == pytest.approx(energy, abs=1e-8)
    assert "SCF orbitals" in built.warnings[0]


@pytest.mark.parametrize(
    "fields",
    [
        {"ci": np.ones(2), "_strs": np.array([[3, 3], [5, 5]]), "nmo": 6, "nelec": (2, 2)},
        {"ci": np.ones(7), "ncas": 2, "nelecas": (1, 1)},
        {"t2": np.ones(4)},
    ],
    ids=["selected CI", "wrong size", "amplitudes"],
)
def test_what_cannot_be_used_is_named(fields, path, hartree_fock):
    lib.chkfile.save(path, "other", fields)
    built = load(path)
    assert built.energy == pytest.approx(hartree_fock.e_tot, abs=1e-8)
    assert "`other` in the checkpoint is not used" in built.warnings[0]


def test_of_two_groups_the_other_is_named(path, hartree_fock):
    mcscf.CASSCF(hartree_fock, 2, 2).run()
    store(path, "ci", cas := mcscf.CASCI(hartree_fock, 4, 2).run())
    built = load(path)
    assert built.energy == pytest.approx(cas.e_tot, abs=1e-8)
    assert "`mcscf` in the checkpoint is not used" in built.warnings[0]


@pytest.mark.parametrize(
    "later",
    [
        lambda: coarse_dft(lithium_hydride()),
        lambda: scf.RHF(lithium_hydride(3.016)),
        lambda: scf.RHF(lithium_hydride(basis="6-31g")),
        lambda: scf.ROHF(lithium_hydride(charge=1, spin=1)),
        lambda: scf.ROHF(lithium_hydride(spin=2)),
    ],
    ids=["DFT", "geometry", "basis", "charge", "spin"],
)
@pytest.mark.parametrize("group", ["mcscf", "ci"])
def test_a_stale_cas_gives_way_to_the_later_scf(later, group, path, hartree_fock):
    if group == "mcscf":
        mcscf.CASSCF(hartree_fock, 2, 2).run()
    else:
        store(path, group, mcscf.CASCI(hartree_fock, 2, 2).run())
    solver = later().run(chkfile=path)
    built = load(path)
    assert built.energy == pytest.approx(determinant_energy(solver), abs=1e-8)
    assert any(f"`{group}` in the checkpoint is not used" in text for text in built.warnings)


@pytest.mark.parametrize(("start", "warnings"), [(scf.RHF, 0), (coarse_dft, 1)])
def test_a_cas_after_its_scf_is_current_however_often_the_script_ran(start, warnings, path):
    for _ in range(2):
        cas = mcscf.CASSCF(start(lithium_hydride()).run(chkfile=path), 2, 2).run()
        built = load(path)
        assert built.energy == pytest.approx(cas.e_tot, abs=1e-6)
        assert len(built.warnings) == warnings


def test_a_periodic_checkpoint_with_no_scf_is_refused(path):
    cell = periodic_gto.M(atom="He 0 0 0", a=4 * np.eye(3), basis="sto-3g", verbose=0)
    lib.chkfile.save_mol(cell, path)
    with pytest.raises(InputError, match="not a whole periodic SCF"):
        load(path)


def trexio_with(folder, **fields):
    solver = scf.RHF(pyscf_molecule(diatomic("H", "H", 1.4), basis="sto-3g")).run()
    path = folder / "h2.h5"
    write_trexio(path, trexio.TREXIO_HDF5, solver.mol, solver.mo_coeff, np.array([[1, 1]]), [1.0])
    with trexio.File(str(path), "w", trexio.TREXIO_HDF5) as file:
        for name, value in fields.items():
            getattr(trexio, f"write_{name}")(file, value)
    return path


@pytest.mark.parametrize("fields", [{"pbc_periodic": 1}, {"cell_a": [4.0, 0, 0]}])
def test_a_periodic_trexio_file_is_refused_by_name(fields, tmp_path):
    with pytest.raises(InputError, match="it describes a periodic cell"):
        load(trexio_with(tmp_path, **fields))


def test_a_trexio_molecule_in_a_box_with_several_states(tmp_path):
    built = load(trexio_with(tmp_path, pbc_periodic=0, cell_a=[4.0, 0, 0], state_num=2))
    assert built.energy == pytest.approx(-1.116714, abs=1e-6)
    assert "one of 2 states" in built.warnings[0]
