"""Which levels are filled, with Gaussian smearing."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfc

from pyqmc_mpi.system import Floats

_LEAST_GAP = 4e-3  # hartree; a solid with less counts as a metal


@dataclass(frozen=True, eq=False)
class Filling:
    """`levels` (spins, k, bands) filled up to the `fermi` level of each spin.

    `weights` (k,) are the electrons that a full band adds at each, and `width` is the smearing.
    """

    levels: Floats
    weights: Floats
    fermi: Floats
    width: float

    @property
    def _scaled(self) -> Floats:
        return np.asarray((self.levels - self.fermi[:, None, None]) / self.width)

    @property
    def shares(self) -> Floats:
        """(spins, k, bands), from 0 to 1."""
        return np.asarray(erfc(self._scaled) / 2)

    @property
    def electrons(self) -> Floats:
        """(spins, k, bands)."""
        return np.asarray(self.weights[:, None] * self.shares)

    @property
    def counts(self) -> Floats:
        """(2,): the up and the down electrons of the cell."""
        counts = self.electrons.sum(axis=(1, 2))
        return np.asarray(counts * np.ones(2) * len(counts) / 2)

    @property
    def moment(self) -> float:
        return float(self.counts[0] - self.counts[1])

    @property
    def bands_in_use(self) -> int:
        """The most that lie below the Fermi level at any k."""
        return int((self._scaled < 0).sum(axis=2).max())

    @property
    def edges(self) -> Floats:
        """(2, 2): for up and down, the level that an electron leaves, and the one that it takes."""
        edges = np.column_stack([self.fermi, self.fermi])
        for spin, own in enumerate(self.levels) if self.has_gap else ():
            is_filled = own < self.fermi[spin]
            edges[spin] = own[is_filled].max(initial=own.min()), own[~is_filled].min()
        return np.asarray(edges * np.ones((2, 2)))

    @property
    def band_energy(self) -> float:
        """At zero width: the mean of the energy and the free energy, which err alike."""
        entropies = np.exp(-(self._scaled**2)) / (2 * np.sqrt(np.pi))
        heat = self.width * np.sum(self.weights[:, None] * entropies)
        return float(np.sum(self.electrons * self.levels) - heat / 2)

    @property
    def has_gap(self) -> bool:
        """Whether whole bands hold the electrons, well below the empty ones."""
        bands = self.electrons.sum(axis=(1, 2)) / self.weights.sum()
        counts = np.rint(bands).astype(int)
        if abs(bands - counts).max() > 0.05 or abs(bands.sum() - counts.sum()) > 1e-6:
            return False
        shifted = self.levels - self.fermi[:, None, None]
        top = max(own[:, :n].max(initial=-np.inf) for own, n in zip(shifted, counts, strict=True))
        bottom = min(own[:, n:].min(initial=np.inf) for own, n in zip(shifted, counts, strict=True))
        return bool(bottom - top > _LEAST_GAP)


def fill(
    levels: Floats, weights: Floats, electrons: float, spin: float | None, width: float
) -> Filling:
    """With a `spin`, up less down, each has a Fermi level of its own."""
    if spin is None or len(levels) == 1:
        fermi = [_fermi_level(levels, weights, electrons, width)] * len(levels)
    else:
        counts = (electrons + spin) / 2, (electrons - spin) / 2
        fermi = [
            _fermi_level(own, weights, n, width) for own, n in zip(levels, counts, strict=True)
        ]
    return Filling(levels, weights, np.array(fermi), width)


def _fermi_level(levels: Floats, weights: Floats, electrons: float, width: float) -> float:
    """In a gap, where the count does not change, its middle."""

    def level_with(count: float) -> float:
        def excess(fermi: float) -> float:
            return float(np.sum(weights[:, None] * erfc((levels - fermi) / width)) / 2 - count)

        lowest = levels.min() - 10 * width
        return float(brentq(excess, lowest, levels.max() + 10 * width)) if count > 0 else lowest

    return (level_with(electrons - 1e-9) + level_with(electrons + 1e-9)) / 2
