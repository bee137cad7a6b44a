"""How electrons fill the Gaussian bands of a solid. All levels are (spins, k, bands), in hartree.

With one spin there, its bands hold two electrons each.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.meanfield.crystal.bands import LEAST_GAP
from pyqmc_mpi.meanfield.plane_waves.occupations import fill
from pyqmc_mpi.system import Flags, Floats, Integers
from pyqmc_mpi.system.cell import is_whole
from pyqmc_mpi.system.plane_waves import band_counts

_FAR_ABOVE = 1e3  # hartree. PySCF gives 1e30 for a combination of functions that it has dropped.
_EMPTY = 1e-10


def shared_evenly(levels: Floats, electrons: int) -> Floats:
    """The occupations of one spin's bands. Equal levels share, so an open shell converges too."""
    pairs = electrons / 2
    sides = _sides(levels, math.ceil(pairs))
    is_full = sides < 0
    is_last = sides == 0
    return np.asarray(2.0 * (is_full + is_last * (pairs - is_full.sum()) / is_last.sum()))


def smeared(levels: Floats, electrons: int, spin: int | None, width: float) -> Floats:
    """With no `spin`, up less down, the spins have one Fermi level."""
    with_room = np.pad(levels, [(0, 0), (0, 0), (0, 1)], constant_values=np.inf)
    weights = np.full(levels.shape[1], 2 / len(levels))
    found = fill(with_room.clip(max=_FAR_ABOVE), weights, electrons, spin, width).electrons
    return np.where(found > _EMPTY, found, 0.0)[..., :-1]


def _sides(levels: Floats, count: int) -> Floats:
    """-1, 0 or 1, for a level below, at or above the last of so many."""
    above = levels - np.sort(levels, axis=None)[max(count - 1, 0)]
    return np.where(abs(above) < LEAST_GAP, 0, np.sign(above))


@dataclass(frozen=True, eq=False)
class WholeFilling:
    """That of a determinant, by the rule for plane waves. `order` is that of the k-points there."""

    order: Integers

    @classmethod
    def at(cls, fractions: Floats) -> "WholeFilling":
        """For k-points (any, 3). Each -k follows its k, and such pairs come first."""
        keys = []
        for place, k in enumerate(fractions):
            opposites = (other for other, sum_ in enumerate(k + fractions) if is_whole(sum_))
            opposite = next(opposites, place)
            keys.append((opposite == place, min(opposite, place), place))
        return cls(np.array([place for *_, place in sorted(keys)]))

    def __call__(self, levels: Floats, electrons: int) -> Flags:
        """Which of the `levels` (k, bands) so many electrons of one spin take."""
        counts = np.empty(len(levels), dtype=np.int64)
        counts[self.order] = band_counts(list(_sides(levels, electrons)[self.order]), electrons)
        return np.asarray(np.arange(levels.shape[1]) < counts[:, None])
