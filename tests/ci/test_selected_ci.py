"""Selected CI against PySCF's full CI, and against VMC."""

import numpy as np
import pytest
from pyscf import ao2mo, fci, mcscf, scf

from pyqmc_mpi.ci.selected import second_order
from pyqmc_mpi.ci.selected.bits import MOST_ORBITALS, to_flags, to_words
from pyqmc_mpi.ci.selected.hamiltonian import Hamiltonian
from pyqmc_mpi.ci.selected.integrals import make_integrals
from pyqmc_mpi.ci.selected.selection import selected_ci
from pyqmc_mpi.ci.settings import Selection
from pyqmc_mpi.errors import InputError
from support.cases import assert_near, molecule, run
from support.orbitals import WATER, build, diatomic, pyscf_molecule

CHAIN = [("Li", 0, 0, 0), ("H", 0.2, 0, 3.1), ("H", 0, 3.3, 4.4), ("H", 1.1, 3.5, 5.3)]
EVERYTHING = {"cutoff": 1e-10}


def selection(cutoff, determinants=100_000, roots=1):
    return Selection(cutoff, determinants, roots)


def integrals_of(atoms, basis, spin=0):
    """Without symmetry, and with the electrons of each spin."""
    mol = pyscf_molecule(atoms, basis=basis, spin=spin)
    field = scf.RHF(mol).run()
    orbitals = field.mo_coeff
    one_body = orbitals.T @ field.get_hcore() @ orbitals
    irreps = np.zeros(mol.nao, dtype=int)
    return make_integrals(mol.energy_nuc(), one_body, ao2mo.full(mol, orbitals), irreps), mol.nelec


def ci_matrix(found, electrons, root=0):
    """A state as PySCF stores it, and where its determinants are."""
    count = len(found.integrals.irreps)
    strings = to_flags(found.states.space.determinants, count) @ 2 ** np.arange(count)
    places = tuple(
        fci.cistring.strs2addr(count, electrons[s], strings[:, s].copy()) for s in (0, 1)
    )
    matrix = np.zeros([fci.cistring.num_strings(count, n) for n in electrons])
    matrix[places] = found.states.coefficients[:, root]
    return matrix, places


def apply_hamiltonian(integrals, matrix, electrons):
    shape = len(integrals.irreps), electrons
    folded = fci.direct_spin1.absorb_h1e(integrals.one_body, integrals.two_body, *shape, 0.5)
    return fci.direct_spin1.contract_2e(folded, matrix, *shape) + integrals.constant * matrix


@pytest.mark.parametrize(
    ("atoms", "basis", "keys"),
    [
        (WATER, "sto-3g", {}),
        (CHAIN, "sto-3g", {}),
        (CHAIN, "sto-3g", {"spin": 2}),
        (CHAIN, "sto-3g", {"spin": 1, "charge": 1}),
        (diatomic("N", "N", 4.0), "sto-3g", {}),
        (diatomic("H", "H", 1.4), "cc-pvdz", {"spin": 2}),
        (diatomic("H", "H", 2.0), "cc-pvdz", {"spin": 1, "charge": 1}),
    ],
)
def test_selecting_everything_gives_full_ci(atoms, basis, keys):
    built = build(atoms, keys, basis=basis, method="sci", selection=EVERYTHING, threshold=0)
    solver = fci.FCI(scf.RHF(pyscf_molecule(atoms, basis=basis, symmetry=True, **keys)).run())
    spin = keys.get("spin", 0) / 2
    exact = fci.addons.fix_spin(solver, 0.5, spin * (spin + 1)).run(conv_tol=1e-12, max_cycle=500)
    record = built.state["selected_ci"]
    assert record["energies"] == pytest.approx([exact.e_tot], abs=1e-8)
    assert built.energy == pytest.approx(exact.e_tot, abs=1e-8)
    assert abs(record["second_order"][0]["value"]) < 1e-9


def test_a_frozen_core_gives_casci():
    space = {"electrons": 8, "orbitals": 6}
    built = build(WATER, basis="sto-3g", method="sci", active_space=space, selection=EVERYTHING)
    exact = mcscf.CASCI(scf.RHF(pyscf_molecule(WATER, basis="sto-3g")).run(conv_tol=1e-12), 6, 8)
    assert built.state["selected_ci"]["energies"] == pytest.approx([exact.kernel()[0]], abs=1e-7)
    assert 0 < built.energy - exact.e_tot < 1e-4  # the default threshold drops a little


def test_several_roots_are_the_lowest_of_their_spin():
    integrals, electrons = integrals_of(CHAIN, "sto-3g")
    found, _ = selected_ci(integrals, *electrons, selection(roots=4, **EVERYTHING))
    solver = fci.addons.fix_spin(fci.direct_spin1.FCI(), 1.0, 0)
    arguments = integrals.one_body, integrals.two_body, 8, electrons
    exact, _ = solver.kernel(
        *arguments, ecore=integrals.constant, nroots=6, tol=1e-12, max_cycle=500
    )
    assert found.states.energies == pytest.approx(exact[:4], abs=1e-8)


