"""The exact energy of one determinant, from PySCF's integrals."""

import numpy as np
from pyscf import gto, scf

from pyqmc_mpi.meanfield.molecule.solver import Solver
from pyqmc_mpi.system import Floats


def determinant_energy(mol: gto.Mole, up: Floats, down: Floats) -> float:
    """The energy in hartree of the determinant of `up` and `down` (functions, electrons)."""
    return energy_and_fock(mol, up, down)[0]


def solver_energy(solver: Solver, up: Floats, down: Floats) -> float:
    """As `determinant_energy`, but with the integrals that a finished SCF has kept."""
    return energy_and_fock(solver.mol, up, down, solver)[0]


def energy_and_fock(
    mol: gto.Mole, up: Floats, down: Floats, source: Solver = scf.hf
) -> tuple[float, Floats]:
    """The energy of one determinant, and its Fock matrix for up electrons.

    The integrals come from a solver as the `source`, or are computed afresh.
    """
    overlap = mol.intor("int1e_ovlp")  # Printed orbitals are only nearly orthonormal.
    densities = np.array([c @ np.linalg.solve(c.T @ overlap @ c, c.T) for c in (up, down)])
    one_body = source.get_hcore(mol)
    coulomb, exchange = source.get_jk(mol, densities)
    fock = one_body + coulomb.sum(axis=0) - exchange
    return float(mol.energy_nuc() + np.sum(densities * (one_body + fock)) / 2), fock[0]
