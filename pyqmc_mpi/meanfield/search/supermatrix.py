"""Coulomb and exchange matrices from tabulated integrals, for molecules with a mirror plane.

A search takes hundreds of Fock builds. If all atoms lie in a coordinate plane, each basis function
is even or odd in it, and a symmetric density couples only functions of equal parity. The integrals
among those pairs are a tenth of all for a linear molecule, and a fiftieth for an atom.
"""

import numpy as np
from pyscf import gto

from pyqmc_mpi.system import Flags, Floats, Integers
from pyqmc_mpi.wavefunction.polynomials import monomials

# The two tables take 16 pairs^2 bytes: at the limit, 400 MB.
_MOST_PAIRS = 5000
_NEGLIGIBLE = 1e-11


class Supermatrix:
    """The integrals among the pairs p >= q that are `coupled` (functions, functions).

    `integrals` holds (pq|rs) in hartree, as PySCF packs them with eightfold symmetry.
    """

    def __init__(self, integrals: Floats, coupled: Flags) -> None:
        self._coupled = coupled
        self._rows, self._columns = np.nonzero(np.tril(coupled))
        functions = np.arange(len(coupled))
        pair = _packed(functions[:, None], functions)
        r = self._rows
        s = self._columns
        coupled_pairs = pair[r, s]
        self._coulomb = np.empty((len(coupled_pairs), len(coupled_pairs)))
        self._exchange = np.empty_like(self._coulomb)
        for row, (p, q) in enumerate(zip(r, s, strict=True)):
            self._coulomb[row] = integrals[_packed(coupled_pairs[row], coupled_pairs)]
            direct = integrals[_packed(pair[p, r], pair[q, s])]
            crossed = integrals[_packed(pair[p, s], pair[q, r])]
            self._exchange[row] = (direct + crossed) / 2

    def covers(self, densities: Floats) -> bool:
        """Whether `densities` (..., functions, functions) have the mirror symmetry."""
        return bool(np.abs(densities[..., ~self._coupled]).max() < _NEGLIGIBLE)

    def coulomb(self, densities: Floats) -> Floats:
        """J_pq = sum_rs (pq|rs) D_rs, in the shape of `densities`."""
        return self._contracted(self._coulomb, densities)

    def exchange(self, densities: Floats) -> Floats:
        """K_pq = sum_rs (pr|qs) D_rs, in the shape of `densities`."""
        return self._contracted(self._exchange, densities)

    def _contracted(self, table: Floats, densities: Floats) -> Floats:
        rows = self._rows
        columns = self._columns
        vectors = densities[..., rows, columns] * np.where(rows == columns, 1, 2)
        # BLAS is faster with one vector at a time than with a matrix of two.
        products = np.array([table @ vector for vector in np.atleast_2d(vectors)])
        result = np.zeros(densities.shape)
        result[..., rows, columns] = result[..., columns, rows] = products.reshape(vectors.shape)
        return result


def supermatrix_of(mol: gto.Mole, integrals: Floats) -> Supermatrix | None:
    """None if no coordinate plane holds all the atoms, or if the tables would be too large."""
    flat = np.ptp(mol.atom_coords(), axis=0) < _NEGLIGIBLE
    parities = _powers(mol)[:, flat] % 2
    coupled = (parities[:, None] == parities).all(axis=2)
    if coupled.all() or np.tril(coupled).sum() > _MOST_PAIRS:
        return None
    return Supermatrix(integrals, coupled)


def _powers(mol: gto.Mole) -> Integers:
    """(functions, 3): the powers of x, y and z in one term of each function."""
    terms = [monomials(mol.bas_angular(shell)) * mol.bas_nctr(shell) for shell in range(mol.nbas)]
    powers = np.concatenate(terms)
    return powers if mol.cart else powers[np.abs(mol.cart2sph_coeff()).argmax(axis=0)]


def _packed(first: Integers, second: Integers) -> Integers:
    """The place of an element of a symmetric matrix in its lower triangle, row by row."""
    larger = np.maximum(first, second)
    return np.asarray(larger * (larger + 1) // 2 + np.minimum(first, second))
