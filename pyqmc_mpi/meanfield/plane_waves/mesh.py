"""The meshes of k on which the SCF runs."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.cell import Cell, is_whole
from pyqmc_mpi.system.supercell import cosets
from pyqmc_mpi.system.symmetry import SpaceGroup, distinct_points

_MOST_CELLS = 8  # in a small symmetric supercell, whose multiples give the meshes
_MARGIN = 1e-6  # of a length, for rounding


class KPoints(NamedTuple):
    """The distinct `points` (k, 3) of a mesh about Gamma, in fractions, and their `weights`.

    They are those of a supercell of so many `cells`, whose shortest vector has this `length`.
    """

    cells: int
    length: float
    points: Floats
    weights: Floats


@dataclass(frozen=True)
class Mesh:
    """As fine as a supercell of this `length` in bohr, with a smearing of `width` in hartree.

    Its SCF ends when the energy's error is under `accuracy` hartree for each atom.
    """

    length: float
    width: float
    accuracy: float

    def k_points(self, cell: Cell, group: SpaceGroup) -> KPoints:
        """A plain mesh. If that lacks the crystal's symmetry, a symmetric one may have fewer."""
        turns = np.unique(group.turns, axis=0)
        matrices = [np.diag(self._multiples(np.linalg.norm(cell.reduced, axis=1)))]
        if not _is_symmetric(matrices[0], turns):
            small = [one for one in _small_supercells() if _is_symmetric(one, turns)]
            larger = [self._multiples(_shortest(cell, one)) * one for one in small]
            matrices.append(min(larger, key=lambda one: one.diagonal().prod()))
        return min((_mesh_of(cell, one, turns) for one in matrices), key=lambda k: len(k.points))

    def _multiples(self, lengths: Floats | float) -> Integers:
        return np.asarray(np.ceil(self.length / lengths - _MARGIN), dtype=np.int64)


def _is_symmetric(matrix: Integers, turns: Integers) -> bool:
    return is_whole(matrix @ turns.swapaxes(1, 2) @ np.linalg.inv(matrix))


def _small_supercells() -> list[Integers]:
    """Each once, in Hermite's normal form."""
    sizes = range(1, _MOST_CELLS + 1)
    return [
        np.array([[a, b, d], [0, c, e], [0, 0, f]])
        for a, c, f in product(sizes, repeat=3)
        if a * c * f <= _MOST_CELLS
        for b, d, e in product(range(c), range(f), range(f))
    ]


def _shortest(cell: Cell, matrix: Integers) -> float:
    return 2 * Cell(matrix @ cell.reduced).radius


def _mesh_of(cell: Cell, matrix: Integers, turns: Integers) -> KPoints:
    fractions = cosets(matrix.T) @ np.linalg.inv(matrix).T
    points, counts = distinct_points(fractions - np.ceil(fractions - 0.5 - _MARGIN), turns)
    return KPoints(len(fractions), _shortest(cell, matrix), points, counts / counts.sum())


COARSE = Mesh(20.0, 0.01, 1e-4)  # tells a metal, and gives the others their start
INSULATOR = Mesh(40.0, 0.001, 1e-5)  # the finest; most are converged before it
METAL = Mesh(65.0, 0.01, 1e-5)
