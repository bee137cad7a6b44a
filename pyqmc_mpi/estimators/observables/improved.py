"""Zero-variance estimators of the density, for VMC (Assaraf, Caffarel and Scemama, 2007).

Writing the delta function as -lap(1/r) / 4 pi and integrating by parts makes every sample
contribute at every point, so there is no bias from binning.
"""

from typing import Any

import numpy as np

from pyqmc_mpi.estimators.observables.observable import Observable, Sample, histogram, total
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.arrays import inner, length


class ImprovedRadialDensity(Observable):
    """n(r) = -(1 / 2 pi) sum_i <theta(r_i - r) v_i . r_i / r_i^3>, the average over a sphere."""

    improved = True

    def __init__(self, origin: Floats, radius: float, bins: int) -> None:
        self.origin = origin
        self.size = bins
        self.width = radius / bins

    def sums(self, sample: Sample) -> Integers:
        assert sample.drift is not None
        d = sample.positions - self.origin
        r = length(d)
        # Bin k has the electrons beyond radius k and short of radius k + 1; the last, all beyond.
        bins = np.floor(r / self.width - 0.5).astype(np.int64).clip(None, self.size - 1)
        terms = sample.weights[:, None] * inner(sample.drift, d) / (r * r * r)
        return histogram(np.where(bins < 0, self.size, bins), terms, self.size)

    def finish(self, means: Floats) -> Floats:
        return np.cumsum(means[..., ::-1], axis=-1)[..., ::-1] / (-2 * np.pi)

    def labels(self) -> dict[str, Any]:
        return {"radius": ((np.arange(self.size) + 0.5) * self.width).tolist()}


class DensityAtPoints(Observable):
    """n(p) = -(1 / 4 pi) sum_i <lap_i(f Psi^2) / (Psi^2 r)>, with r = |r_i - p| and f = 1 + 2 Z r.

    Z is the charge of an all-electron nucleus at p, whose cusp f cancels, and otherwise zero.
    """

    improved = True

    def __init__(self, system: System, points: Floats) -> None:
        self.points = points
        self.size = len(points)
        on_nucleus = length(points[:, None] - system.positions) < 1e-6
        self.cusps = on_nucleus @ np.array([float(atom.cusp) for atom in system.atoms])

    def sums(self, sample: Sample) -> Integers:
        assert sample.drift is not None and sample.laplacian is not None
        curvature = 2 * (sample.laplacian + inner(sample.drift, sample.drift))
        terms = []
        for point, charge in zip(self.points, self.cusps, strict=True):
            r = length(sample.positions - point)
            along = inner(sample.drift, sample.positions - point)
            terms.append(((1 + 2 * charge * r) * curvature + 4 * charge * (1 + 2 * along) / r) / r)
        return total(sample.weights, *terms)

    def finish(self, means: Floats) -> Floats:
        return means / (-4 * np.pi)

    def labels(self) -> dict[str, Any]:
        return {"points": self.points.tolist()}
