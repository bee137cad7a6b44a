"""The meshes of k on which the SCF runs."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.system import Floats
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.symmetry import SpaceGroup, distinct_points


class KPoints(NamedTuple):
    """The distinct `points` (k, 3) of a mesh about Gamma, in fractions, and their `weights`."""

    shape: list[int]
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
        shape = np.ceil(self.length / np.linalg.norm(cell.reduced, axis=1) - 1e-6).astype(int)
        fractions = np.array(list(product(*map(range, shape)))) / shape
        points, counts = distinct_points(fractions - (fractions > 0.5), group.turns)
        return KPoints(shape.tolist(), points, counts / counts.sum())


MESHES = {
    "coarse": Mesh(20.0, 0.01, 1e-4),  # tells a metal, and gives the others their start
    "insulator": Mesh(40.0, 0.001, 1e-6),
    "metal": Mesh(65.0, 0.01, 1e-5),
}
