"""Which electronic state is run, how it is described, and what is warned of."""

import json
import re
from functools import cache

import numpy as np
import pytest
from pydantic import ValidationError
from pyscf import scf
from scipy.spatial.transform import Rotation

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.meanfield.molecule import reference
from pyqmc_mpi.meanfield.search.supermatrix import supermatrix_of
from pyqmc_mpi.system import BOHR_PER_ANGSTROM
from support.orbitals import WATER, build, diatomic, pyscf_molecule


def ring(symbol, count, radius, height=0.0):
    angles = 2 * np.pi * np.arange(count) / count
    return [(symbol, radius * np.cos(angle), radius * np.sin(angle), height) for angle in angles]


CARBON = [("C", 0, 0, 0)]
METHYLENE = [*CARBON, ("H", 0, 1.63, 1.31), ("H", 0, -1.63, 1.31)]
AMMONIA = [("N", 0, 0, 0), *ring("H", 3, 1.77, 0.72)]
BENZENE = ring("C", 6, 2.63) + ring("H", 6, 4.69)
OXYGEN = diatomic("O", "O", 2.282)


@cache
def with_ccecp(first, second, angstrom, spin=None, basis="ccecp-cc-pvdz", **orbitals):
    atoms = diatomic(first, second, angstrom * BOHR_PER_ANGSTROM)
    return build(atoms, {"ecp": "ccecp", "spin": spin}, basis=basis, **orbitals)


def warning_with(built, words):
    matches = [warning for warning in built.warnings if words in warning]
    assert len(matches) == 1, built.warnings
    return matches[0]


def from_checkpoint(folder, solver):
    solver.run().dump_chk(str(folder / "scf.chk"))
    return build(file=folder / "scf.chk")


def test_nickel_hydride_is_2delta():
    built = with_ccecp("Ni", "H", 1.475, spin=1, basis=None)
    assert built.energy == pytest.approx(-168.972017, abs=1e-6)
    assert (built.state["term"], built.state["open_shells"]) == ("2Delta", ["delta"])


def test_gadolinium_is_4f7_5d1_6s2():
    built = build("Gd", {"ecp": "ccecp"}, basis="ccecp-cc-pvdz")
    assert built.energy <= -108.2333
    assert (built.state["configuration"], built.state["term"]) == ("[Xe] 4f7 5d1 6s2", "9D")
    assert built.warnings == ()


def test_uhf_breaks_a_triple_bond_into_two_quartet_atoms():
    built = with_ccecp("N", "N", 2.2, method="uhf")
    assert built.energy == pytest.approx(-19.265348, abs=1e-6)
    assert len(built.state["open_shells"]) == 6
    assert built.warnings == ()


@pytest.mark.parametrize(("symbol", "unpaired"), [("H", 1), ("N", 3)])
def test_uhf_dissociates_into_uhf_atoms(symbol, unpaired):
    built = build(diatomic(symbol, symbol, 12), basis="6-31g", method="uhf")
    atom = scf.UHF(pyscf_molecule([(symbol, 0, 0, 0)], basis="6-31g", spin=unpaired)).run()
    assert built.energy == pytest.approx(2 * atom.e_tot, abs=1e-6)
    assert built.state["spin_squared"] == pytest.approx(unpaired, abs=0.02)


def test_uhf_keeps_the_spin_symmetry_where_that_is_lowest():
    restricted, free = (build(WATER, basis="6-31g", method=method) for method in ("rhf", "uhf"))
    assert free.energy == pytest.approx(restricted.energy, abs=1e-9)
    assert free.state["spin_squared"] == 0


def test_spin_squared_and_the_gap_are_pyscfs():
    state = build(OXYGEN, {"spin": 2}, basis="6-31g", method="uhf").state
    solver = scf.UHF(pyscf_molecule(OXYGEN, basis="6-31g", spin=2)).run()
    gaps = [e[n] - e[n - 1] for e, n in zip(solver.mo_energy, solver.nelec, strict=True)]
    assert state["spin_squared"] == pytest.approx(solver.spin_square()[0], abs=1e-4)
    assert state["gap"] == pytest.approx(min(gaps), abs=1e-4)
    assert f"<S^2> = {solver.spin_square()[0]:.3f} (pure spin: 2)" in state["description"]


def test_the_state_is_plain_data_with_the_documented_keys():
    state = json.loads(json.dumps(build(WATER, {"charge": 1}, basis="6-31g").state))
    gap = state.pop("gap")
    assert state == {
        "description": f"2B1 in C2v, open shells b1, gap {gap:.3f} hartree",
        "multiplicity": 2,
        "term": "2B1",
        "configuration": None,
        "point_group": "C2v",
        "occupations": {"A1": [3, 3], "B1": [1, 0], "B2": [1, 1]},
        "open_shells": ["b1"],
        "spin_squared": 0.75,
    }


