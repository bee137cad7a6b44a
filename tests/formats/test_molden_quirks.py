"""Molden files with the quirks of other programs, made by rewriting PySCF's."""

import re
from functools import cache
from itertools import product

import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.tools import molden

from formats.test_import import water, write_molden
from pyqmc_mpi.errors import InputError
from support.orbitals import build, diatomic, grid_overlaps, pyscf_molecule

# Off every axis, so that each function of a shell matters.
HELIUM_HYDRIDE = [("He", 0, 0, 0), ("H", 0.5, 0.8, 1.1)]
SHELLS = [[0, [3.0, 0.4], [0.6, 0.7]], [1, [1.5, 0.5], [0.5, 0.6]], [2, [1.8, 0.5], [0.7, 0.6]]]
TO_G = [*SHELLS, [3, [1.1, 1.0]], [4, [1.2, 1.0]]]
SHELL = re.compile(r"^ ([spdfg]) +(\d+) 1.00\n((?: +\S+ +\S+\n)+?)(?=^ [spdfg] |^\n)", re.MULTILINE)


@cache
def hydride(cart):
    basis = {"He": TO_G, "H": SHELLS}
    return scf.RHF(pyscf_molecule(HELIUM_HYDRIDE, basis=basis, charge=1, cart=cart)).run()


def rewrite_shells(text, change):
    """`change(l, rows)` gives each shell's new rows of exponent and coefficient."""

    def rewrite(match):
        rows = np.array(match[3].split(), dtype=float).reshape(-1, 2)
        lines = [f"  {a:.14g} {c:.14g}\n" for a, c in change("spdfg".index(match[1]), rows)]
        return f" {match[1]} {match[2]} 1.00\n" + "".join(lines)

    changed = SHELL.sub(rewrite, text)
    assert changed != text
    return changed


def double_factorials(label):
    """(2a-1)!! (2b-1)!! (2c-1)!! for a Cartesian function such as xxy."""
    return np.prod([[1, 1, 3, 15, 105][label.count(axis)] for axis in "xyz"])


def axial(label):
    return double_factorials("x" * len(label))


# What each program's orbital coefficients are, in units of the standard's.
CARTESIAN = {
    "standard": lambda label: 1,
    "CFOUR": lambda label: double_factorials(label) ** -0.5,
    "Turbomole": lambda label: axial(label) ** -0.5,
    "Psi4": lambda label: (axial(label) / double_factorials(label)) ** 0.5,
}


def unnormalised(momentum, rows):
    return rows * [1, 0.7 + 0.2 * momentum + 0.1 * len(rows)]


def with_primitive_norms(momentum, rows, powers=("", "x", "xy", "xyz", "xxyz")):
    exponents = rows[:, 0]
    norms = (2 * exponents / np.pi) ** 0.75 * (4 * exponents) ** (momentum / 2)
    norms /= np.sqrt(double_factorials(powers[momentum]))
    return np.column_stack([exponents, rows[:, 1] * norms])


@pytest.mark.parametrize(("program", "occupied_only"), [*product(CARTESIAN, [False, True])])
def test_cartesian_scaling_with_unnormalised_contractions(program, occupied_only, tmp_path):
    solver = hydride(True)
    factors = [CARTESIAN[program](label[3]) for label in solver.mol.ao_labels(fmt=False)]
    orbitals = (np.array(factors)[:, None] * solver.mo_coeff)[:, : 1 if occupied_only else None]
    path = write_molden(tmp_path, solver, orbitals, edit=lambda t: rewrite_shells(t, unnormalised))
    built = build(system={"charge": 1}, file=path)
    assert built.energy == pytest.approx(solver.e_tot, abs=1e-9)
    assert built.warnings == ()


