"""Integrals of the product of two wave functions, from walkers of each.

Neither function's own samples would do, since the ratio of the two diverges at its nodes. With
rho = c^2 Psi_0^2 + Psi_1^2, the amplitudes a_0 = c Psi_0 / rho^1/2 and a_1 = Psi_1 / rho^1/2 are
bounded. The integral of g rho, in units of the norm of Psi_1, is

    I[g] = <g>_1 + kappa <g>_0,    kappa = I[a_0^2] = <a_0^2>_1 / <a_1^2>_0,

where <>_j is the mean over Psi_j^2 (Bennett, 1976). The overlap is I[a_0 a_1] / kappa^1/2.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.optimization.sampler import Sampler
from pyqmc_mpi.parallel.exact import LIMBS, join_limbs, split_exactly
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.evaluator import signs_and_logarithms
from pyqmc_mpi.sampling.walkers import Tile, sort_keys
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats, Integers

_SEARCH_RANGE = 32.0  # of ln c
_BISECTIONS = 12
_LARGEST_LOGARITHM = 10.0  # of the amplitude of a third function, which may be a wild one
_GROUPS = 128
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

    def means(self, terms: Terms, count: int, others: Sequence[Tile] = ()) -> Floats:
        """(groups, 2, 2 + terms): those of a_0^2, a_1^2 and the `terms`, over each function.

        The groups are of walkers, and so are independent. Blocks of steps are not, since a
        walker is slow to cross some nodes.
        """
        totals: list[Integers | int] = [0, 0]
        for draw in self.draws(count, others):
            table = np.array([*draw.amplitudes[:2] ** 2, *terms(draw)])
            totals[draw.side] += _sums_by_group(draw.walkers, table.T)
        sums = join_limbs(self._world.sum(np.stack(totals, axis=1)))
        sizes = sums[..., :2].sum(axis=2, keepdims=True).round()
        is_present = sizes.all(axis=(1, 2))
        return np.asarray(sums[is_present] / sizes[is_present])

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
        limbs = self._world.sum(split_exactly(terms).sum(axis=0))
        return float(join_limbs(limbs)) / (2 * self._size)


def _sums_by_group(walkers: Floats, table: Floats) -> Integers:
    """(groups, terms, LIMBS), from (walkers, terms). They are exact, and so alike on any ranks."""
    sums = np.zeros((_GROUPS, table.shape[1], LIMBS), dtype=np.int64)
    np.add.at(sums, sort_keys(walkers) % _GROUPS, split_exactly(table))
    return sums


def mean_of_groups(values: Floats) -> Estimate:
    error = values.std() / math.sqrt(max(len(values) - 1, 1))
    return Estimate(float(values.mean()), float(error))


def integrals(means: Floats) -> Floats:
    """(..., 2 + terms): I[] of each, from the means (..., 2, 2 + terms). The first is kappa."""
    kappa = means[..., 1, :1] / means[..., 0, 1:2]
    return np.asarray(means[..., 1, :] + kappa * means[..., 0, :])


def linearised(function: Callable[[Floats], Floats], groups: Floats) -> Floats:
    """A value for each group, whose mean is `function` of that of all, with the same noise.

    `function` must take any leading axes.
    """
    mean = groups.mean(axis=0)
    changes = (function(mean + _STEP * (groups - mean)) - function(mean)) / _STEP
    return np.asarray(function(mean) + changes - changes.mean(axis=0))
