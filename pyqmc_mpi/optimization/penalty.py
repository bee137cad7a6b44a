"""The penalty sum_j lambda_j S_j^2, which keeps a state apart from those below it.

S_j is its overlap with lower state j (Pathak, Busemeyer, Rodrigues and Wagner, 2021).
"""

import math
from dataclasses import replace

import numpy as np

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.optimization.comparison import Comparison
from pyqmc_mpi.optimization.derivatives import Differentiator, in_parts
from pyqmc_mpi.optimization.mixture import Draw, Mixture, integrals, linearised, mean_of_groups
from pyqmc_mpi.optimization.sampler import Sampler
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.trial import Trial

_LEAST_STRENGTH = 0.5  # hartree
_SHARE_OF_SAMPLES = 0.5


def strength(gap: float) -> float:
    """lambda, in hartree. It must exceed the gap, and a far larger one only adds noise."""
    return 2 * max(gap, 0.0) + _LEAST_STRENGTH


class Penalty:
    """`lower` has a sampler for each lower state of the trial function. Methods are collective."""

    def __init__(self, context: Context, lower: list[Sampler]) -> None:
        self._context = context
        self._lower = lower

    def projectors(self, sampler: Sampler, derivatives: Differentiator, count: int) -> Floats:
        """(lower states, 1 + parameters): rows v, whose v^T v is the penalty as an operator.

        They are lambda^1/2 times the overlaps with Psi and with its centred derivatives.
        """
        count = math.ceil(_SHARE_OF_SAMPLES * count)
        rows = [
            math.sqrt(factor) * self._overlaps(mixture, derivatives, count)
            for factor, mixture in self._mixtures(sampler)
        ]
        return np.array(rows)

    def added_to(
        self, comparison: Comparison, sampler: Sampler, others: list[Trial], count: int
    ) -> Comparison:
        """The `comparison` of the sampled function and the `others`, with their penalties."""
        tiles = [self._context.tile(sampler.tile.stream, other) for other in others]
        count = math.ceil(_SHARE_OF_SAMPLES * count)
        for factor, mixture in self._mixtures(sampler):
            means = mixture.means(_products_and_squares, count, tiles)
            with np.errstate(all="ignore"):  # a wild candidate may overflow; it then loses
                costs = factor * linearised(_squared_overlaps, means).T
                comparison = _with_costs(comparison, costs)
        return self._context.world.on_root(lambda: comparison)

    def _mixtures(self, sampler: Sampler) -> list[tuple[float, Mixture]]:
        pairs = zip(sampler.trial.lower, self._lower, strict=True)
        world = self._context.world
        return [(strength(state.gap), Mixture(world, own, sampler)) for state, own in pairs]

    def _overlaps(self, mixture: Mixture, derivatives: Differentiator, count: int) -> Floats:
        """S, and then (I[a_0 a_1 O_p] / kappa^1/2 - S I[a_1^2 O_p]) for each parameter."""
        sums = np.zeros((2, 3, 1 + derivatives.count))
        for side, step, walkers, (lower, own) in mixture.draws(count):
            weights = np.array([lower * lower, own * own, lower * own])
            sums[side, :, 0] += weights.sum(axis=1)
            for part in in_parts(walkers, derivatives.count, for_matrices=False):
                logarithmic = np.nan_to_num(derivatives(walkers[part], step).logarithmic)
                sums[side, :, 1:] += weights[:, part] @ logarithmic
        sums = self._context.world.sum(sums)
        kappa = sums[1, 0, 0] / sums[0, 1, 0]
        _, means, products = (sums[1] + kappa * sums[0]) / sums[1, :2, 0].sum()
        products[1:] -= products[0] * means[1:]
        return np.asarray(products / np.sqrt(kappa))


def _products_and_squares(draw: Draw) -> list[Floats]:
    lower, *upper = draw.amplitudes
    return [*(lower * one for one in upper), *(one * one for one in upper)]


def _squared_overlaps(means: Floats) -> Floats:
    found = integrals(means)
    products, squares = np.split(found[..., 2:], 2, axis=-1)
    return np.asarray(products**2 / (found[..., :1] * np.maximum(squares, 1e-300)))


def _with_costs(comparison: Comparison, costs: Floats) -> Comparison:
    """`costs` (functions, groups) has the sampled function first."""
    sampled = replace(comparison.sampled, cost=_sum(comparison.sampled.cost, costs[0]))
    others = [
        replace(other, gain=_sum(other.gain, costs[0] - own))
        for other, own in zip(comparison.others, costs[1:], strict=True)
    ]
    return Comparison(sampled, others)


def _sum(estimate: Estimate, groups: Floats) -> Estimate:
    added = mean_of_groups(groups)
    return Estimate(estimate.value + added.value, math.hypot(estimate.error, added.error))
