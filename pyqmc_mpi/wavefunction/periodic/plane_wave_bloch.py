"""Bloch orbitals as plane waves, and the knots of their splines."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.arrays import Complexes
from pyqmc_mpi.wavefunction.periodic.bloch import PADDING, Bloch, Group, spline_gain

_BANDS_AT_A_TIME = 4  # which fill a line of the cache at each knot


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """Those of one group: sum_G c_G exp(i (k + G).r) gives two columns, as its two parts.

    So where the bands are real, one sum holds two of them.

    indices       (waves, 3): G, in `Cell.reciprocal`. All have less than half a cycle per knot.
    coefficients  (sums, waves): c
    """

    indices: NDArray[np.int16]
    coefficients: NDArray[np.complex64]


@dataclass(frozen=True, eq=False)
class PlaneWaveBloch(Bloch):
    """It has `amplitudes` for each group of each of its `sets`."""

    sets: list[list[Group]]
    amplitudes: list[list[Amplitudes]]

    @property
    def groups(self) -> list[list[Group]]:
        return self.sets

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(self.grid.tobytes())
        for groups, amplitudes in zip(self.sets, self.amplitudes, strict=True):
            digest.update(repr([group.columns for group in groups]).encode())
            for group, own in zip(groups, amplitudes, strict=True):
                for part in (group.fraction, own.indices, own.coefficients):
                    digest.update(part.tobytes())
        return digest.hexdigest()

    def fill(self, which: int, table: Floats) -> None:
        start = 0
        for group, own in zip(self.sets[which], self.amplitudes[which], strict=True):
            columns = table[:, start : start + group.columns]
            for first in range(0, len(own.coefficients), _BANDS_AT_A_TIME):
                sums = own.coefficients[first : first + _BANDS_AT_A_TIME]
                parts = _knots(own.indices, sums, group.fraction, self.grid).view(float)
                out = columns[:, 2 * first : 2 * (first + _BANDS_AT_A_TIME)]
                out[...] = parts[:, : out.shape[1]]
            start += group.columns
        table[:, start:] = 0.0


def _knots(
    indices: NDArray[np.int16], sums: NDArray[np.complex64], fraction: Floats, grid: Integers
) -> Complexes:
    """(knots, sums), one axis at a time. The transforms skip the lines that hold no wave."""
    from scipy import fft

    lowest = indices.min(axis=0).astype(int)
    values = np.zeros((*(indices.max(axis=0) - lowest + 1), len(sums)), dtype=complex)
    values[tuple((indices - lowest).T)] = sums.T
    for axis, size in enumerate(grid.tolist()):
        shape = [-1 if other == axis else 1 for other in range(4)]
        x = (lowest[axis] + fraction[axis] + np.arange(values.shape[axis])) / size
        values *= spline_gain(x).reshape(shape)
        values = fft.ifft(values, size, axis=axis, norm="forward", overwrite_x=True)
        knots = np.arange(-1, size + PADDING - 1)
        values = values.take(knots % size, axis=axis)
        values *= np.exp(2j * np.pi * x[0] * knots).reshape(shape)
    return values.reshape(-1, len(sums))
