"""The interface of an observable, and the exact sums that observables share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyqmc_mpi.parallel.exact import LIMBS, split_exactly
from pyqmc_mpi.system import Floats, Integers


@dataclass(frozen=True, eq=False)
class Sample:
    """Walkers' `weights` and `positions` (walkers, electrons, 3); for improved estimators, also
    the `drift` (walkers, electrons, 3) and lap Psi / Psi (walkers, electrons).
    """

    weights: Floats
    positions: Floats
    drift: Floats | None = None
    laplacian: Floats | None = None


class Observable(ABC):
    """`size` numbers that are averaged over walkers.

    Terms are rounded to whole limbs before any sum, so no result depends on the layout of ranks.
    """

    size: int
    improved = False  # needs the wave function's derivatives, and so holds in VMC only
    blocked = True  # False keeps totals only, with no error bars
    pause = 0.2  # between measurements in DMC without forward walking, in time scales

    @abstractmethod
    def sums(self, sample: Sample) -> Integers:
        """(size, LIMBS): the weighted sums over the sample."""

    def finish(self, means: Floats) -> Floats:
        """Turn means (..., size) into the reported numbers. The map must be affine."""
        return means

    @abstractmethod
    def labels(self) -> dict[str, Any]:
        """What the reported numbers are: their names, or where they lie."""


def total(weights: Floats, *quantities: Floats) -> Integers:
    """(quantities, LIMBS): the exact weighted sum of each quantity over walkers and particles.

    `weights` is (walkers,), and each quantity is (walkers, particles).
    """
    return np.array([split_exactly(weights[:, None] * q).sum(axis=(0, 1)) for q in quantities])


def histogram(bins: Integers, terms: Floats, size: int) -> Integers:
    """(size, LIMBS): `terms` summed by their `bins`. Bins from `size` on are left out."""
    limbs = split_exactly(np.broadcast_to(terms, bins.shape)).reshape(-1, LIMBS)
    counts = [np.bincount(np.minimum(bins.ravel(), size), limb, size + 1) for limb in limbs.T]
    return np.array(counts).T[:size].astype(np.int64)