@pytest.mark.parametrize(
    ("signs", "primitives", "contractions"), [*product([False, True], repeat=3)]
)
def test_spherical_quirks_in_any_combination(signs, primitives, contractions, tmp_path):
    solver = hydride(False)
    flipped = [signs and label[3][-1:] in ("3", "4") for label in solver.mol.ao_labels(fmt=False)]
    assert any(flipped) == signs

    def edit(text):
        text = rewrite_shells(text, with_primitive_norms) if primitives else text
        text = rewrite_shells(text, unnormalised) if contractions else text
        return text.replace("[5d7f]\n[9g]", "[5D]")

    orbitals = np.where(flipped, -1, 1)[:, None] * solver.mo_coeff
    built = build(system={"charge": 1}, file=write_molden(tmp_path, solver, orbitals, edit=edit))
    assert built.energy == pytest.approx(solver.e_tot, abs=1e-9)


@pytest.mark.parametrize("order", [np.s_[::-1], "shuffled"], ids=["ascending", "shuffled"])
def test_the_order_of_primitives_does_not_change_an_ecp_energy(order, tmp_path):
    mol = pyscf_molecule(diatomic("N", "N", 2.07), basis="bfd-vdz", ecp="bfd")
    solver = scf.RHF(mol).run()
    generator = np.random.default_rng(0)

    def reorder(_, rows):
        return generator.permutation(rows) if order == "shuffled" else rows[order]

    path = write_molden(tmp_path, solver, edit=lambda text: rewrite_shells(text, reorder))
    energy = build(system={"ecp": "bfd"}, file=path).energy
    assert energy == pytest.approx(solver.e_tot, abs=1e-8)
    assert energy == pytest.approx(-19.511049, abs=1e-6)


def test_nitrogen_as_cfour_writes_it(tmp_path):
    """CFOUR writes a spherical calculation in Cartesian functions."""
    solver = scf.RHF(pyscf_molecule(diatomic("N", "N", 2.07), basis="def2-svp")).run()
    orbitals = solver.mol.cart2sph_coeff() @ solver.mo_coeff
    solver.mol.cart = True
    factors = [CARTESIAN["CFOUR"](label[3]) for label in solver.mol.ao_labels(fmt=False)]
    orbitals *= np.array(factors)[:, None]
    path = write_molden(tmp_path, solver, orbitals, edit=lambda t: rewrite_shells(t, unnormalised))
    assert build(file=path).energy == pytest.approx(-108.852539, abs=1e-6)


@pytest.mark.parametrize(
    "strays", [[-0.9, -1.4], [7.3, 0], [np.nan, -2], [0.4, 0], [1.0, -1.0], [0.9, -0.3]]
)
def test_stray_occupations(strays, tmp_path):
    solver = scf.ROHF(pyscf_molecule([("Li", 0, 0, 0)], basis="6-31g", spin=1)).run()
    built = build(file=write_molden(tmp_path, solver, None, [*solver.mo_occ[:-2], *strays]))
    assert built.energy == pytest.approx(-7.431235, abs=1e-6)
    (warning,) = built.warnings
    assert "stray occupations" in warning


@pytest.mark.parametrize("strays", [[-0.9, -1.4], [-0.05, -0.08]])
def test_stray_occupations_of_an_ion_need_no_charge(strays, tmp_path):
    mol = pyscf_molecule([("Be", 0, 0, 0)], basis="6-31g", charge=1, spin=1)
    solver = scf.ROHF(mol).run()
    built = build(file=write_molden(tmp_path, solver, None, [*solver.mo_occ[:-2], *strays]))
    assert built.energy == pytest.approx(solver.e_tot, abs=1e-9)
    stray, charge = built.warnings
    assert "stray occupations" in stray and "a charge of +1" in charge


HARMLESS = {
    "comment": lambda text: text.replace("[MO]\n", "[MO]\n# occupied first\n").encode(),
    "end line": lambda text: f"{text}END\n".encode(),
    "end-of-file mark": lambda text: f"{text}\x1a".encode(),
    "typeset minus": lambda text: text.replace("-", "\N{MINUS SIGN}").encode(),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "short spins": lambda text: text.replace("Alpha", "A").replace("Beta", "B").encode(),
}


