"""The SCF of large molecules: density fitting, on any number of threads."""

import numpy as np
import pytest
from pyscf import dft, scf

from pyqmc_mpi.input.schema import OrbitalsInput
from pyqmc_mpi.meanfield.molecule import density_fitting
from pyqmc_mpi.setup import build_determinants
from support.orbitals import WATER, build, pyscf_molecule, system_input

HYDROXYL = WATER[:2]


def fitted(atoms, method, threads=1, **keys):
    orbitals = {"basis": "cc-pvdz", "method": method, "density_fitting": True} | keys
    return build_determinants(system_input(atoms), OrbitalsInput.model_validate(orbitals), threads)


@pytest.mark.parametrize(("atoms", "method"), [(WATER, "rhf"), (HYDROXYL, "uhf")])
def test_the_energy_is_that_of_pyscfs_own_fitting(atoms, method):
    mol = pyscf_molecule(atoms, basis="cc-pvdz", spin=int(method == "uhf"))
    solver = scf.UHF(mol).density_fit("def2-universal-jkfit").run(conv_tol=1e-11)
    assert fitted(atoms, method).energy == pytest.approx(solver.e_tot, abs=1e-8)


@pytest.mark.parametrize("functional", ["pbe0", "camb3lyp"])
def test_kohn_sham_orbitals_have_the_hartree_fock_energy_of_pyscfs(functional):
    mol = pyscf_molecule(WATER, basis="cc-pvdz")
    solver = dft.RKS(mol, xc=functional).density_fit("def2-universal-jkfit").run(conv_tol=1e-11)
    expected = scf.RHF(mol).density_fit("def2-universal-jkfit").energy_tot(solver.make_rdm1())
    assert fitted(WATER, functional).energy == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("atoms", "method", "keys"),
    [
        (WATER, "pbe0", {}),
        (HYDROXYL, "rohf", {}),
        (WATER, "casscf", {"active_space": {"electrons": 4, "orbitals": 4}}),
    ],
)
def test_the_bits_do_not_depend_on_the_threads(atoms, method, keys):
    one, three = (fitted(atoms, method, threads, **keys).expansion for threads in (1, 3))
    assert np.array_equal(one.orbitals, three.orbitals)
    assert np.array_equal(one.weights, three.weights)


def test_integrals_beyond_the_memory_go_to_a_file(monkeypatch):
    in_memory = fitted(WATER, "rhf").energy
    monkeypatch.setattr(density_fitting, "memory_limit", lambda: 0.0)
    assert fitted(WATER, "rhf").energy == in_memory


def test_only_a_large_basis_is_fitted_unasked():
    assert not build(WATER, basis="cc-pvdz").resolved.density_fitting
    large = build(WATER, basis="aug-cc-pvqz")
    assert large.resolved.density_fitting and "density fitting" in large.description
    assert large.energy == pytest.approx(-76.0659, abs=3e-4)
