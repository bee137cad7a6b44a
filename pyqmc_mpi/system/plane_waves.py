"""Bands in plane waves as plain data, and the rule by which electrons fill them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.system.arrays import Floats, Integers
from pyqmc_mpi.system.cell import Cell

SAME_LEVEL = 2e-5  # hartree
# A quadratic form with no symmetry. Its mean in fractional wave vectors parts equal bands.
_ANISOTROPY = np.array([[1.0, 0.13, 0.29], [0.13, 1.7, 0.47], [0.29, 0.47, 2.9]])


@dataclass(frozen=True, eq=False)
class PlaneWaveBands:
    """Those of one spin at one k: psi(r) = sum_G c_G exp(i (k + G).r) / sqrt(volume).

    k             (3,), in 1/bohr
    indices       (waves, 3): G, in multiples of the primitive cell's `Cell.reciprocal`
    coefficients  (bands, waves): c, with sum |c|^2 = 1, in single or double precision
    levels        (bands,), ascending, in hartree
    """

    k: Floats
    indices: Integers
    coefficients: NDArray[np.complexfloating]
    levels: Floats

    def lowest(self, count: int, cell: Cell) -> "PlaneWaveBands":
        """If that parts equal bands, which of their mixtures stay does not depend on the solver."""
        coefficients = self.coefficients[:count]
        last = self.levels[max(count - 1, 0)]
        equal = np.flatnonzero(abs(self.levels - last) < SAME_LEVEL)
        if count and equal[-1] >= count:
            fractions = self.indices + cell.reduced @ self.k / (2 * np.pi)
            form = np.einsum("wi,ij,wj->w", fractions, _ANISOTROPY, fractions)
            bands = self.coefficients[equal]
            mixing = np.linalg.eigh(bands.conj() * form @ bands.T)[1][:, : count - equal[0]]
            coefficients = np.vstack(
                [coefficients[: equal[0]], mixing.T.astype(bands.dtype) @ bands]
            )
        return replace(self, coefficients=coefficients, levels=self.levels[:count])


def band_counts(levels: Sequence[Floats], electrons: int) -> Integers:
    """How many bands so many electrons of one spin fill, at k-points with these ascending levels.

    Equal levels are dealt out in turn: one to each k in their order, and then a second.
    """
    owners = np.repeat(np.arange(len(levels)), list(map(len, levels)))
    energies = np.concatenate(levels)
    above = energies - np.sort(energies)[max(electrons - 1, 0)]
    sides = np.where(abs(above) < SAME_LEVEL, 0, np.sign(above))
    equal = np.flatnonzero(sides == 0)
    turns = np.zeros(len(energies))
    turns[equal] = np.arange(len(equal)) - np.searchsorted(owners[equal], owners[equal])
    filled = np.lexsort((owners, turns, sides))[:electrons]
    return np.bincount(owners[filled], minlength=len(levels))


def occupied(bands: Sequence[PlaneWaveBands], electrons: int, cell: Cell) -> list[PlaneWaveBands]:
    """The lowest, for so many electrons of one spin. `cell` is the primitive one."""
    counts = band_counts([one.levels for one in bands], electrons).tolist()
    return [one.lowest(count, cell) for one, count in zip(bands, counts, strict=True)]
