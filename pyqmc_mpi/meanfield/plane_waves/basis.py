"""The plane waves at one k, and the transforms of orbitals between them and the grid.

Orbitals are rows (bands, waves) in single precision. That leaves 1e-6 hartree in a level, and
halves the time and the memory.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.linalg.blas import get_blas_funcs

from pyqmc_mpi.meanfield.plane_waves.grid import Grid
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.polynomials import solid_harmonics

Orbitals = NDArray[Any]  # of their basis's `NUMBER`
Matrix = NDArray[Any]  # among orbitals: in double precision, and real if they are
_KNOTS_AT_A_TIME = 2**16  # of all the bands that are transformed together, which fit the cache


class Basis:
    """The waves q = k + G with q^2 / 2 up to `cutoff`, by their `indices` G, shortest first.

    `k` is in fractions of the reciprocal lattice.
    """

    NUMBER: type = np.complex64

    def __init__(self, grid: Grid, candidates: Integers, k: Floats, cutoff: float) -> None:
        self.grid = grid
        self.k = k
        waves = (candidates + k) @ grid.cell.reciprocal
        kinetic = np.einsum("ij,ij->i", waves, waves) / 2
        within = np.flatnonzero(kinetic <= cutoff)
        order = within[np.argsort(kinetic[within].round(9), kind="stable")]
        self.indices = candidates[order]
        self.waves = waves[order]
        self.lengths = np.sqrt(2 * kinetic[order])
        self.kinetic = kinetic[order].astype(np.float32)
        # A shift of all G changes an orbital by a phase, which neither |psi|^2 nor V psi sees. So
        # the waves go into a corner of the grid, and the transforms skip the lines that are empty.
        corner = self.indices - self.indices.min(axis=0)
        self._box = tuple(corner.max(axis=0) + 1)
        self._places = np.ravel_multi_index(tuple(corner.T), self._box)
        self._harmonics: dict[int, Floats] = {}

    def __len__(self) -> int:
        return len(self.indices)

    def centred(self, momentum: int, radial: Floats, positions: Floats) -> Orbitals:
        """(atoms, n, 2l+1, waves): R_n(r) Y_lm about each position, up to a constant phase.

        `radial` (waves, n) is int r^2 R_n(r) j_l(q r) dr.
        """
        if momentum not in self._harmonics:
            directions = self.waves / np.maximum(self.lengths, 1e-30)[:, None]
            self._harmonics[momentum] = solid_harmonics(momentum, directions).T
        scale = 4 * np.pi / np.sqrt(self.grid.cell.volume)
        shapes = (scale * radial.T[:, None] * self._harmonics[momentum]).astype(np.float32)
        angles = positions @ self.grid.cell.reciprocal.T @ self.indices.T % (2 * np.pi)
        return np.asarray(self._phases(angles.astype(np.float32))[:, None, None] * shapes)

    def _phases(self, angles: NDArray[np.float32]) -> Orbitals:
        return np.asarray(np.cos(angles) - 1j * np.sin(angles))

    def times(self, potential: NDArray[np.float32], orbitals: Orbitals) -> Orbitals:
        """V psi, for a local `potential` on the grid."""
        products = np.empty_like(orbitals)
        for bands in self._batches(len(orbitals)):
            values = self._on_grid(orbitals[bands])
            values *= potential
            for axis, size in zip((3, 2, 1), self._box[::-1], strict=True):
                values = fft.fft(values, axis=axis, overwrite_x=True)
                values = values[(slice(None),) * axis + (slice(size),)]
            products[bands] = values.reshape(len(values), -1)[:, self._places]
        products /= self.grid.size
        return products

    def density(self, orbitals: Orbitals, weights: Floats) -> Floats:
        """sum_n weights_n |psi_n|^2 on the flattened grid, times the cell's volume."""
        total = np.zeros(self.grid.size * 2)
        for bands in self._batches(len(orbitals)):
            parts = self._on_grid(orbitals[bands]).view(np.float32).reshape(-1, len(total))
            total += weights[bands].astype(np.float32) @ np.square(parts, out=parts)
        return np.asarray(total[::2] + total[1::2])

    def _on_grid(self, orbitals: Orbitals) -> Orbitals:
        values = np.zeros((len(orbitals), *self._box), dtype=np.complex64)
        values.reshape(len(orbitals), -1)[:, self._places] = orbitals
        for axis, size in enumerate(self.grid.shape, 1):
            values = fft.ifft(values, size, axis=axis, norm="forward", overwrite_x=True)
        return values

    def _batches(self, bands: int) -> Iterator[slice]:
        size = max(_KNOTS_AT_A_TIME // self.grid.size, 1)
        return (slice(first, first + size) for first in range(0, bands, size))


class RealBasis(Basis):
    """For a crystal with a centre of inversion at the origin, whose Hamiltonian is real.

    Two bands then share a transform, as its real and imaginary parts.
    """

    NUMBER = np.float32

    def _phases(self, angles: NDArray[np.float32]) -> Orbitals:
        """Two atoms that the inversion exchanges get cos + sin and cos - sin.

        Those span what their own functions do, and give the same sum of their projectors.
        """
        return np.asarray(np.cos(angles) + np.sin(angles))

    def times(self, potential: NDArray[np.float32], orbitals: Orbitals) -> Orbitals:
        pairs = super().times(potential, _in_pairs(orbitals))
        products = np.empty_like(orbitals)
        products[0::2] = pairs.real
        products[1::2] = pairs.imag[: len(orbitals) // 2]
        return products

    def density(self, orbitals: Orbitals, weights: Floats) -> Floats:
        """But for an odd function, which the crystal's symmetry then removes."""
        pairs = _in_pairs(np.sqrt(weights[:, None], dtype=np.float32) * orbitals)
        return super().density(pairs, np.ones(len(pairs)))


def _in_pairs(orbitals: Orbitals) -> Orbitals:
    pairs = orbitals[0::2].astype(np.complex64)
    pairs.imag[: len(orbitals) // 2] = orbitals[1::2]
    return pairs


def overlaps(left: Orbitals, right: Orbitals) -> Matrix:
    """<left_i|right_j>."""
    products = get_blas_funcs("gemm", (left, right))(1.0, left.T, right.T, trans_a=2)
    return np.asarray(products, dtype=np.result_type(products, float))


def mixed(coefficients: Matrix, orbitals: Orbitals) -> Orbitals:
    """Row j is sum_i coefficients_ij orbitals_i."""
    return np.asarray(coefficients.T.astype(orbitals.dtype) @ orbitals)
