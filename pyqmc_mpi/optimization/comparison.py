"""How good a wave function is on its own samples, and what those say of others when reweighted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import Tile, sort_keys
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats

_SIGNIFICANT = 3.0  # standard errors
_NEGLIGIBLE_VARIANCE = 1e-4  # hartree^2; near an eigenstate, ratios of variances are mostly noise
_LEAST_OVERLAP = 0.25  # the share of the samples that must still count after reweighting
_MOST_VARIANCE = 3.0  # times that of the function that it is compared with
_CLEARLY_LOWER = 8.0  # standard errors
_MOST_VARIANCE_IF_LOWER = 15.0
# Standard errors taken off each gain. One that a few outliers make is about one error in size.
_GAIN_MARGIN = 1.2
_VARIANCE_COLLAPSE = 0.25
_GROUPS = 64
_SAMPLES_PER_WALKER = 8  # times the walkers: how long one of them stays in a group


@dataclass(frozen=True)
class Quality:
    """The mean and variance of E_L, and the cost (1 - q) E + q variance that is minimised."""

    energy: Estimate
    variance: Estimate
    cost: Estimate

    def is_worse_than(self, other: "Quality") -> bool:
        """Whether the cost is significantly higher, or the variance far higher, or either is NaN.

        The variance is taken at face value. A function with weight in a bad region shows it first
        in a few outliers, which inflate every error bar as much as they do the means. Such outliers
        cannot make a cost clearly lower, so a function whose cost is may have a few more of them.
        """
        noise = math.hypot(self.cost.error, other.cost.error)
        cost_holds = self.cost.value <= other.cost.value + _SIGNIFICANT * noise
        is_lower = self.cost.value < other.cost.value - _CLEARLY_LOWER * noise
        ratio = _MOST_VARIANCE_IF_LOWER if is_lower else _MOST_VARIANCE
        limit = ratio * other.variance.value + _NEGLIGIBLE_VARIANCE
        return not (cost_holds and self.variance.value <= limit)


@dataclass(frozen=True)
class Reweighted:
    """What the samples of one function say of another.

    gain            by how much its cost is lower, in hartree
    variance_ratio  its variance over that of the sampled function
    overlap         the effective share of the samples, (sum w)^2 / (n sum w^2)
    credit          what other samples say in its favour, in hartree
    """

    gain: Estimate
    variance_ratio: float
    overlap: float
    credit: float = 0.0

    @property
    def trustworthy(self) -> bool:
        return self.overlap >= _LEAST_OVERLAP and self.variance_ratio <= _MOST_VARIANCE

    @property
    def gain_lower_bound(self) -> float:
        return self.gain.value + self.credit - _GAIN_MARGIN * self.gain.error


@dataclass(frozen=True)
class Comparison:
    """The quality of the sampled function, and what its samples say of the `others`."""

    sampled: Quality
    others: list[Reweighted]

    def credited(self, credits: Sequence[float]) -> "Comparison":
        """With one of `credits` for each of the `others`, or with none."""
        pairs = zip(self.others, credits or [0.0] * len(self.others), strict=True)
        return replace(self, others=[replace(other, credit=credit) for other, credit in pairs])

    def promising(self) -> list[int]:
        """The places in `others` of those that seem better, with the surest gain first.

        Near an eigenstate gains are lost in noise, but the variance collapses; such functions
        come last.
        """
        usable = {k: other for k, other in enumerate(self.others) if other.trustworthy}
        gaining = [k for k, other in usable.items() if other.gain_lower_bound > 0]
        collapsing = [
            k
            for k, other in usable.items()
            if k not in gaining and other.variance_ratio < _VARIANCE_COLLAPSE
        ]
        gaining.sort(key=lambda k: -usable[k].gain_lower_bound)
        collapsing.sort(key=lambda k: usable[k].variance_ratio)
        return gaining + collapsing


class CorrelatedSampling:
    """Sums w, w E_L, w E_L^2 and w^2 for each function, with w = Psi^2 / Psi_sampled^2.

    The errors come from groups of walkers, which are independent however few the samples are. A few
    walkers change their group now and then, so that they too fill enough of them.

    `same_nodes` says that the functions differ only in their Jastrow factors. The gains then
    use the control variate of `_asymmetry`.
    """

    def __init__(
        self, world: World, tiles: list[Tile], variance_share: float, same_nodes: bool = False
    ) -> None:
        self._world = world
        self._tiles = tiles
        self._share = variance_share
        self._same_nodes = same_nodes
        self._offsets: Floats | None = None  # first means of each ln w, then of the energy
        self._sums = np.zeros((6, len(tiles), _GROUPS))
        self._walkers = 0  # on all ranks
        self._samples = 0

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
            self._walkers = int(sums[-1])
        w = np.exp(np.minimum(logarithms - self._offsets[:-1, None], 100.0))
        e = energies - self._offsets[-1]
        with np.errstate(all="ignore"):  # a wild candidate may overflow; it then loses
            ratio = np.sqrt(w)
            terms = [w, w * e, w * e * e, w * w, ratio, ratio * (e - e[0])]
            self._sums += np.array(terms) @ self._members(walkers)
        self._samples += 1

    def _members(self, walkers: Floats) -> Floats:
        """(walkers, groups): 1 for the group that each is in."""
        shift = self._samples // (_SAMPLES_PER_WALKER * self._walkers) * self._walkers
        groups = (sort_keys(walkers) + np.uint64(shift)) % _GROUPS
        return np.eye(_GROUPS)[groups]

    def comparison(self) -> Comparison:
        """Collective, and the same on all ranks."""
        sums = self._world.sum(self._sums)
        is_filled = sums[0, 0] > 0
        with np.errstate(all="ignore"):
            return self._world.on_root(lambda: self._compare(sums[..., is_filled]))

    def _compare(self, sums: Floats) -> Comparison:
        """`sums` is (terms, functions, groups)."""
        weight, energy, square, weight_squared, ratio, difference = sums
        total = weight.sum(axis=1)
        mean = (energy.sum(axis=1) / total)[:, None]
        spread = square - mean * (2 * energy - mean * weight)
        if self._same_nodes:
            energy = energy - _asymmetry(ratio, difference, weight[0].sum())
        gains = _gains((1 - self._share) * energy + self._share * spread, weight)
        effective = total**2 / weight_squared.sum(axis=1)
        variances = spread.sum(axis=1) / total
        others = [
            Reweighted(gains[k], variances[k] / abs(variances[0]), effective[k] / effective[0])
            for k in range(1, len(weight))
        ]
        return Comparison(self._quality(energy[0], spread[0], weight[0]), others)

    def _quality(self, energies: Floats, spreads: Floats, counts: Floats) -> Quality:
        """From the sums of each group, the energies still without their offset."""
        assert self._offsets is not None
        energies = energies + self._offsets[-1] * counts
        costs = (1 - self._share) * energies + self._share * spreads
        means, noise = _means_and_noise(np.array([energies, spreads, costs]), counts)
        return Quality(*map(Estimate, means.tolist(), map(_error, noise)))


def _asymmetry(ratio: Floats, difference: Floats, configurations: float) -> Floats:
    """<s> s (E_L - E_L,sampled), from the sums of s = Psi / Psi_sampled and of that `difference`.

    Its mean is zero, because H is Hermitian. Its noise is that of the change in E_L, which would
    hide the last gains of a good function. If the nodes moved, it would instead double the
    outliers that lie next to them. The arrays are (functions, groups).
    """
    mean_ratio = ratio.sum(axis=1, keepdims=True) / configurations
    return np.asarray(mean_ratio * difference)


def _gains(terms: Floats, weight: Floats) -> list[Estimate]:
    """By how much each function's weighted mean of `terms` lies below the first function's."""
    means, noise = _means_and_noise(terms, weight)
    pairs = zip(means, noise, strict=True)
    return [Estimate(float(means[0] - mean), _error(noise[0] - own)) for mean, own in pairs]


def _means_and_noise(terms: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """sum(terms) / sum(weight) over the groups, and each group's part in its noise."""
    total = weight.sum(axis=-1, keepdims=True)
    means = terms.sum(axis=-1, keepdims=True) / total
    return means[:, 0], (terms - means * weight) / total


def _error(parts: Floats) -> float:
    groups = len(parts)
    return math.sqrt(parts @ parts * groups / (groups - 1)) if groups > 1 else math.inf