@pytest.mark.parametrize("change", HARMLESS)
def test_a_whole_file_is_not_called_damaged(change, tmp_path):
    solver = scf.UHF(pyscf_molecule([("Li", 0, 0, 0)], basis="6-31g", spin=1)).run()
    path = tmp_path / "li.molden"
    molden.from_scf(solver, str(path))
    path.write_bytes(HARMLESS[change](path.read_text()))
    assert build(file=path).energy == pytest.approx(solver.e_tot, abs=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "cause"), [("Occup=", "Weight=", "no `Occup=`"), ("Alpha", "Up", "spin 'up'")]
)
def test_a_faulty_label_is_named(old, new, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        build(file=write_molden(tmp_path, water(), edit=lambda text: text.replace(old, new)))


def test_a_stray_occupation_cannot_remove_electrons(tmp_path):
    occupations = water().mo_occ.copy()
    occupations[4] = -2
    with pytest.raises(InputError, match="add up to 8 electrons where 10 are expected"):
        build(file=write_molden(tmp_path, water(), occupations=occupations))


def test_an_atom_whose_h_functions_were_left_out(tmp_path):
    solver = scf.RHF(pyscf_molecule([("Ne", 0, 0, 0)], basis="cc-pv5z")).run()
    built = build(file=write_molden(tmp_path, solver))
    assert built.energy == pytest.approx(-128.546770, abs=1e-6)
    assert built.warnings == ()
    assert grid_overlaps(built.system, built.expansion)[0] == pytest.approx(np.eye(80), abs=1e-5)


def hydrogen_with_h(exponent, basis):
    shells = [*basis, [4, [1.5, 1.0]], [5, [exponent, 1.0]]]
    return scf.RHF(pyscf_molecule(diatomic("H", "H", 1.4), basis={"H": shells})).run()


@pytest.mark.parametrize("written", [None, 3], ids=["all orbitals", "a few"])
def test_occupied_orbitals_that_lost_h_functions(written, tmp_path):
    solver = hydrogen_with_h(2.0, gto.load("cc-pvdz", "H"))
    built = build(file=write_molden(tmp_path, solver, solver.mo_coeff[:, :written]))
    mol, orbitals = molden.remove_high_l(solver.mol, solver.mo_coeff[:, :1])
    density = 2 * orbitals @ orbitals.T / (orbitals.T @ mol.intor("int1e_ovlp") @ orbitals)
    assert built.energy == pytest.approx(scf.RHF(mol).energy_tot(density), abs=1e-9)
    assert built.energy > solver.e_tot + 1e-7
    (warning,) = built.warnings
    assert "beyond g" in warning


def test_orbitals_that_depend_on_missing_functions_are_refused(tmp_path):
    orbitals = (solver := hydrogen_with_h(2.0, SHELLS[:1])).mo_coeff
    weights = np.abs(orbitals[["h" in label[2] for label in solver.mol.ao_labels(fmt=False)]])
    occupations = 2.0 * (np.arange(len(orbitals)) == weights.sum(axis=0).argmax())
    with pytest.raises(InputError, match="functions beyond g"):
        build(file=write_molden(tmp_path, solver, occupations=occupations))


def test_a_cell_is_refused_by_name(tmp_path):
    cell = "[Cell] AU\n8 0 0\n0 8 0\n0 0 8\n[GTO]"
    with pytest.raises(InputError, match="it describes a periodic cell"):
        build(file=write_molden(tmp_path, water(), edit=lambda text: text.replace("[GTO]", cell)))


def test_valence_counts_under_nval(tmp_path):
    path = write_molden(tmp_path, water(), edit=lambda text: text + "[Nval]\nO 6\n")
    with pytest.raises(InputError, match="made with 2 core electrons removed from O"):
        build(file=path)
