"""Integrals of the product of two wave functions, from walkers of each.

Neither function's own samples would do, since the ratio of the two diverges at its nodes. With
rho = c^2 Psi_0^2 + Psi_1^2, the amplitudes a_0 = c Psi_0 / rho^1/2 and a_1 = Psi_1 / rho^1/2 are
bounded. The integral of g rho, in units of the norm of Psi_1, is

    I[g] = <g>_1 + kappa <g>_0,    kappa = I[a_0^2] = <a_0^2>_1 / <a_1^2>_0,

where <>_j is the mean over Psi_j^2 (Bennett, 1976). The overlap is I[a_0 a_1] / kappa^1/2.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.optimization.sampler import Sampler
from pyqmc_mpi.parallel.exact import join_limbs, split_exactly
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.evaluator import signs_and_logarithms
from pyqmc_mpi.sampling.walkers import Tile
from pyqmc_mpi.system import Floats, Integers

_SEARCH_RANGE = 32.0  # of ln c
_BISECTIONS = 12
_LARGEST_LOGARITHM = 10.0  # of the amplitude of a third function, which may be a wild one
_STEP = 1e-4


class Draw(NamedTuple):
    """The `walkers` of function `side` at one `step`, and the `amplitudes` (functions, walkers)."""

    side: int
    step: int
    walkers: Floats
    amplitudes: Floats


Terms = Callable[[Draw], Sequence[Floats]]


class Mixture:
    """The two samplers are in equilibrium, with as many walkers. Every method is collective."""

    def __init__(self, world: World, first: Sampler, second: Sampler) -> None:
        self._world = world
        self.samplers = first, second
        self._size = int(world.counts(len(first.walkers)).sum())
        self._log_c = self._balancing_factor()

    def draws(self, count: int, others: Sequence[Tile] = ()) -> Iterator[Draw]:
        """So many of each function in turn. `others` are near Psi_1, and get amplitudes too."""
        for steps in zip(*(sampler.samples(count) for sampler in self.samplers), strict=True):
            for side, sampler in enumerate(self.samplers):
                signs, logarithms = self._values(sampler.walkers, others)
                logarithms[0] += self._log_c
                logarithms -= np.logaddexp(2 * logarithms[0], 2 * logarithms[1]) / 2
                amplitudes = signs * np.exp(np.minimum(logarithms, _LARGEST_LOGARITHM))
                yield Draw(side, steps[side], sampler.walkers, np.nan_to_num(amplitudes))

    def series(self, terms: Terms, count: int, others: Sequence[Tile] = ()) -> Floats:
        """(count, 2, 2 + terms): the means of a_0^2, a_1^2 and the `terms` over each draw."""
        sums = [
            _exact_sum(np.array([*draw.amplitudes[:2] ** 2, *terms(draw)]))
            for draw in self.draws(count, others)
        ]
        return join_limbs(self._world.sum(np.array(sums))).reshape(count, 2, -1) / self._size

    def _values(self, walkers: Floats, others: Sequence[Tile]) -> Floats:
        """(2, functions, walkers): the signs and the logarithms."""
        tiles = [*(sampler.tile for sampler in self.samplers), *others]
        return np.stack([signs_and_logarithms(tile, walkers) for tile in tiles], axis=1)

    def _balancing_factor(self) -> float:
        """The ln c at which kappa is 1 on the present walkers. That gives the least noise."""
        ratios = np.concatenate(
            [np.subtract(*self._values(s.walkers, ())[1]) for s in self.samplers]
        )
        log_c = -self._mean(ratios)
        for halvings in range(_BISECTIONS):
            excess = self._mean(np.tanh(ratios + log_c))  # a_0^2 - a_1^2
            log_c -= np.sign(excess) * _SEARCH_RANGE / 2 ** (halvings + 1)
        return float(log_c)

    def _mean(self, terms: Floats) -> float:
        """Over the walkers of both functions."""
        return float(join_limbs(self._world.sum(_exact_sum(terms)))) / (2 * self._size)


def _exact_sum(terms: Floats) -> Integers:
    """Over the last axis, so that the result is the same on any number of ranks."""
    return np.asarray(split_exactly(terms).sum(axis=-2))


def integrals(means: Floats) -> Floats:
    """(..., 2 + terms): I[] of each, from the means (..., 2, 2 + terms). The first is kappa."""
    kappa = means[..., 1, :1] / means[..., 0, 1:2]
    return np.asarray(means[..., 1, :] + kappa * means[..., 0, :])


def linearised(function: Callable[[Floats], Floats], series: Floats) -> Floats:
    """A series whose mean is `function` of the mean of `series`, with the same noise.

    `function` must take any leading axes.
    """
    mean = series.mean(axis=0)
    changes = (function(mean + _STEP * (series - mean)) - function(mean)) / _STEP
    return np.asarray(function(mean) + changes - changes.mean(axis=0))
