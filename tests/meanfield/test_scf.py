"""Single determinants from PySCF."""

import pickle

import numpy as np
import pytest
from pyscf import scf
from scipy.spatial.transform import Rotation

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.meanfield.basis.gaussians import libcint_contractions, to_shells
from pyqmc_mpi.meanfield.basis.mole import mole_of_shells
from pyqmc_mpi.meanfield.molecule import solver as our_scf
from pyqmc_mpi.system import Atom, System
from pyqmc_mpi.wavefunction.expansion import single_determinant
from support.orbitals import (
    WATER,
    build,
    diatomic,
    orbital_values,
    pyscf_molecule,
    random_points,
)


@pytest.mark.parametrize("cartesian", [False, True])
def test_functions_from_s_to_g_equal_pyscfs(cartesian):
    atoms = [("Ne", 0.1, -0.2, 0.3), ("He", 0.9, 0.7, -0.5)]
    mol = pyscf_molecule(atoms, basis="cc-pvqz", cart=cartesian)
    points = random_points(40)
    basis = libcint_contractions(mol._bas, mol._env, cartesian)
    shells, orbitals = to_shells(basis, np.eye(mol.nao)[None])
    system = System(tuple(Atom(row[0], np.array(row[1:])) for row in atoms), 6, 6)
    expansion = single_determinant(shells, orbitals, [0], [0], slater_type=False)
    expected = mol.eval_gto("GTOval", points)
    assert max(shell.momentum for shell in shells) == 4
    assert orbital_values(system, expansion, points)[0] == pytest.approx(expected, abs=1e-12)
    rebuilt, transform = mole_of_shells(system, shells)
    values = rebuilt.eval_gto("GTOval", points) @ transform @ orbitals[0]
    assert values == pytest.approx(expected, abs=1e-12)


# Hartree-Fock limits. A triple-zeta basis lies a few mHa above; another state, far more.
@pytest.mark.parametrize(
    ("atoms", "keys", "counts", "limit", "gap"),
    [
        ("H", {}, (1, 0), -0.5, 3e-4),
        (diatomic("H", "H", 2.0), {"charge": 1}, (1, 0), -0.602634, 5e-4),
        ("Li", {"charge": 1}, (1, 1), -7.236415, 1e-4),
        ("C", {}, (4, 2), -37.688619, 3e-3),
        ("N", {}, (5, 2), -54.400934, 4e-3),
        ("O", {}, (5, 3), -74.809398, 5e-3),
        (diatomic("C", "C", 2.3481), {}, (6, 6), -75.4066, 6e-3),
        (diatomic("O", "O", 2.282), {"spin": 2}, (9, 7), -149.667, 2e-2),
    ],
)
def test_default_settings_find_the_ground_state(atoms, keys, counts, limit, gap):
    built = build(atoms, keys)
    assert (built.system.up, built.system.down) == counts
    assert 0 < built.energy - limit < gap
    assert built.resolved.basis == "cc-pvtz"
    assert built.resolved.method == ("rhf" if counts[0] == counts[1] else "rohf")


def test_triplet_helium():
    built = build("He", {"spin": 2}, basis="aug-cc-pvtz")
    assert built.expansion.down.shape == (1, 0)
    assert 0 < built.energy + 2.17425 < 0.01


def test_iron_is_3d6_4s2():
    built = build("Fe", {"ecp": "ccecp"}, basis="ccecp-cc-pvdz")
    expansion = built.expansion
    momenta = np.repeat([s.momentum for s in expansion.shells], [s.size for s in expansion.shells])
    kinds = momenta[np.abs(expansion.orbitals[0]).argmax(axis=0)]
    assert np.bincount(kinds[expansion.up[0]]).tolist() == [2, 3, 5]
    assert np.bincount(kinds[expansion.down[0]]).tolist() == [2, 3, 1]


