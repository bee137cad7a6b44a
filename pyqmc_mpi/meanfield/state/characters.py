"""How a sum of determinants, and its density, transform under symmetry operations."""

from functools import cached_property

import numpy as np

from pyqmc_mpi.meanfield.state.overlap import Basis, gaussian_overlap, slater_overlap
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.point_group import higher_operations
from pyqmc_mpi.wavefunction.expansion import Expansion

# <Psi|R|Psi> costs (determinants)^2 (electrons)^3, so only the leading determinants enter it.
_MOST_DETERMINANTS = 200
_MOST_OPERATIONS = 3e7


class Wavefunction:
    """The occupied part of an expansion, in orthonormal orbitals. Lists are by spin.

    orbitals      (functions, orbitals): those that some determinant occupies.
    strings       (determinants, electrons): the columns of those in each distinct determinant.
    coefficients  (determinants,), normalised, and largest first.
    """

    def __init__(self, basis: Basis, expansion: Expansion) -> None:
        self.basis = basis
        self.system = basis.system
        self.unrestricted = len(expansion.orbitals) > 1
        rows, self.coefficients = _largest_first(expansion)
        self.orbitals: list[Floats] = []
        self.strings: list[Integers] = []
        for spin, occupied in enumerate(np.hsplit(rows, [expansion.up.shape[1]])):
            used = np.unique(occupied)
            orbitals = expansion.orbitals[expansion.orbital_set(spin)][:, used]
            self.orbitals.append(_orthonormal(orbitals, basis.overlap))
            self.strings.append(np.searchsorted(used, occupied))

    @property
    def multiplicity(self) -> int:
        """2M + 1, which is 2S + 1 unless the spin symmetry is broken."""
        return abs(len(self.strings[0][0]) - len(self.strings[1][0])) + 1

    @property
    def is_one_determinant(self) -> bool:
        return len(self.coefficients) == 1

    def leading_orbitals(self, spin: int) -> Floats:
        """(functions, electrons): those of the determinant with the largest coefficient."""
        return self.orbitals[spin][:, self.strings[spin][0]]

    def character(self, operation: Floats) -> float:
        """<Psi|R|Psi> = sum_kl c_k c_l det R_up(k, l) det R_down(k, l)."""
        affordable = np.sqrt(_MOST_OPERATIONS / max(s.shape[1] for s in self.strings) ** 3)
        count = int(np.clip(affordable, 8, _MOST_DETERMINANTS))
        coefficients = self.coefficients[:count]
        products = np.outer(coefficients, coefficients) / (coefficients @ coefficients)
        for orbitals, strings in zip(self.orbitals, self.strings, strict=True):
            if strings.size:
                rows, index = np.unique(strings[:count], axis=0, return_inverse=True)
                matrix = self.basis.matrix(operation, orbitals)
                minors = np.linalg.det(matrix[rows[:, None, :, None], rows[None, :, None, :]])
                products *= minors[np.ix_(index.ravel(), index.ravel())]
        return float(products.sum())

    @cached_property
    def natural_orbitals(self) -> tuple[Floats, Floats]:
        """Occupations, from 2 down, and orbitals (functions, orbitals) of the total density.

        Of a sum of determinants, only the diagonal of the density matrix is used.
        """
        scaled = []
        for orbitals, strings in zip(self.orbitals, self.strings, strict=True):
            weights = np.repeat(self.coefficients**2, strings.shape[1])
            scaled.append(orbitals * np.sqrt(np.bincount(strings.ravel(), weights)))
        factor = np.hstack(scaled)
        occupations, vectors = np.linalg.eigh(factor.T @ self.basis.overlap @ factor)
        kept = np.flatnonzero(occupations > 1e-6)[::-1]
        return occupations[kept], factor @ vectors[:, kept] / np.sqrt(occupations[kept])

    @cached_property
    def spin_squared(self) -> float:
        """Of the leading determinant: M(M+1) + N_down - sum_ij <up_i|down_j>^2."""
        up = self.leading_orbitals(0)
        down = self.leading_orbitals(1)
        m = (up.shape[1] - down.shape[1]) / 2
        return float(m * (m + 1) + down.shape[1] - np.sum((up.T @ self.basis.overlap @ down) ** 2))

    @cached_property
    def fills_a_level_partly(self) -> bool:
        """Whether an operation of order three or more changes the density matrix P.

        Moving one electron between orthogonal orbitals gives tr (P - R P R^-1)^2 = 2.
        """
        occupations, orbitals = self.natural_orbitals
        for operation in higher_operations(self.system):
            kept = occupations @ self.basis.matrix(operation, orbitals) ** 2 @ occupations
            if 2 * (occupations @ occupations - kept) > 0.7:
                return True
        return False


def wavefunction_of(
    system: System, expansion: Expansion, overlap: Floats | None = None
) -> Wavefunction:
    """`overlap` (functions, functions) is that of the expansion's shells, if it is at hand."""
    if overlap is None:
        integrate = slater_overlap if expansion.slater_type else gaussian_overlap
        overlap = integrate(system, expansion.shells)
    return Wavefunction(Basis(system, expansion.shells, overlap), expansion)


def _largest_first(expansion: Expansion) -> tuple[Integers, Floats]:
    rows = np.hstack([expansion.up, expansion.down])
    totals = expansion.coefficients
    order = np.argsort(-np.abs(totals), kind="stable")
    return rows[order], totals[order] / np.linalg.norm(totals)


def _orthonormal(orbitals: Floats, overlap: Floats) -> Floats:
    """By Lowdin's method, which changes a determinant only by a factor."""
    values, vectors = np.linalg.eigh(orbitals.T @ overlap @ orbitals)
    return np.asarray(orbitals @ (vectors / np.sqrt(values.clip(min=1e-300))) @ vectors.T)
