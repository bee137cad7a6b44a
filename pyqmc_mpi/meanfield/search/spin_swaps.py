"""Unrestricted determinants in which two localised electrons have exchanged their spins.

Each bond that breaks leaves its up electron on either atom, and every choice is a local minimum.
The lowest has the spins on each atom parallel, and no small rotation leads to it from the others.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from pyscf import gto

from pyqmc_mpi.meanfield.search.determinant import Determinant
from pyqmc_mpi.system import Floats, Integers

# An electron is unpaired if less than this of its orbital lies in those of the other spin.
_PAIRED = 0.8
_MOST_UNPAIRED = 8
# The position along a direction that no symmetry singles out tells the atoms apart.
_DIRECTION = np.array([0.36, 0.48, 0.8])


def spin_swaps(mol: gto.Mole, determinant: Determinant) -> Iterator[Determinant]:
    """One for each pair of an unpaired up and an unpaired down electron."""
    overlap = mol.intor("int1e_ovlp")
    position = np.tensordot(_DIRECTION, mol.intor("int1e_r"), axes=1)
    determinant = determinant.without_symmetry()
    determinant, ups = _localised(determinant, 0, overlap, position)
    determinant, downs = _localised(determinant, 1, overlap, position)
    for up, down in product(ups, downs):
        half_done = _moved(determinant, 0, up, overlap @ determinant.orbitals[1][:, down])
        yield _moved(half_done, 1, down, overlap @ determinant.orbitals[0][:, up])


def _localised(
    determinant: Determinant, spin: int, overlap: Floats, position: Floats
) -> tuple[Determinant, Integers]:
    """With the unpaired orbitals of `spin` made eigenvectors of `position`, and their indices."""
    occupied = determinant.occupied[spin]
    others = overlap @ determinant.orbitals[1 - spin][:, determinant.occupied[1 - spin]]
    determinant, shares = determinant.diagonalised(spin, occupied, others @ others.T)
    unpaired = occupied & (shares < _PAIRED)
    # The shares rise with the index, so these are the most weakly paired.
    unpaired &= np.cumsum(unpaired) <= _MOST_UNPAIRED
    return determinant.diagonalised(spin, unpaired, position)[0], np.flatnonzero(unpaired)


def _moved(determinant: Determinant, spin: int, hole: int, target: Floats) -> Determinant:
    """With the electron of `hole` in the empty orbital that is most like c, for `target` = S c."""
    empty = ~determinant.occupied[spin]
    determinant, shares = determinant.diagonalised(spin, empty, np.outer(target, target))
    particle = int(np.argmax(shares * empty))
    return determinant.with_occupation(spin, hole, False).with_occupation(spin, particle, True)
