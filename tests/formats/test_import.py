"""Orbital files: those of other programs, and ones written here and then damaged."""

import json
import re
import sys
from functools import cache

import h5py
import numpy as np
import pytest
import trexio
from pyscf import mcscf, scf
from pyscf.fci import cistring
from pyscf.tools import molden

from pyqmc_mpi.errors import InputError
from support.orbitals import DATA, WATER, build, diatomic, grid_overlaps, needs_data, pyscf_molecule
from support.trexio_files import write_trexio

FILES = DATA / "orbitals"
MANIFEST = json.loads((FILES / "manifest.json").read_text()) if FILES.is_dir() else [{"file": ""}]


@cache
def water(basis="6-31g*", **options):
    return scf.RHF(pyscf_molecule(WATER, basis=basis, **options)).run(conv_tol=1e-11)


def write_molden(folder, solver, orbitals=None, occupations=None, edit=str):
    path = folder / "orbitals.txt"
    orbitals = solver.mo_coeff if orbitals is None else orbitals
    occupations = solver.mo_occ if occupations is None else occupations
    molden.from_mo(solver.mol, str(path), orbitals, occ=occupations)
    path.write_text(edit(path.read_text()))
    return path


def write_checkpoint(folder, solver):
    solver.dump_chk(str(folder / "scf.chk"))
    return folder / "scf.chk"


@needs_data
@pytest.mark.parametrize("entry", MANIFEST, ids=lambda entry: entry["file"])
def test_files_of_other_programs(entry):
    built = build(file=FILES / entry["file"])
    system = built.system
    assert (system.up, system.down) == (entry["n_up"], entry["n_down"])
    assert any(atom.ecp for atom in system.atoms) == entry["ecp"]
    if entry["file"].startswith("o2_"):  # a closed shell, with half of its pi level empty
        (warning,) = built.warnings
        assert "degenerate" in warning
    else:
        assert built.warnings == ()
    assert built.energy == pytest.approx(entry["determinant_energy"], abs=1e-7)
    for overlap in grid_overlaps(system, built.expansion):
        error = np.abs(overlap - np.eye(len(overlap)))
        assert error[: system.up, : system.up].max() < 3e-5
        assert error.max() < 5e-3


@needs_data
@pytest.mark.parametrize(
    "name", ["nh3_orca.molden", "o2_cc_pvtz_pure.fchk", "H2O_DFT.hdf5", "c_triplet_uhf_pyscf.chk"]
)
@pytest.mark.parametrize("share", [0.02, 0.3])
def test_truncated_files_are_refused(name, share, tmp_path):
    data = (FILES / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match="truncated"):
        build(file=tmp_path / name)


def sparse(text):
    return re.sub(r"^ +\d+ +(0|-0|\S+e-1[5-9])\n", "", text, flags=re.MULTILINE)


@pytest.mark.parametrize(
    "edit",
    [
        sparse,
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: re.sub(r"^([OH])   ", r"\g<1>7  ", text, flags=re.MULTILINE),
        lambda text: text.replace("e-", "D-").replace(" Sym=", "\n Sym="),
    ],
    ids=["omitted zeros", "windows", "numbered labels", "fortran and blank lines"],
)
def test_molden_layouts(edit, tmp_path):
    plain = write_molden(tmp_path, water()).read_text()
    assert edit(plain) != plain
    built = build(file=write_molden(tmp_path, water(), edit=edit))
    assert built.energy == pytest.approx(water().e_tot, abs=1e-8)


def test_molden_sp_shells(tmp_path):
    header = "[Molden Format]\n[Atoms] AU\nH 1 1 0 0 0\n[GTO]\n1 0\nsp 1 1.0\n0.5 1.0 1.0\n\n[MO]\n"
    (tmp_path / "h").write_text(header + "Ene= 0\nSpin= Alpha\nOccup= 1\n4 1.0\n")
    expected = 2.5 * 0.5 - 4 / 3 * np.sqrt(2 * 0.5 / np.pi)  # A p Gaussian: <T> - <1/r>.
    assert build(file=tmp_path / "h").energy == pytest.approx(expected)


@pytest.mark.parametrize("write", [write_molden, write_checkpoint])
def test_cartesian_bases(write, tmp_path):
    solver = water(cart=True)
    assert build(file=write(tmp_path, solver)).energy == pytest.approx(solver.e_tot, abs=1e-8)


def test_unrestricted_molden_with_only_occupied_orbitals(tmp_path):
    solver = scf.UHF(pyscf_molecule([("Li", 0, 0, 0)], basis="6-31g", spin=1)).run()
    path = write_molden(tmp_path, solver, solver.mo_coeff[0][:, :2], [1, 1])
    with path.open("a") as file:
        molden.orbital_coeff(solver.mol, file, solver.mo_coeff[1][:, :1], spin="Beta", occ=[1])
    built = build(file=path)
    assert built.energy == pytest.approx(solver.e_tot, abs=1e-8)
    assert grid_overlaps(built.system, built.expansion)[1] == pytest.approx(np.eye(2), abs=1e-6)


@pytest.mark.parametrize(
    ("where", "change", "message"),
    [
        (np.s_[3, 2], lambda c: np.nan, "orbital 3 has a coefficient that is NaN"),
        (np.s_[:, 3], lambda c: c[:, 2], "orbitals 3 and 4 are identical"),
        (np.s_[9:14], lambda c: 1.3 * c[9:14], "not orthonormal .* scaled"),
    ],
)
def test_bad_orbitals_are_refused(where, change, message, tmp_path):
    orbitals = water().mo_coeff.copy()
    orbitals[where] = change(orbitals)
    with pytest.raises(InputError, match=message) as caught:
        build(file=write_molden(tmp_path, water(), orbitals))
    assert caught.value.key == ("wavefunction", "orbitals", "file")


