"""The structure factor and the pair correlation function of a cell."""

from typing import Any

import numpy as np

from pyqmc_mpi.estimators.observables.observable import Observable, Sample, histogram, total
from pyqmc_mpi.simd import WIDTH, Bundle, Lanes, LaneTable, TableOf, Vector, aligned, method, zeros
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.arrays import length
from pyqmc_mpi.system.symmetry import diffuse_waves
from pyqmc_mpi.wavefunction.periodic.waves import Waves, build_waves

_WAVES = 150
_BINS = 40
_PAUSE = 2.0  # these cost more than a step, and change slowly


class _Densities(Bundle):
    waves: Waves

    @method
    def add(self, positions: TableOf[Vector], cosines: LaneTable, sines: LaneTable) -> None:
        """rho_G, as (tiles, waves), from `positions` (tiles, electrons)."""
        for tile in range(len(positions)):
            for e in range(len(positions[tile])):
                self.waves.fill(positions[tile, e])
                for k in range(len(self.waves.places)):
                    cosines[tile, k] += self.waves.cosines[k]
                    sines[tile, k] += self.waves.sines[k]


class StructureFactor(Observable):
    """S(k) = <|rho_k|^2> / N, as the mean over each shell of the cell's reciprocal lattice.

    The crystal's own reciprocal vectors are left out, since they hold the Bragg peaks.
    """

    pause = _PAUSE

    def __init__(self, system: System) -> None:
        cell = system.cell
        indices, shells = diffuse_waves(system, _WAVES)
        _, self._firsts, counts = np.unique(shells, return_index=True, return_counts=True)
        self.size = len(counts)
        self._norms = system.electrons * counts
        self._lengths = np.linalg.norm(indices[self._firsts] @ cell.reciprocal, axis=1)
        self._densities = _Densities(waves=build_waves(cell, indices))

    def sums(self, sample: Sample) -> Integers:
        walkers, electrons, _ = sample.positions.shape
        tiles = -(-walkers // WIDTH)
        padded = np.resize(sample.positions, (tiles, WIDTH, electrons, 3))
        waves = len(self._densities.waves.places)
        cosines, sines = zeros(Lanes, 2, tiles, waves)
        self._densities.add(aligned(Vector, padded.transpose(0, 2, 3, 1)), cosines, sines)
        squares = (cosines**2 + sines**2).transpose(0, 2, 1).reshape(-1, waves)[:walkers]
        return total(sample.weights, *np.split(squares, self._firsts[1:], axis=1))

    def finish(self, means: Floats) -> Floats:
        return np.asarray(means / self._norms)

    def labels(self) -> dict[str, Any]:
        return {"k": self._lengths.tolist()}


class PairCorrelation(Observable):
    """g(r) of the pairs of `like` or of unlike spins: their density over that of uniform ones.

    Like spins count N^2 / 2 pairs, so that g lacks the one electron that the exchange hole holds.
    """

    size = _BINS
    pause = _PAUSE

    def __init__(self, system: System, like: bool) -> None:
        self._cell = system.cell
        self._width = system.cell.radius / _BINS
        first, second = np.triu_indices(system.electrons, 1)
        is_chosen = ((first < system.up) == (second < system.up)) == like
        self._pairs = first[is_chosen], second[is_chosen]
        self._count = (system.up**2 + system.down**2) / 2 if like else system.up * system.down

    def sums(self, sample: Sample) -> Integers:
        apart = sample.positions[:, self._pairs[0]] - sample.positions[:, self._pairs[1]]
        bins = (length(self._cell.minimum_image(apart)) / self._width).astype(np.int64)
        return histogram(bins, sample.weights[:, None], self.size)

    def finish(self, means: Floats) -> Floats:
        volumes = 4 / 3 * np.pi * np.diff((self._width * np.arange(_BINS + 1)) ** 3)
        return np.asarray(means * self._cell.volume / (max(self._count, 1) * volumes))

    def labels(self) -> dict[str, Any]:
        return {"radius": (self._width * (np.arange(_BINS) + 0.5)).tolist()}
