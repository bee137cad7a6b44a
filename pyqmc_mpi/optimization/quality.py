"""How good a wave function is, as measured on samples of its own."""

import math
from dataclasses import dataclass

from pyqmc_mpi.statistics import Estimate

_SIGNIFICANT = 3.0  # standard errors
_MOST_VARIANCE = 3.0  # times that of another function
_NEGLIGIBLE_VARIANCE = 1e-4  # hartree^2; near an eigenstate, ratios of variances are mostly noise


@dataclass(frozen=True)
class Quality:
    """The mean and variance of E_L, and the cost (1 - q) E + q variance that is minimised."""

    energy: Estimate
    variance: Estimate
    cost: Estimate

    def is_worse_than(self, other: "Quality") -> bool:
        """Whether the cost is significantly higher, or the variance far higher, or either is NaN.

        The variance is taken at face value. A function with weight in a bad region shows it first
        in a few outliers, which inflate every error bar as much as they do the means.
        """
        noise = math.hypot(self.cost.error, other.cost.error)
        cost_holds = self.cost.value <= other.cost.value + _SIGNIFICANT * noise
        limit = _MOST_VARIANCE * other.variance.value + _NEGLIGIBLE_VARIANCE
        return not (cost_holds and self.variance.value <= limit)