def test_a_missing_spherical_flag_is_named(tmp_path):
    with pytest.raises(InputError, match=r"18 coefficients but its basis has 19 .*\[5D\]"):
        build(file=write_molden(tmp_path, water(), edit=lambda text: text.replace("[5d7f]", "")))


def test_a_file_cut_between_occupied_orbitals_is_not_an_ion(tmp_path):
    path = write_molden(tmp_path, water(), water().mo_coeff[:, :4])
    with pytest.raises(InputError, match="file is whole"):
        build(file=path)
    assert build(system={"charge": 2}, file=path).system.electrons == 8


def test_occupations_that_are_all_one(tmp_path):
    built = build(file=write_molden(tmp_path, water(), occupations=water().mo_occ / 2))
    assert (built.system.up, built.system.down) == (5, 5)
    assert "doubly occupied" in built.warnings[0]
    cation = scf.RHF(pyscf_molecule(diatomic("H", "H", 2.0), charge=1, spin=1)).run()
    with pytest.raises(InputError, match="say which"):
        build(file=write_molden(tmp_path, cation))
    assert build(system={"charge": 1}, file=write_molden(tmp_path, cation)).system.down == 0


def undeclared(text):
    """As programs write ECP orbitals with no sign of the ECP."""
    return re.sub(r"\[core\]\n.*\n", "", text.replace("O   1   6", "O   1   8"))


@pytest.mark.parametrize("edit", [str, undeclared])
def test_ecp_orbitals_need_their_ecp(edit, tmp_path):
    solver = water("ccecp-cc-pvdz", ecp="ccecp")
    path = write_molden(tmp_path, solver, edit=edit)
    assert build(system={"ecp": "ccecp"}, file=path).energy == pytest.approx(solver.e_tot, abs=1e-8)
    with pytest.raises(InputError, match=r"(2 core electrons removed from O|core of O).*removes 0"):
        build(file=path)


@pytest.mark.parametrize("write", [write_molden, write_checkpoint])
def test_all_electron_orbitals_refuse_an_ecp(write, tmp_path):
    with pytest.raises(InputError, match=r"0 core electrons removed from O.*removes 2"):
        build(system={"ecp": "ccecp"}, file=write(tmp_path, water()))


def test_a_wrong_core_or_another_ecp_is_refused(tmp_path):
    mol = pyscf_molecule([("Mg", 0, 0, 0)], basis="ccecp-cc-pvdz", ecp="ccecp")
    path = write_checkpoint(tmp_path, scf.RHF(mol).run())
    assert build(system={"ecp": "ccecp"}, file=path).system.electrons == 2
    with pytest.raises(InputError, match=r"10 core electrons removed from Mg.*removes 2"):
        build(system={"ecp": "ccecp-he"}, file=path)
    with pytest.raises(InputError, match="different ECP for Mg"):
        build(system={"ecp": "bfd"}, file=path)


@pytest.mark.parametrize(
    ("atoms", "keys", "key"),
    [
        (WATER[:2], {}, "atoms"),
        ([*WATER[:2], ("H", 0, -1.44, 1.1079)], {}, "atoms"),
        (WATER[::-1], {"charge": 2}, "charge"),
        (None, {"spin": 2}, "spin"),
    ],
)
def test_the_system_must_agree_with_the_file(atoms, keys, key, tmp_path):
    with pytest.raises(InputError) as caught:
        build(atoms, keys, file=write_checkpoint(tmp_path, water()))
    assert caught.value.key == ("system", key)


def test_text_in_a_checkpoint_is_never_evaluated(tmp_path):
    path = write_checkpoint(tmp_path, water())
    with h5py.File(path, "r+") as file:
        mol = json.loads(file.pop("mol")[()])
        file["mol"] = json.dumps(mol | dict.fromkeys(["atom", "basis", "ecp", "pseudo"], "1/0"))
    assert build(file=path).energy == pytest.approx(water().e_tot, abs=1e-8)


def test_a_missing_iodata_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "iodata.utils", None)
    with pytest.raises(InputError, match="pip install qc-iodata"):
        build(file=write_molden(tmp_path, water()))


@pytest.mark.parametrize("back_end", [trexio.TREXIO_HDF5, trexio.TREXIO_TEXT])
@pytest.mark.parametrize("kept", [36, 9], ids=["whole", "lacking spin partners"])
def test_trexio_determinants(back_end, kept, tmp_path):
    mol = pyscf_molecule([("H", 0.3 * k * k, 0, 2.2 * k) for k in range(4)], basis="sto-3g")
    solver = mcscf.CASCI(scf.RHF(mol).run(), 4, 4).run()
    ci = solver.ci.ravel().copy()
    ci[2] += 0.05 * (kept < 36)
    ci[np.argsort(-np.abs(ci))[kept:]] = 0
    strings = cistring.make_strings(range(4), 2)
    words = np.array([(up, down) for up in strings for down in strings])
    write_trexio(tmp_path / "h4", back_end, mol, solver.mo_coeff, words[ci != 0], ci[ci != 0])
    one_body, constant = solver.get_h1eff()
    active = solver.fcisolver.energy(one_body, solver.get_h2eff(), ci / np.linalg.norm(ci), 4, 4)
    built = build(file=tmp_path / "h4", threshold=1e-9)
    assert built.energy == pytest.approx(constant + active, abs=1e-8)
