"""How the electrons of one spin fill the levels on a whole mesh of k-points."""

import math
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.system import Floats

_WHOLE = 1e-3  # electrons


@dataclass(frozen=True)
class Filling:
    """The `electrons` and the sum of their levels, the `energy`, are those of one cell.

    `highest` is the last filled level and `next` the first empty one, in hartree.
    """

    electrons: float
    energy: float
    highest: float
    next: float
    has_whole_bands: bool

    @classmethod
    def of(cls, levels: list[Floats], electrons: float) -> "Filling":
        """`levels` has those at each k. With no empty ones, the highest stands for the next too."""
        merged = np.sort(np.hstack(levels))
        merged = merged[np.isfinite(merged)]
        count = min(electrons * len(levels), len(merged))
        energy = np.interp(count, np.arange(len(merged) + 1), np.append(0, merged.cumsum()))
        highest = merged[max(math.ceil(count - _WHOLE) - 1, 0)]
        empty = merged[min(math.floor(count + _WHOLE), len(merged) - 1)]
        bands = round(electrons)
        rest = np.hstack([np.sort(own)[bands:] for own in levels])
        is_whole = abs(electrons - bands) < _WHOLE and rest.min(initial=np.inf) >= highest
        return cls(electrons, float(energy / len(levels)), highest, empty, bool(is_whole))

    @property
    def fermi(self) -> float:
        return (self.highest + self.next) / 2

    def band_energy(self, cells: int, electrons: float) -> float:
        """Of so many in so many `cells`. Those beyond the mesh's own count at its edges."""
        added = electrons - cells * self.electrons
        return cells * self.energy + added * (self.next if added > 0 else self.highest)
