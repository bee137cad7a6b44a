"""Keeps the basis functions on the SCF's grid. PySCF would sum them anew several times a cycle."""

from typing import Any

import numpy as np
from pyscf.pbc import gto
from pyscf.pbc.dft.numint import eval_ao_kpts

from pyqmc_mpi.system import Floats

_MOST_BYTES = 2e9


class GridFunctions:
    """Stands in for PySCF's `eval_ao`, which is asked for one block of the grid at a time."""

    def __init__(self, cell: gto.Cell, k_points: Floats) -> None:
        self._k_points = k_points
        self._points = cell.get_uniform_grids()
        self._values: dict[int, list[Any]] = {}  # by the order of the derivatives, and then by k

    def __call__(
        self, cell: gto.Cell, points: Floats, kpts: Any = None, deriv: int = 0, **options: Any
    ) -> list[Any]:
        first = int(abs(self._points - points[0]).sum(axis=1).argmin())
        block = slice(first, first + len(points))
        size = 16.0 * len(self._k_points) * len(self._points) * cell.nao * (1 + 4 * deriv)
        is_kept = np.array_equal(self._points[block], points) and np.array_equal(
            kpts, self._k_points
        )
        if not is_kept or size > _MOST_BYTES:
            return list(eval_ao_kpts(cell, points, kpts, deriv, **options))
        if deriv not in self._values:
            self._values[deriv] = eval_ao_kpts(cell, self._points, kpts, deriv)
        return [values[..., block, :].copy(order="K") for values in self._values[deriv]]
