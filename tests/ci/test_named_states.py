"""States that are named by spin, irrep and root, against PySCF, and their symmetry."""

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import read_input
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.sampling.evaluator import signs_and_logarithms
from pyqmc_mpi.sampling.walkers import positions_of, walkers_at
from pyqmc_mpi.setup import build_determinants
from pyqmc_mpi.system.point_group import rotation
from support.cases import WATER, diatomic, molecule, sample_of, tile_of, trial_of
from support.named_states import cas

TILTED = np.array([1.0, 2.0, 2.0]) / 3
NITROGEN = [["N", *(-1.04 * TILTED).tolist()], ["N", *(1.04 * TILTED).tolist()]]


def built(setup):
    settings = read_input(setup).settings
    return build_determinants(settings.system, settings.wavefunction.orbitals)


def full_energy(found):
    return found.untruncated.solved.selected.full_energy


def pyscf_levels(atoms, basis, spin, electrons, orbitals):
    """The distinct CASCI energies of this spin, lowest first."""
    mol = gto.M(atom=[(s, r) for s, *r in atoms], unit="bohr", basis=basis, spin=spin, verbose=0)
    solver = mcscf.CASCI(scf.RHF(mol).run(conv_tol=1e-11), orbitals, electrons)
    one_body, constant = solver.get_h1eff()
    sizes = orbitals, solver.nelecas
    order, matrix = fci.direct_spin1.pspace(one_body, solver.get_h2eff(), *sizes, np=10**4)
    energies, vectors = np.linalg.eigh(matrix)
    vectors = vectors[np.argsort(order)]
    multiplicities = [fci.spin_op.spin_square0(v, *sizes)[1] for v in vectors.T[:60]]
    energies = constant + energies[:60][np.isclose(multiplicities, spin + 1, atol=1e-3)]
    return energies[np.diff(energies, prepend=-np.inf) > 1e-7]


@pytest.mark.parametrize(
    ("atoms", "spin", "space", "terms"),
    [
        (WATER, 0, (6, 5), ["A1", "B1", "A2", "A1"]),
        (WATER, 2, (6, 5), ["B1", "A1"]),
        (NITROGEN, 0, (6, 5), ["Sigma_g+", "Sigma_u-", "Pi_g", "Delta_u"]),
        ([["Be", 0, 0, 0]], 0, (2, 4), ["S_g", "P_u", "D_g", "S_g"]),
    ],
)
def test_roots_with_no_irrep_are_pyscfs_levels_in_order(atoms, spin, space, terms):
    levels = pyscf_levels(atoms, "6-31g", spin, *space)
    for root, term in enumerate(terms, 1):
        found = built(molecule(atoms, cas("casci", *space), spin=spin, root=root))
        assert found.energy == pytest.approx(levels[root - 1], abs=2e-6)
        assert found.state["irrep"] == term
        assert len(found.lower) == terms[: root - 1].count(term) == found.state["root"] - 1


def test_selected_ci_finds_the_levels_of_full_ci():
    atoms = diatomic("H", "H", 1.4)
    levels = pyscf_levels(atoms, "cc-pvdz", 0, 2, 10)
    orbitals = {"basis": "cc-pvdz", "method": "sci", "selection": {"cutoff": 1e-8}}
    for root in (2, 3, 5):
        found = built(molecule(atoms, orbitals, root=root))
        assert full_energy(found) == pytest.approx(levels[root - 1])


def test_state_averaged_casscf_is_pyscfs():
    mol = gto.M(atom="Li 0 0 -1.5; H 0 0 1.5", unit="bohr", basis="6-31g", symmetry="C2v")
    solver = mcscf.CASSCF(scf.RHF(mol).run(verbose=0), 2, 2).fix_spin_(ss=0).state_average_()
    solver.run(conv_tol=1e-10, verbose=0)
    found = built(molecule(diatomic("Li", "H", 3), cas("casscf", 2, 2), irrep="Sigma+", root=2))
    assert found.energy == pytest.approx(solver.e_states[1], abs=2e-5)
    assert found.lower[0][1] == pytest.approx(np.diff(solver.e_states)[0], abs=4e-5)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [("\u03a0g", "Pi_g"), ("B3g", "Pi_g"), ("sigma_u^-", "Sigma_u-"), ("Delta", "Delta_u")],
)
def test_an_irrep_may_be_spelled_in_several_ways(spelling, name):
    setup = molecule(diatomic("N", "N", 2.08), cas("casci", 6, 5), irrep=spelling)
    assert built(setup).state["irrep"] == name


def psi_at(trial, positions):
    signs, logarithms = signs_and_logarithms(tile_of(trial), walkers_at(positions))
    return signs * np.exp(logarithms)


def stirred(setup):
    """After a large random change of all that an optimisation varies, and some configurations."""
    trial = trial_of(setup)
    parameters = choose_parameters(trial, ["csf", "orbitals"])
    assert all(parameters.sizes[1:3])
    step = 0.2 * np.random.default_rng(1).standard_normal(parameters.count)
    positions = positions_of(sample_of(trial, 8), trial.system.electrons)
    return parameters.apply(trial, step), positions