@pytest.mark.parametrize("spin", [0, 2])
def test_a_partial_selection_has_pure_spin_and_the_right_second_order(spin):
    integrals, electrons = integrals_of(CHAIN, "sto-3g", spin)
    found, _ = selected_ci(integrals, *electrons, selection(cutoff=3e-3, roots=2))
    natural = found.integrals
    diagonal = fci.direct_spin1.make_hdiag(natural.one_body, natural.two_body, 8, electrons)
    for root, energy in enumerate(found.states.energies):
        state, places = ci_matrix(found, electrons, root)
        assert len(places[0]) < state.size / 2
        assert fci.spin_square(state, 8, electrons)[0] == pytest.approx(spin * (spin + 2) / 4)
        product = apply_hamiltonian(natural, state, electrons)
        assert product[places] == pytest.approx(energy * state[places], abs=1e-5)
        product[places] = 0
        expected = np.sum(product.ravel() ** 2 / (energy - natural.constant - diagonal))
        assert expected < -1e-5
        assert found.second_order[root].value == pytest.approx(expected, rel=1e-4)


def test_the_orbitals_are_natural():
    integrals, electrons = integrals_of(CHAIN, "sto-3g")
    found, _ = selected_ci(integrals, *electrons, selection(**EVERYTHING))
    density = fci.direct_spin1.make_rdm1(ci_matrix(found, electrons)[0], 8, electrons)
    assert found.states.density_matrix == pytest.approx(density, abs=1e-12)
    assert density == pytest.approx(np.diag(np.sort(np.diag(density))[::-1]), abs=1e-4)


def test_a_sample_of_the_second_order_agrees_with_the_whole(monkeypatch):
    integrals, electrons = integrals_of(WATER, "6-31g")
    wanted = selection(cutoff=1e-3)
    (whole,) = selected_ci(integrals, *electrons, wanted)[0].second_order
    monkeypatch.setattr(second_order, "_MOST_CONNECTIONS", 100_000)
    (sampled,) = selected_ci(integrals, *electrons, wanted)[0].second_order
    assert whole.error == 0 < sampled.error
    assert_near(vars(sampled), whole.value, 0.1 * abs(whole.value))


def test_orbitals_in_both_words_of_a_string():
    """The same problem, with its orbitals spread among others that stay empty."""
    integrals, electrons = integrals_of(CHAIN, "sto-3g")
    found, _ = selected_ci(integrals, *electrons, selection(cutoff=1e-3))
    small = found.integrals
    places = np.array([0, 5, 62, 63, 64, 65, 100, MOST_ORBITALS - 1])
    nearest = np.minimum(np.searchsorted(places, np.arange(MOST_ORBITALS)), 7)
    spread = small._replace(
        one_body=small.one_body[np.ix_(nearest, nearest)].copy(order="C"),
        pair=small.pair[np.ix_(nearest, nearest)].copy(order="C"),
    )
    flags = np.zeros((2, len(found.states.coefficients), MOST_ORBITALS), dtype=bool)
    flags[..., places] = to_flags(found.states.space.determinants, 8).transpose(1, 0, 2)
    state = found.states.coefficients
    energy = state.T @ (Hamiltonian(spread, to_words(*flags)) @ state)
    assert energy.item() == pytest.approx(found.states.energies[0], abs=1e-10)


def test_the_state_keeps_the_irrep_of_its_occupations():
    keys = {"system": {"charge": 1}, "basis": "6-31g", "method": "sci"}
    keys["selection"] = {"determinants": 500}
    ground = build(WATER, **keys)
    excited = build(WATER, **keys, occupations={"A1": [3, 2], "B1": 2, "B2": 2})
    assert (ground.state["term"], excited.state["term"]) == ("2B1", "2A1")
    assert 400 < ground.state["selected_ci"]["determinants"] <= 500
    assert excited.energy > ground.energy + 0.03


def test_bare_vmc_gives_the_energy_of_the_truncated_expansion(tmp_path, analyze):
    orbitals = {"basis": "ccecp-cc-pvdz", "method": "sci", "threshold": 0.01}
    setup = molecule("C", orbitals, "none", ecp="ccecp")
    results = run(setup, {"vmc": {"walkers": 256, "steps": 1500}}, folder=tmp_path)
    assert_near(results["energy"], results["determinant_energy"], 2e-3)
    (selected,) = results["state"]["selected_ci"]["energies"]
    assert selected < results["determinant_energy"] < -5.314 - 0.05  # far below Hartree-Fock
    assert analyze(tmp_path).code == 0
    assert f"{selected:.6f}" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"basis": "aug-cc-pv5z"}, "up to 128 orbitals"),
        ({"basis": "sto-3g", "selection": {"roots": 3}}, "only 2 of the 3 states"),
        ({"basis": "sto-3g", "active_space": {"electrons": 2, "orbitals": 9}}, "from 1 to 2"),
    ],
)
def test_what_cannot_be_selected_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        build(diatomic("H", "H", 1.4), method="sci", **keys)
