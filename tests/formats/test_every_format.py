"""Each format of a molecule's orbitals, from small files that are written here."""

import iodata
import numpy as np
import pytest
import trexio
from pyscf import scf
from pyscf.tools import molden

from pyqmc_mpi.errors import InputError
from support.orbitals import WATER, build, pyscf_molecule


def write_checkpoint(path, solver):
    solver.dump_chk(str(path))


def write_molden(path, solver):
    molden.from_scf(solver, str(path))


def write_fchk(path, solver):
    write_molden(path, solver)
    iodata.dump_one(iodata.load_one(str(path), fmt="molden"), str(path), fmt="fchk")


def write_trexio(path, solver):
    """Spherical functions, for a basis with one contraction in each shell."""
    mol = solver.mol
    shells = range(mol.nbas)
    momenta = [int(mol.bas_angular(shell)) for shell in shells]
    owners = np.repeat(shells, [mol.bas_nprim(shell) for shell in shells])
    exponents = np.concatenate([mol.bas_exp(shell) for shell in shells])
    powers = np.array(momenta)[owners]
    odd_factorials = np.array([1, 1, 3])[powers]
    order = {0: [0], 1: [2, 0, 1], 2: [2, 3, 1, 4, 0]}  # m = 0, +1, -1, ... in PySCF's order
    rows = [mol.ao_loc[shell] + k for shell in shells for k in order[momenta[shell]]]
    orbitals = np.hstack(np.reshape(solver.mo_coeff, (-1, mol.nao, mol.nao)))
    fields = {
        "nucleus_num": mol.natm,
        "nucleus_charge": mol.atom_charges().astype(float),
        "nucleus_coord": mol.atom_coords(),
        "electron_up_num": mol.nelec[0],
        "electron_dn_num": mol.nelec[1],
        "basis_type": "Gaussian",
        "basis_shell_num": mol.nbas,
        "basis_prim_num": len(owners),
        "basis_nucleus_index": [int(mol.bas_atom(shell)) for shell in shells],
        "basis_shell_ang_mom": momenta,
        "basis_shell_index": owners,
        "basis_exponent": exponents,
        "basis_coefficient": np.concatenate([mol.bas_ctr_coeff(s).ravel() for s in shells]),
        "basis_prim_factor": (2 * exponents / np.pi) ** 0.75
        * np.sqrt((4 * exponents) ** powers / odd_factorials),
        "ao_cartesian": 0,
        "ao_num": mol.nao,
        "mo_num": orbitals.shape[1],
        "mo_coefficient": np.ascontiguousarray(orbitals[rows].T),
        "mo_occupation": np.ravel(solver.mo_occ).astype(float),
        "mo_spin": np.arange(orbitals.shape[1]) // mol.nao,
    }
    with trexio.File(str(path), "w", trexio.TREXIO_HDF5) as file:
        for name, value in fields.items():
            getattr(trexio, f"write_{name}")(file, value)


WRITERS = {
    "pyscf_checkpoint": write_checkpoint,
    "trexio_file": write_trexio,
    "molden": write_molden,
    "fchk": write_fchk,
}
NAMES = list(WRITERS)


def solved(method, charge=0):
    bent = [(symbol, x + 0.2 * y + 0.3 * z, y, z) for symbol, x, y, z in WATER]
    mol = pyscf_molecule(bent, basis="6-31g*", charge=charge, spin=charge)
    return method(mol).run(conv_tol=1e-11)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("method", "charge"), [(scf.RHF, 0), (scf.ROHF, 1), (scf.UHF, 1)])
def test_a_file_gives_the_energy_of_its_determinant(name, method, charge, tmp_path):
    solver = solved(method, charge)
    WRITERS[name](tmp_path / "orbitals", solver)
    built = build(file=tmp_path / "orbitals")
    assert (built.system.up, built.system.down) == solver.mol.nelec
    assert built.energy == pytest.approx(solver.e_tot, abs=1e-6)


@pytest.mark.parametrize("name", ["pyscf_checkpoint", "trexio_file", "molden"])
@pytest.mark.parametrize(("method", "charge"), [(scf.RHF, 0), (scf.UHF, 1)])
def test_occupations_that_skip_the_lowest_orbital_are_refused(name, method, charge, tmp_path):
    """An fchk file has no occupations. A virtual orbital that merely comes first is no fault."""
    solver = solved(method, charge)
    solver.mo_occ = np.roll(solver.mo_occ, 1, axis=-1)
    WRITERS[name](tmp_path / "shifted", solver)
    with pytest.raises(InputError, match="no electron is in its lowest orbital"):
        build(file=tmp_path / "shifted")
    solver.mo_coeff = np.roll(solver.mo_coeff, 1, axis=-1)
    WRITERS[name](tmp_path / "reordered", solver)
    assert build(file=tmp_path / "reordered").energy == pytest.approx(solver.e_tot, abs=1e-6)


def test_determinants_that_count_the_orbitals_from_1_are_refused(tmp_path):
    solver = solved(scf.RHF)
    words = np.array([[0b011111, 0b011111], [0b101111, 0b101111]])
    for shift in (0, 1):
        path = tmp_path / f"{shift}.h5"
        write_trexio(path, solver)
        with trexio.File(str(path), "w", trexio.TREXIO_HDF5) as file:
            trexio.write_determinant_list(file, 0, 2, words << shift)
            trexio.write_determinant_coefficient(file, 0, 2, np.array([1.0, -0.05]))
    assert build(file=tmp_path / "0.h5").energy == pytest.approx(solver.e_tot, abs=0.01)
    with pytest.raises(InputError, match="no electron is in its lowest orbital"):
        build(file=tmp_path / "1.h5")


@pytest.mark.parametrize("name", NAMES)
def test_a_truncated_file_is_refused(name, tmp_path):
    path = tmp_path / "orbitals"
    WRITERS[name](path, solved(scf.RHF))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 5])
    with pytest.raises(InputError, match="truncated"):
        build(file=path)


@pytest.mark.parametrize(("method", "warnings"), [("CASSCF", 1), ("RTD-B3LYP", 1), ("RMP2-FC", 0)])
def test_an_fchk_of_another_state_is_named(method, warnings, tmp_path):
    path = tmp_path / "water.fchk"
    write_fchk(path, solved(scf.RHF))
    title, _, body = path.read_text().split("\n", 2)
    path.write_text(f"{title}\nSP        {method}    6-31G(d)\n{body}")
    assert sum("CI coeff" in text for text in build(file=path).warnings) == warnings
