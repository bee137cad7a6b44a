"""The exact energy of one determinant, from PySCF's integrals."""

import numpy as np
from pyscf import gto, scf

from pyqmc_mpi.meanfield.molecule.solver import Solver
from pyqmc_mpi.system import Floats


def energy_and_fock(
    mol: gto.Mole, up: Floats, down: Floats, source: Solver = scf.hf
) -> tuple[float, Floats]:
    """In hartree, of the orbitals `up` and `down` (functions, electrons); and the up Fock matrix.

    The integrals come from a solver as the `source`, or are computed afresh.
    """
    overlap = mol.intor("int1e_ovlp")  # Printed orbitals are only nearly orthonormal.
    densities = np.array([c @ np.linalg.solve(c.T @ overlap @ c, c.T) for c in (up, down)])
    one_body = source.get_hcore(mol)
    coulomb, exchange = source.get_jk(mol, densities)
    fock = one_body + coulomb.sum(axis=0) - exchange
    return float(mol.energy_nuc() + np.sum(densities * (one_body + fock)) / 2), fock[0]