@pytest.mark.parametrize(("irrep", "momentum"), [("Sigma_u-", 0), ("Delta_u", 2), ("Pi_g", 1)])
def test_no_parameter_spoils_the_term_of_a_linear_molecule(irrep, momentum):
    """Psi(phi) + Psi(-phi) = 2 cos(Lambda phi) Psi holds for one Lambda alone."""
    orbitals = {"basis": "ccecp-cc-pvdz", "selection": {"determinants": 2000}, "threshold": 0.02}
    trial, positions = stirred(molecule(NITROGEN, orbitals, "none", ecp="ccecp", irrep=irrep))
    turned = sum(psi_at(trial, positions @ rotation(TILTED, angle)) for angle in (0.6, -0.6))
    expected = 2 * np.cos(0.6 * momentum) * psi_at(trial, positions)
    assert turned == pytest.approx(expected, rel=1e-5, abs=0)


def test_no_parameter_spoils_the_term_or_the_spin_of_an_atom():
    """Carbon's 1S shares its abelian irrep with two components of the lower 1D."""
    orbitals = {"basis": "ccecp-cc-pvdz", "threshold": 0.01}
    trial, positions = stirred(molecule("C", orbitals, "none", ecp="ccecp", spin=0, irrep="S"))
    values = psi_at(trial, positions)
    assert psi_at(trial, positions @ rotation(TILTED, 1.0)) == pytest.approx(values, 1e-5, 0)
    # Fock's condition for S = M: Psi is the sum of its exchanges of one down with each up electron.
    exchanged = psi_at(trial, positions[:, [2, 1, 0, 3]]) + psi_at(
        trial, positions[:, [0, 2, 1, 3]]
    )
    assert exchanged == pytest.approx(values, rel=1e-6, abs=0)


def test_only_a_named_state_gets_functions_of_rydberg_size():
    def widest(**system):
        shells = trial_of(molecule("He", {"diffuse": True}, **system)).expansion.shells
        return min(shell.exponents.min() for shell in shells)

    assert widest(root=1) < 0.02 < widest() < 0.1


def test_diffuse_functions_are_added_unless_a_basis_is_given():
    default = built(molecule("He", root=2))
    given = built(molecule("He", "cc-pvtz", root=2))
    assert "+ diffuse" in default.description and not default.warnings
    assert "no diffuse functions" in given.warnings[0]
    assert 0 < full_energy(default) + 2.145974 < 2e-3  # the exact 1s2s singlet
    assert full_energy(given) > -2.0
    assert default.state["configuration"] == "1s1 2s1"


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (molecule(WATER, irrep="B1u"), "C2v has no irrep B1u. Use one of A1, A2, B1, B2"),
        (molecule(WATER, {"method": "b3lyp"}, root=2), "needs `casci`, `casscf` or `sci`"),
        (molecule(WATER, cas("casci", 2, 2), root=5), "3 states .* no root 5"),
        (molecule(WATER, cas("casscf", 2, 1), irrep="A1", root=2), "no root 2"),
        (molecule(NITROGEN, cas("casci", 6, 4), root=2), "split a degenerate shell"),
        (molecule(WATER, root=2) | {"compute": "atomization"}, "root: this describes one species"),
        (molecule(WATER, root=2) | {"compute": "geometry"}, "only the lowest state"),
        (molecule(WATER) | {"states": [{"spin": 2}]}, "without `compute: excitation`"),
        (molecule(WATER, {"file": __file__}, root=2), "only where the program makes the orbitals"),
    ],
)
def test_what_cannot_be_named_is_refused(setup, message):
    with pytest.raises(InputError, match=message):
        built(setup)


@pytest.mark.parametrize(
    ("setup", "configuration"),
    [
        (molecule("Li", ecp="ccecp", irrep="S", root=2), "[He] 3s1"),
        (molecule("He", {"basis": "6-31g", "diffuse": True}, spin=2, irrep="S", root=2), "1s1 3s1"),
    ],
)
def test_the_members_of_a_rydberg_series_have_their_own_shells(setup, configuration):
    found = built(setup)
    assert found.state["configuration"] == configuration
    assert found.state["main_configuration"]["weight"] > 0.95 and not found.warnings


def test_a_root_above_the_ionisation_threshold_is_warned_of():
    (warning,) = built(molecule("Li", ecp="ccecp", irrep="S", root=3)).warnings
    assert "0.197 would ionise" in warning


def test_a_complete_space_says_what_it_lacks(monkeypatch):
    setup = molecule("Be", cas("casci", 4, 5), irrep="S_g")
    assert not built(setup).warnings
    monkeypatch.setattr("pyqmc_mpi.ci.named.sector.MOST_SPIN_PRODUCTS", 5)
    assert "the active space lacks 6 of its" in built(setup).warnings[0]


def test_a_rival_symmetry_that_does_not_fit_the_active_space_is_named():
    orbitals = cas("casscf", 2, 2, "6-31g**") | {"diffuse": True}
    with pytest.raises(InputError, match=r"a state P_u may be among the lowest.*`irrep`"):
        built(molecule("He", orbitals, root=2))
