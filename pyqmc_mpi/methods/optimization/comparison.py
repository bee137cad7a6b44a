"""Compares wave functions by correlated sampling, on walkers drawn from the first of them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.probe import evaluate
from pyqmc_mpi.sampling.walkers import Tile
from pyqmc_mpi.statistics import Estimate, reblock
from pyqmc_mpi.system import Floats

_LEAST_OVERLAP = 0.25  # the share of the samples that must still count after reweighting
_MOST_VARIANCE = 3.0  # times the present one
# Standard errors taken off each gain. One that a few outliers make is about one error in size.
_CAUTION = 1.2
_COLLAPSE = 0.25


@dataclass(frozen=True)
class Verdict:
    """The first function's energy; the best of all, and the cost that it saves."""

    energy_before: Estimate
    best: int
    energy: Estimate
    variance: Estimate
    gain: Estimate


class Comparison:
    def __init__(self, world: World, tiles: list[Tile], variance_share: float) -> None:
        self._world, self._tiles, self._share = world, tiles, variance_share
        self._offsets: Floats | None = None
        self._sums: list[Floats] = []

    def add(self, walkers: Floats, step: int) -> None:
        """Collective, the first time."""
        values = [evaluate(tile, walkers, step) for tile in self._tiles]
        logarithms = np.array([2 * (v.logarithm - values[0].logarithm) for v in values])
        energies = np.array([v.energy for v in values])
        if self._offsets is None:
            sums = self._world.sum(
                np.append(logarithms.sum(axis=1), [energies[0].sum(), len(walkers)])
            )
            self._offsets = sums[:-1] / sums[-1]
        w = np.exp(np.minimum(logarithms - self._offsets[:-1, None], 100.0))
        e = energies - self._offsets[-1]
        with np.errstate(all="ignore"):  # a wild candidate may overflow; it then loses
            self._sums.append(np.array([w, w * e, w * e * e, w * w]).sum(axis=2))

    def verdict(self) -> Verdict:
        """Collective, and the same on all ranks."""
        sums = self._world.sum(np.array(self._sums))
        with np.errstate(all="ignore"):
            return self._world.on_root(lambda: self._judge(*sums.transpose(1, 2, 0)))

    def _judge(
        self, weight: Floats, energy: Floats, square: Floats, weight_squared: Floats
    ) -> Verdict:
        """Each argument is (functions, sweeps)."""
        assert self._offsets is not None
        total = weight.sum(axis=1, keepdims=True)
        mean = energy.sum(axis=1, keepdims=True) / total
        spread = square - mean * (2 * energy - mean * weight)
        gains = _gains((1 - self._share) * energy + self._share * spread, weight)
        effective = total[:, 0] ** 2 / weight_squared.sum(axis=1)
        variances = spread.sum(axis=1) / total[:, 0]
        usable = effective >= _LEAST_OVERLAP * effective[0]
        usable &= variances <= _MOST_VARIANCE * abs(variances[0])
        best = _choose(usable, gains, variances)
        shifted = energy / weight + self._offsets[-1]
        before, after = (reblock(shifted[k], weight[k]).estimate for k in (0, best))
        variance = reblock(spread[best] / weight[best], weight[best]).estimate
        return Verdict(before, best, after, variance, gains[best])


def _gains(terms: Floats, weight: Floats) -> list[Estimate]:
    """By how much each function's weighted mean of `terms` lies below the first function's."""
    means = terms.sum(axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
    noise = (terms - means * weight) / weight.mean(axis=1, keepdims=True)
    return [
        Estimate(float(means[0, 0] - mean), reblock(noise[0] - own).estimate.error)
        for mean, own in zip(means[:, 0], noise, strict=True)
    ]


def _choose(usable: NDArray[np.bool_], gains: list[Estimate], variances: Floats) -> int:
    """The surest gain. Near an eigenstate gains drown in noise, but the variance collapses."""
    sure = np.array([gain.value - _CAUTION * gain.error for gain in gains])
    if (usable & (sure > 0)).any():
        return int(np.argmax(np.where(usable, sure, -np.inf)))
    collapsed = usable & (variances < _COLLAPSE * variances[0])
    return int(np.argmin(np.where(collapsed, variances, np.inf)))
