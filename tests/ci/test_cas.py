"""Many determinants: spin functions, signs, the threshold and the active space."""

from math import comb

import numpy as np
import pytest
from pyscf import mcscf, scf
from scipy.linalg import expm

from pyqmc_mpi.ci.csf import spin_functions
from pyqmc_mpi.errors import InputError
from support.orbitals import WATER, build, diatomic, expansion_value, pyscf_molecule, random_points

CHAIN = [("Li", 0, 0, 0), ("H", 0.2, 0, 3.1), ("H", 0, 3.3, 4.4), ("H", 1.1, 3.5, 5.3)]


def space(electrons, orbitals):
    return {"electrons": electrons, "orbitals": orbitals}


def value_ratios(first, second):
    """One function over the other at likely configurations; in the tails, CI noise dominates."""
    homes = first.system.positions[[0, 1, 2, 0, 1, 3]]
    samples = [homes + 0.5 * random_points(len(homes), seed) for seed in range(4)]
    values = [[expansion_value(b.system, b.expansion, r) for r in samples] for b in (first, second)]
    return np.divide(*values)


@pytest.mark.parametrize(("up", "down"), [(1, 1), (2, 1), (2, 2), (4, 2), (4, 4)])
def test_spin_functions_are_a_basis_for_the_top_of_a_multiplet(up, down):
    products, functions = spin_functions(up, down)
    count = comb(up + down, down) - comb(up + down, down - 1)
    assert functions @ functions.T == pytest.approx(np.eye(count))
    raised = np.zeros((2 ** (up + down), count))
    for spins, column in zip(products, functions.T, strict=True):
        for electron in np.flatnonzero(~spins):
            raised[spins @ 2 ** np.arange(up + down) + 2**electron] += column
    assert np.abs(raised).max() < 1e-12


@pytest.mark.parametrize(("charge", "spin"), [(0, 0), (0, 2), (1, 1)])
def test_the_csfs_have_pyscfs_energy(charge, spin):
    keys = {"charge": charge, "spin": spin}
    active = space(4 - charge, 5)
    built = build(CHAIN, keys, basis="sto-3g", method="casci", active_space=active, threshold=1e-9)
    reference = scf.RHF(pyscf_molecule(CHAIN, basis="sto-3g", **keys)).run(conv_tol=1e-11)
    assert reference.converged
    solver = mcscf.CASCI(reference, 5, 4 - charge).fix_spin_(ss=spin * (spin + 2) / 4).run()
    assert built.energy == pytest.approx(solver.e_tot, abs=1e-6)
    assert len(built.expansion.weights) == {0: 50, 2: 45, 1: 40}[spin]  # Weyl's formula.


@pytest.mark.parametrize("keep_ci", [True, False])
def test_the_function_does_not_depend_on_the_choice_of_active_orbitals(keep_ci, tmp_path):
    """A rotation mixes every determinant with the others, so any wrong sign shows."""
    reference = scf.RHF(pyscf_molecule(CHAIN, basis="sto-3g")).run()
    generator = np.random.default_rng(1).normal(size=(4, 4))
    results = []
    for angle in (0, 0.4):
        orbitals = reference.mo_coeff.copy()
        orbitals[:, 1:5] = orbitals[:, 1:5] @ expm(angle * (generator - generator.T))
        solver = mcscf.CASCI(reference, 4, 4)
        path = tmp_path / f"{angle}.chk"
        solver.kernel(orbitals)
        mcscf.chkfile.dump_mcscf(
            solver, str(path), mo_occ=reference.mo_occ, ci_vector=solver.ci if keep_ci else None
        )
        results.append(build(file=path, threshold=1e-9))
        assert results[-1].energy == pytest.approx(solver.e_tot, abs=1e-8)
        assert results[-1].warnings == ()
    ratios = value_ratios(*results)
    assert ratios == pytest.approx(np.sign(ratios[0]), abs=1e-5)


def test_a_casscf_checkpoint_as_pyscf_leaves_it(tmp_path):
    reference = scf.RHF(pyscf_molecule(WATER, basis="sto-3g")).run(chkfile=str(tmp_path / "a"))
    solver = mcscf.CASSCF(reference, 4, 4).run()
    built = build(file=tmp_path / "a", threshold=1e-9)
    assert built.energy == pytest.approx(solver.e_tot, abs=1e-6)


def test_beryllium_correlates_2s_with_2p_in_a_diffuse_basis():
    built = build("Be", basis="aug-cc-pvdz", method="casscf", active_space=space(2, 4))
    assert built.energy == pytest.approx(-14.6168, abs=2e-3)
    assert built.expansion.coefficients == pytest.approx([0.95, -0.18, -0.18, -0.18], abs=0.01)


def test_c2_has_its_valence_space_and_respects_the_threshold():
    c2 = diatomic("C", "C", 2.3481)
    built = build(c2, basis="cc-pvdz", method="casscf", active_space=space(8, 8), threshold=0.01)
    expansion = built.expansion
    assert -75.625 < built.energy < -75.615
    assert np.abs(expansion.weights).min() >= 0.01
    assert np.bincount(expansion.space.csf, expansion.space.coupling**2) == pytest.approx(1)
    assert expansion.coefficients[0] == np.abs(expansion.coefficients).max()
    assert (np.diff(expansion.up) > 0).all() and (np.diff(expansion.down) > 0).all()


@pytest.mark.parametrize(
    ("active", "message"),
    [(space(3, 4), "pairs"), (space(2, 40), "from 1 to 13"), (space(6, 4), "do not fit")],
)
def test_impossible_active_spaces_are_refused(active, message):
    with pytest.raises(InputError, match=message):
        build("Be", basis="cc-pvdz", method="casscf", active_space=active)
