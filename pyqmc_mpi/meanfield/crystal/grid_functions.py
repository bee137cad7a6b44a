"""The basis functions on the SCF's grid, from their Fourier coefficients.

PySCF would sum them over the lattice several times a cycle, and a diffuse one has thousands of
images in reach.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.pbc import gto
from pyscf.pbc.df.ft_ao import ft_ao
from pyscf.pbc.dft.gen_grid import UniformGrids
from scipy.fft import ifftn

from pyqmc_mpi.parallel.node import process_memory_limit
from pyqmc_mpi.system import Floats

_SHARE_OF_MEMORY = 0.25
_MOST_BYTES = 2e9


@contextmanager
def without_screening() -> Iterator[None]:
    """In each cycle PySCF would list the images that reach each point, for sums it does not do."""
    with lib.temporary_env(UniformGrids, make_mask=lambda *_, **__: None):
        yield


class GridFunctions:
    """Stands in for PySCF's `eval_ao`, which is asked for one block of the grid at a time."""

    def __init__(self, cell: gto.Cell) -> None:
        self._cell = cell
        self._spare_bytes = min(_MOST_BYTES, _SHARE_OF_MEMORY * process_memory_limit())
        self._kept: dict[tuple[bytes, int], Any] = {}  # by k, and the order of the derivatives

    def __call__(
        self, cell: gto.Cell, points: Floats, kpts: Floats, deriv: int = 0, **_: Any
    ) -> list[Any]:
        """For each k, (points, functions); with `deriv` 1, that and its gradient, as (4, ...)."""
        knots = np.rint(points @ np.linalg.inv(cell.a) * cell.mesh).astype(np.int64)
        places = np.ravel_multi_index(tuple(knots.T), cell.mesh, mode="wrap")
        blocks = []
        for k in kpts:
            values = self._periodic_parts(k, deriv).take(places, axis=2)
            values *= np.exp(1j * points @ k)
            if not k.any():  # PySCF takes them as real at Gamma
                values = values.real.copy()
            blocks.append(values.swapaxes(1, 2) if deriv else values[0].T)
        return blocks

    def _periodic_parts(self, k: Floats, deriv: int) -> Any:
        """(1 or 4, functions, knots): without the factor exp(i k.r)."""
        key = k.tobytes(), deriv
        if key in self._kept:
            return self._kept[key]
        cell = self._cell
        waves = cell.get_Gv() + k
        factors = np.vstack([np.ones(len(waves)), 1j * waves.T])[: 1 + 3 * deriv]
        amplitudes = factors[:, None] * ft_ao(cell, waves).T / cell.vol
        grids = amplitudes.reshape(-1, *cell.mesh)
        parts = ifftn(grids, axes=(1, 2, 3), norm="forward", overwrite_x=True)
        parts = parts.reshape(amplitudes.shape)
        if parts.nbytes <= self._spare_bytes:
            self._spare_bytes -= parts.nbytes
            self._kept[key] = parts
        return parts