@pytest.mark.parametrize("shift", range(3))
def test_orbitals_are_even_or_odd_in_the_inputs_own_mirror_planes(shift):
    centre = np.array([0.5, -1.0, 2.0])
    positions = centre + np.roll([[0, 0, 1.04], [0, 0, -1.04]], shift, axis=1)
    built = build([("N", *position) for position in positions], basis="cc-pvdz")
    assert built.system.positions.tolist() == positions.tolist()
    points = random_points(6)
    values = np.abs(orbital_values(built.system, built.expansion, centre + points))
    for signs in 1 - 2 * np.eye(3):
        mirrored = orbital_values(built.system, built.expansion, centre + signs * points)
        assert np.abs(mirrored) == pytest.approx(values, abs=1e-10)
    assert np.mean(built.expansion.orbitals == 0) > 0.6


@pytest.mark.parametrize("turn", [(0, 0, 0), (np.pi / 2, 0, 0), (0, np.pi / 2, 0), (0.3, 0.5, 0.7)])
def test_the_density_is_pyscfs_in_any_orientation(turn):
    atoms = [(row[0], *Rotation.from_rotvec(turn).apply(row[1:])) for row in WATER]
    built = build(atoms, basis="6-31g*")
    points = random_points(10)
    reference = scf.RHF(pyscf_molecule(atoms, basis="6-31g*")).run(conv_tol=1e-11)
    expected = reference.mol.eval_gto("GTOval", points) @ reference.mo_coeff[:, :5]
    values = orbital_values(built.system, built.expansion, points)[0, :, :5]
    assert "C2v" in built.description
    assert values @ values.T == pytest.approx(expected @ expected.T, abs=1e-6)


def test_each_method_gives_its_determinants_energy():
    energies = [build("Li", basis="cc-pvdz", method=m).energy for m in ("uhf", "rohf", "lda")]
    assert energies[0] < energies[1] < energies[2] < energies[1] + 0.01


def test_a_ghost_adds_functions_and_no_charge():
    alone = build("He", basis="3-21g")
    helped = build([("He", 0, 0, 0), ("He", 0, 0, 1.5, "ghost")], basis="3-21g")
    assert helped.system.electrons == 2
    assert 0 < alone.energy - helped.energy < 0.01


def test_results_repeat_silently_and_leave_no_file(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    first, second = (pickle.dumps(build(WATER, basis="cc-pvdz")) for _ in range(2))
    assert first == second
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("atoms", "method"), [(WATER, "rhf"), ("O", "rohf"), ("O", "uhf")])
def test_a_stalled_scf_is_finished_by_the_second_order_solver(atoms, method, monkeypatch):
    expected = build(atoms, basis="6-31g", method=method).energy
    make = our_scf._solver
    monkeypatch.setattr(our_scf, "_solver", lambda *args: make(*args).set(max_cycle=1))
    assert build(atoms, basis="6-31g", method=method).energy == pytest.approx(expected, abs=1e-8)


def test_an_scf_that_never_converges_is_refused(monkeypatch):
    make = our_scf._solver
    monkeypatch.setattr(our_scf, "_solver", lambda *args: make(*args).set(conv_tol_grad=1e-300))
    with pytest.raises(InputError, match="did not converge"):
        build(diatomic("Li", "H", 3.0), basis="sto-3g")


@pytest.mark.parametrize(
    ("keys", "orbitals", "message", "key"),
    [
        ({"spin": 1}, {}, "Use 0 or 2", "spin"),
        ({"charge": 2}, {}, "leaves 0 electrons", "charge"),
        ({"spin": 2}, {"basis": "sto-3g"}, "cannot hold 2", "basis"),
        ({}, {"basis": "cc-pvtx"}, "did you mean", "basis"),
        ({}, {"method": "mp17"}, "not a usable method", "method"),
    ],
)
def test_bad_settings_are_refused(keys, orbitals, message, key):
    with pytest.raises(InputError, match=message) as caught:
        build("He", keys, **orbitals)
    section = ("system",) if key in ("spin", "charge") else ("wavefunction", "orbitals")
    assert caught.value.key == (*section, key)


def test_a_basis_name_is_never_a_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sto-3g").write_text("He S\n 1.0 1.0\n")
    assert build("He", basis="sto-3g").energy == pytest.approx(-2.807784, abs=1e-6)
