"""The real-space grid of a crystal, and the Fourier series of functions with its symmetry."""

import math

import numpy as np
from scipy import fft, sparse

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.arrays import Complexes
from pyqmc_mpi.system.cell import Cell, indices_within
from pyqmc_mpi.system.symmetry import SpaceGroup


def _largest_wave(cutoff: float) -> float:
    """That of the density, in 1/bohr. With twice the orbitals' nothing would be aliased.

    But at a converged cutoff the products of their shortest waves are too small to matter, and the
    more so for a hard potential, whose orbitals have long and faint tails.
    """
    of_orbitals = math.sqrt(2 * cutoff)
    return min(1.5 * of_orbitals, 1.2 * of_orbitals + 3.0)


class Grid:
    """A symmetric function has one complex amplitude for each star of G, which `waves` lists.

    The amplitudes are scaled so that the sum of their squares is the function's mean square.
    """

    def __init__(self, cell: Cell, group: SpaceGroup, cutoff: float) -> None:
        self.cell = cell
        self.largest_wave = _largest_wave(cutoff)
        indices = indices_within(self.largest_wave, cell.reciprocal)
        self.shape = tuple(fft.next_fast_len(2 * int(n) + 1) for n in indices.max(axis=0))
        self.size = int(np.prod(self.shape))
        leaders = _one_of_each_star(indices, group, self.shape)
        stars = self._stars(leaders, group)
        norms = np.sqrt(np.asarray(abs(stars).power(2).sum(axis=0)).ravel())
        allowed = np.flatnonzero(norms > 0.5)  # a glide or a screw cancels the others
        self._stars_by_knot = (stars[:, allowed] @ sparse.diags_array(1 / norms[allowed])).tocsr()
        self._knots_by_star = self._stars_by_knot.conj().T.tocsr()
        self.waves = leaders[allowed] @ cell.reciprocal
        self.lengths = np.linalg.norm(self.waves, axis=1)
        self._indices = leaders[allowed]
        self._leaders = self.places(self._indices)

    def places(self, indices: Integers) -> Integers:
        """Those in the flattened grid, of whole vectors (..., 3)."""
        axes = tuple(np.moveaxis(indices, -1, 0))
        return np.asarray(np.ravel_multi_index(axes, self.shape, mode="wrap"))

    def _stars(self, leaders: Integers, group: SpaceGroup) -> sparse.csc_array:
        """(knots, stars). If f(W x + w) = f(x), then f_hW = f_h exp(2 pi i h.w)."""
        rows = self.places(leaders @ group.turns)
        phases = np.exp(2j * np.pi * group.shifts @ leaders.T)
        columns = np.broadcast_to(np.arange(len(leaders)), rows.shape)
        entries = phases.ravel(), (rows.ravel(), columns.ravel())
        return sparse.csc_array(entries, shape=(self.size, len(leaders)))

    def from_coefficients(self, coefficients: Complexes) -> Complexes:
        """The amplitudes of a symmetric function, from its Fourier coefficients at `waves`."""
        own = self._stars_by_knot[self._leaders, np.arange(len(self._leaders))]
        return np.asarray(coefficients / own)

    def moved(self, amplitudes: Complexes, operation: SpaceGroup) -> Complexes:
        """Those of f(W x + w), for one `operation` whose square is a symmetry of f."""
        places = self.places(self._indices @ operation.turns[0])
        phases = np.exp(-2j * np.pi * self._indices @ operation.shifts[0])
        return self.from_coefficients(phases * self._spread(amplitudes).ravel()[places])

    def values(self, amplitudes: Complexes) -> Floats:
        return np.asarray(fft.ifftn(self._spread(amplitudes), norm="forward").real)

    def amplitudes(self, values: Floats) -> Complexes:
        """Of the symmetric part of `values`."""
        coefficients = fft.fftn(values.reshape(self.shape), norm="forward")
        return np.asarray(self._knots_by_star @ coefficients.ravel())

    def gradient(self, amplitudes: Complexes) -> Floats:
        """(3, knots)."""
        slopes = 1j * self._all_waves() * self._spread(amplitudes)
        return np.asarray(fft.ifftn(slopes, axes=(1, 2, 3), norm="forward").real.reshape(3, -1))

    def divergence(self, field: Floats) -> Complexes:
        """The amplitudes of that of a `field` (3, knots)."""
        coefficients = fft.fftn(field.reshape(3, *self.shape), axes=(1, 2, 3), norm="forward")
        total = (1j * self._all_waves() * coefficients).sum(axis=0)
        return np.asarray(self._knots_by_star @ total.ravel())

    def _spread(self, amplitudes: Complexes) -> Complexes:
        return np.asarray(self._stars_by_knot @ amplitudes).reshape(self.shape)

    def _all_waves(self) -> Floats:
        """(3, *shape)."""
        indices = np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in self.shape), indexing="ij")
        return np.asarray(np.tensordot(self.cell.reciprocal, indices, axes=(0, 0)))


def _one_of_each_star(indices: Integers, group: SpaceGroup, shape: tuple[int, ...]) -> Integers:
    """The first is G = 0."""
    strides = np.array([shape[1] * shape[2], shape[2], 1], dtype=float)
    table = indices.astype(float)
    names = table @ strides
    for turn in np.unique(group.turns, axis=0):
        np.maximum(names, table @ (turn @ strides), out=names)
    firsts = np.unique(names, return_index=True)[1]
    return np.asarray(indices[firsts[np.argsort(abs(names[firsts]), kind="stable")]])