def test_a_tilted_molecule_has_the_same_state():
    turn = Rotation.from_rotvec([0.3, 0.5, 0.7])
    tilted = [(row[0], *turn.apply(row[1:])) for row in OXYGEN]
    first, second = (build(atoms, {"spin": 2}, basis="6-31g") for atoms in (OXYGEN, tilted))
    assert first.state["term"] == second.state["term"] == "3Sigma_g-"
    assert first.energy == pytest.approx(second.energy, abs=1e-8)


@pytest.mark.parametrize(
    ("atoms", "spin", "term"),
    [
        (WATER, 0, "1A1"),
        (AMMONIA, 0, "1A'"),
        (BENZENE, 0, "1Ag"),
        ([*CARBON, *ring("H", 3, 2.04)], 1, "2B2"),  # About x, the normal z becomes y.
        (METHYLENE, 2, "3B1"),
        (diatomic("N", "N", 2.074), 0, "1Sigma_g+"),
        (diatomic("Li", "H", 3.015), 0, "1Sigma+"),
        (diatomic("Li", "Li", 5.051), 0, "1Sigma_g+"),
        (OXYGEN, 2, "3Sigma_g-"),
        (CARBON, 2, "3P"),
    ],
)
def test_ordinary_systems_get_no_warning(atoms, spin, term):
    built = build(atoms, {"spin": spin}, basis="6-31g")
    assert built.state["term"] == term
    assert built.warnings == ()


def test_an_ordinary_closed_shell_keeps_the_orbitals_of_the_plain_scf(monkeypatch):
    searched = build(WATER, basis="6-31g").expansion.orbitals
    monkeypatch.setattr(reference, "_is_settled_atom", lambda _: True)
    assert np.array_equal(searched, build(WATER, basis="6-31g").expansion.orbitals)


def test_singlet_oxygen_runs_with_a_warning_that_names_the_triplet():
    built = with_ccecp("O", "O", 1.208, spin=0)
    assert (built.system.up, built.system.down) == (6, 6)
    assert "1Sigma_g+ and 1Delta_g" in warning_with(built, "degenerate level is partly filled")
    triplet = warning_with(built, "the triplet 3Sigma_g- is lower")
    assert "-31.397238" in triplet and "`spin: 2`" in triplet


def test_a_lower_spin_is_found_without_a_degenerate_level():
    built = build(METHYLENE, {"spin": 0}, basis="6-31g")
    assert "`spin: 2`" in warning_with(built, "the triplet 3B1 is lower")
    assert not any("degenerate" in warning for warning in built.warnings)


def test_too_high_a_spin_is_warned_of():
    assert "`spin: 0`" in warning_with(build(WATER, {"spin": 2}, basis="6-31g"), "singlet 1A1")


def test_an_atom_is_told_its_ground_term():
    warning_with(build("N", {"spin": 1}, basis="6-31g"), "the quartet [He] 2s2 2p3 4S is lower")


def test_a_cas_is_told_of_a_lower_spin():
    space = {"electrons": 2, "orbitals": 2}
    built = build(METHYLENE, {"spin": 0}, basis="6-31g", method="casci", active_space=space)
    warning_with(built, "a triplet is lower in the same active space")


def test_a_degenerate_level_of_a_nonlinear_molecule_is_noticed():
    built = build(ring("H", 3, 1.1), basis="6-31g")
    warning_with(built, "degenerate level is partly filled")


def test_a_restricted_determinant_that_is_unstable_to_uhf_is_kept_with_a_warning():
    built = with_ccecp("N", "N", 2.2)
    assert built.energy == pytest.approx(-18.722258, abs=1e-6)
    warning = warning_with(built, "the restricted determinant is unstable")
    fall = float(re.search(r"at least (\S+) hartree", warning)[1])
    assert 0.4 < fall < 19.265348 - 18.722258 + 1e-4


def test_a_close_state_is_named_with_occupations_that_select_it():
    lowest = with_ccecp("C", "N", 1.17)
    warning = warning_with(lowest, "the doublet 2Pi is only")
    listed = re.findall(r"(\w+): \[(\d), (\d)\]", warning)
    occupations = {irrep: [int(up), int(down)] for irrep, up, down in listed}
    atoms = diatomic("C", "N", 1.17 * BOHR_PER_ANGSTROM)
    other = build(atoms, {"ecp": "ccecp"}, basis="ccecp-cc-pvdz", occupations=occupations)
    assert (lowest.state["term"], other.state["term"]) == ("2Sigma+", "2Pi")
    assert f"only {other.energy - lowest.energy:.4f} hartree" in warning


