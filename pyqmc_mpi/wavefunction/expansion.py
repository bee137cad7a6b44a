"""The determinantal part of a trial function as plain data, whatever program it came from."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.csf_space import CsfSpace, listed_space
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch
from pyqmc_mpi.wavefunction.shell import Shell


@dataclass(frozen=True, eq=False)
class Expansion:
    """D = sum_k c_k det_up(k) det_down(k), over orbitals expanded in `shells`.

    orbitals     (sets, functions, orbitals), virtual ones included. One set serves both spins;
                 of two, the first is for up and the second for down electrons.
    space        The distinct determinants, and the configuration state functions (CSFs) of them.
    weights      (CSFs,): D is the sum of the CSFs with these weights.
    symmetry     (orbitals, 2), for a named state: the kind of shell of each, such as pi_g, and its
                 place among its partners, which follow one another.
    bloch        The orbitals of a solid. In any cell, `orbitals` has no functions.
    """

    shells: tuple[Shell, ...]
    slater_type: bool
    orbitals: Floats
    space: CsfSpace
    weights: Floats
    symmetry: Integers | None = None
    bloch: Bloch | None = None

    @property
    def gaussians(self) -> tuple[Shell, ...]:
        """The shells, if they are Gaussians that a run evaluates as they are, with no splines."""
        return () if self.slater_type or not self.orbitals.shape[1] else self.shells

    @property
    def coefficients(self) -> Floats:
        """(determinants,): the c_k."""
        space = self.space
        return np.bincount(space.determinant, self.weights[space.csf] * space.coupling).astype(
            float
        )

    @property
    def up(self) -> Integers:
        """(determinants, up electrons): the orbitals of each."""
        return self.space.occupations(0)

    @property
    def down(self) -> Integers:
        return self.space.occupations(1)

    def orbital_set(self, spin: int) -> int:
        return min(spin, len(self.orbitals) - 1)


def single_determinant(
    shells: tuple[Shell, ...], orbitals: Floats, up: Integers, down: Integers, slater_type: bool
) -> Expansion:
    """The expansion of one determinant, with `up` and `down` its lists of occupied orbitals."""
    rows = [np.asarray(occupied, dtype=np.int64).reshape(1, -1) for occupied in (up, down)]
    space = listed_space(rows[0], rows[1], csf=np.zeros(1, dtype=np.int64), coupling=np.ones(1))
    return Expansion(shells, slater_type, orbitals, space, np.ones(1))
