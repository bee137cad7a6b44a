"""One determinant with its virtual orbitals, as the search changes it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from pyqmc_mpi.system import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Determinant:
    """Restricted if it has one set of orbitals, and unrestricted if it has two.

    orbitals  (sets, functions, orbitals), orthonormal.
    occupied  (2, orbitals), for up and down electrons.
    irreps    (sets, orbitals). Only orbitals of one irrep mix.
    """

    orbitals: Floats
    occupied: Flags
    irreps: Integers

    @property
    def restricted(self) -> bool:
        return len(self.orbitals) == 1

    @property
    def closed_shell(self) -> bool:
        return self.restricted and np.array_equal(*self.occupied)

    @property
    def spin(self) -> int:
        """Up minus down electrons."""
        return int(self.occupied[0].sum() - self.occupied[1].sum())

    @property
    def occupations(self) -> Integers:
        """(sets, orbitals): the electrons in each."""
        counts = self.occupied.astype(np.int64)
        return np.asarray(counts.sum(axis=0, keepdims=True) if self.restricted else counts)

    @cached_property
    def rotations(self) -> Flags:
        """(sets, orbitals, orbitals): the pairs p > q whose mixing changes the determinant."""
        occupations = self.occupations
        irreps = self.irreps
        differ = occupations[:, :, None] != occupations[:, None, :]
        return np.asarray(np.tril(differ & (irreps[:, :, None] == irreps[:, None, :])))

    def orbital_set(self, spin: int) -> int:
        return 0 if self.restricted else spin

    def rotated(self, angles: Floats) -> "Determinant":
        """With orbitals C exp(K - K^T), where K holds `angles` at the places of `rotations`."""
        lower = np.zeros(self.rotations.shape)
        lower[self.rotations] = angles
        return replace(self, orbitals=self.orbitals @ np.array([expm(k - k.T) for k in lower]))

    def unrestricted(self) -> "Determinant":
        sets = [0, -1]
        return Determinant(self.orbitals[sets], self.occupied, self.irreps[sets])

    def without_symmetry(self) -> "Determinant":
        return replace(self, irreps=np.zeros_like(self.irreps))

    def with_occupation(self, spin: int, orbital: int, occupied: bool) -> "Determinant":
        flags = self.occupied.copy()
        flags[spin, orbital] = occupied
        return replace(self, occupied=flags)

    def diagonalised(
        self, orbital_set: int, among: Flags, operator: Floats
    ) -> tuple["Determinant", Floats]:
        """With the orbitals `among` mixed, irrep by irrep, into eigenvectors of an operator.

        `operator` is (functions, functions). Also returns its diagonal (orbitals,) in that set.
        """
        orbitals = self.orbitals.copy()
        coefficients = orbitals[orbital_set]
        irreps = self.irreps[orbital_set]
        for irrep in np.unique(irreps[among]):
            columns = among & (irreps == irrep)
            block = coefficients[:, columns]
            coefficients[:, columns] = block @ np.linalg.eigh(block.T @ operator @ block)[1]
        diagonal = np.sum(coefficients * (operator @ coefficients), axis=0)
        return replace(self, orbitals=orbitals), diagonal
