"""Densities as histograms: about a point, of pairs, and on a grid. All are per cubic bohr."""

from typing import Any

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators.observables.observable import Observable, Sample, histogram
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.arrays import length

_MOST_CELLS = 10**7


class _Shells(Observable):
    def __init__(self, radius: float, bins: int) -> None:
        self.size = bins
        self.width = radius / bins
        self.edges = np.arange(bins + 1) * self.width

    def distances(self, positions: Floats) -> Floats:
        raise NotImplementedError

    def sums(self, sample: Sample) -> Integers:
        bins = (self.distances(sample.positions) / self.width).astype(np.int64)
        return histogram(bins, sample.weights[:, None], self.size)

    def finish(self, means: Floats) -> Floats:
        return np.asarray(means / (4 / 3 * np.pi * np.diff(self.edges**3)))

    def labels(self) -> dict[str, Any]:
        return {"radius": (self.edges[:-1] + self.width / 2).tolist()}


class RadialDensity(_Shells):
    """The electron density, averaged over each shell about the origin. It integrates to N."""

    def __init__(self, origin: Floats, radius: float, bins: int) -> None:
        super().__init__(radius, bins)
        self.origin = origin

    def distances(self, positions: Floats) -> Floats:
        return length(positions - self.origin)


class PairDensity(_Shells):
    """The intracule: the density of the vector r_i - r_j. It integrates to N (N - 1) / 2."""

    def distances(self, positions: Floats) -> Floats:
        first, second = np.triu_indices(positions.shape[1], 1)
        return length(positions[:, first] - positions[:, second])


class GridDensity(Observable):
    """The electron density, averaged over the cubic cell about each point of a grid."""

    blocked = False

    def __init__(self, system: System, spacing: float, margin: float, key: str) -> None:
        low = system.positions.min(axis=0) - margin
        high = system.positions.max(axis=0) + margin
        self.spacing = spacing
        self.shape = np.ceil((high - low) / spacing).astype(int) + 1
        self.corner = (low + high - (self.shape - 1) * spacing) / 2
        self.size = check_grid_size(self.shape, key)

    def terms(self, sample: Sample) -> Floats:
        """What each electron counts."""
        return sample.weights[:, None]

    def sums(self, sample: Sample) -> Integers:
        cells = np.floor((sample.positions - self.corner) / self.spacing + 0.5).astype(np.int64)
        flat = (cells[..., 0] * self.shape[1] + cells[..., 1]) * self.shape[2] + cells[..., 2]
        inside = ((cells >= 0) & (cells < self.shape)).all(axis=-1)
        return histogram(np.where(inside, flat, self.size), self.terms(sample), self.size)

    def finish(self, means: Floats) -> Floats:
        return means / self.spacing**3

    def labels(self) -> dict[str, Any]:
        return {
            "corner": self.corner.tolist(),
            "spacing": self.spacing,
            "shape": self.shape.tolist(),
        }


def check_grid_size(shape: Integers, key: str) -> int:
    """The number of its cells. `key` is the one under `observables` that asks for it."""
    size = int(np.prod(shape, dtype=float))
    if size > _MOST_CELLS:
        message = f"the grid has {size} cells, over the limit of {_MOST_CELLS}."
        raise InputError(f"{message} Raise `spacing`.", ("observables", key))
    return size