@pytest.mark.parametrize(("method", "kind"), [("rohf", scf.ROHF), ("uhf", scf.UHF)])
def test_occupations_select_an_excited_state(method, kind):
    given = {"a1": [3, 2], "B1": 2, "B2": 2}
    built = build(WATER, {"charge": 1}, basis="6-31g", method=method, occupations=given)
    solver = kind(pyscf_molecule(WATER, basis="6-31g", charge=1, spin=1, symmetry=True))
    solver.run(irrep_nelec={"A1": (3, 2), "B1": (1, 1), "B2": (1, 1)})
    assert built.energy == pytest.approx(solver.e_tot, abs=1e-7)
    assert built.state["occupations"] == {"A1": [3, 2], "B1": [1, 1], "B2": [1, 1]}
    assert "2B1 is lower" in warning_with(built, "`occupations` gives an excited determinant")


def test_the_occupations_of_the_ground_state_change_nothing():
    built = build(WATER, basis="6-31g", occupations={"A1": 6, "B1": 2, "B2": 2})
    assert built.energy == pytest.approx(build(WATER, basis="6-31g").energy, abs=1e-9)
    assert built.warnings == ()


def test_occupations_choose_the_irrep_of_a_cas():
    keys = {"method": "casci", "active_space": {"electrons": 3, "orbitals": 3}}
    given = {"A1": [3, 2], "B1": 2, "B2": 2}
    built = build(WATER, {"charge": 1}, basis="6-31g", occupations=given, **keys)
    assert built.state["term"] == "2A1"


@pytest.mark.parametrize(
    ("occupations", "message"),
    [
        ({"A1": 6, "E": 4}, "no irrep E: the SCF runs in C2v, whose irreps are A1, A2, B1, B2"),
        ({"A1": 6, "B1": 2}, "8 electrons, but the system has 10"),
        ({"A1": 6, "a1": 4}, "A1 is given twice"),
        ({"A1": 6, "A2": 2, "B2": 2}, "0 functions of A2"),
        ({"A1": [3, 2], "B1": 2, "B2": [2, 1]}, "set `spin: 2`"),
        ({"A1": [2, 3], "B1": 2, "B2": [2, 1]}, "more down than up"),
    ],
)
def test_impossible_occupations_are_refused(occupations, message):
    with pytest.raises(InputError, match=message) as caught:
        build(WATER, basis="6-31g", occupations=occupations)
    assert "occupations" in caught.value.key


@pytest.mark.parametrize("count", [-2, 1.5, "many", [1], [1, 1, 1], [2, -1], None])
def test_malformed_occupations_are_refused(count):
    with pytest.raises(ValidationError, match=r"occupations\.A1"):
        build(WATER, basis="6-31g", occupations={"A1": count})


def test_a_file_has_its_state(tmp_path):
    solver = scf.UHF(pyscf_molecule(OXYGEN, basis="6-31g", spin=2))
    built = from_checkpoint(tmp_path, solver)
    assert (built.state["term"], built.state["open_shells"]) == ("3Sigma_g-", ["pi_g", "pi_g"])
    assert built.state["spin_squared"] == pytest.approx(solver.spin_square()[0], abs=1e-4)
    assert built.warnings == ()


def test_a_file_with_a_partly_filled_level_is_warned_of(tmp_path):
    built = from_checkpoint(tmp_path, scf.RHF(pyscf_molecule(OXYGEN, basis="6-31g")))
    warning_with(built, "degenerate level is partly filled")


def test_a_file_with_an_excited_atom_is_warned_of(tmp_path):
    solver = scf.ROHF(pyscf_molecule([("Li", 0, 0, 0)], basis="6-31g", spin=1, symmetry="D2h"))
    built = from_checkpoint(tmp_path, solver.set(irrep_nelec={"Ag": (1, 1), "B1u": (1, 0)}))
    warning_with(built, "the atom is [He] 2p1, but its ground configuration is [He] 2s1")


@pytest.mark.parametrize("cartesian", [False, True])
@pytest.mark.parametrize("atoms", [CARBON, diatomic("Li", "H", 3.0), WATER])
def test_tabulated_integrals_give_pyscfs_coulomb_and_exchange(atoms, cartesian):
    mol = pyscf_molecule(atoms, basis="cc-pvdz", cart=cartesian)
    integrals = mol.intor("int2e", aosym="s8")
    table = supermatrix_of(mol, integrals)
    # These two have the symmetry of the nuclei.
    densities = np.array([mol.intor("int1e_ovlp"), mol.intor("int1e_nuc")])
    coulomb, exchange = scf.hf.dot_eri_dm(integrals, densities, hermi=1)
    assert table.covers(densities) and not table.covers(densities + 1e-6)
    assert table.coulomb(densities) == pytest.approx(coulomb, abs=1e-9)
    assert table.exchange(densities) == pytest.approx(exchange, abs=1e-9)
