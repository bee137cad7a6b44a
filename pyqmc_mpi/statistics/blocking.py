"""The error of the mean of a correlated series, by blocking."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyqmc_mpi.statistics.estimate import Estimate
from pyqmc_mpi.system import Floats

_FEWEST_BLOCKS = 8  # with fewer, the error is itself uncertain by more than a quarter
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Blocking:
    """The errors that blocks of 1, 2, 4, ... steps give, and the `level` chosen among them.

    Without a `plateau`, the level is that of the largest error, which is still only a lower bound.
    """

    mean: float
    steps: int
    errors: Floats
    level: int
    plateau: bool

    @property
    def estimate(self) -> Estimate:
        """The mean, with `sharp_error` widened to allow for the small number of blocks.

        An error from k blocks is itself uncertain, so the mean follows Student's t distribution,
        which is wider by sqrt((k - 1) / (k - 3)). The factor tends to 1 in a long series.
        """
        blocks = max(self.blocks, 4)
        return Estimate(self.mean, self.sharp_error * math.sqrt((blocks - 1) / (blocks - 3)))

    @property
    def sharp_error(self) -> float:
        """The error at the chosen level, corrected for the finite length of the blocks.

        Blocks of B steps miss a fraction (T_c - 1 / T_c) / (2 B) of the variance of the mean.
        """
        naive = float(self.errors[0])
        blocked = float(self.errors[self.level])
        time = max((blocked / naive) ** 2, 1.0) if 0 < naive < math.inf else 1.0
        missed_fraction = min((time - 1 / time) / (2 * self.block_length), 0.5)
        return blocked / math.sqrt(1 - missed_fraction)

    @property
    def block_length(self) -> int:
        return int(2**self.level)

    @property
    def blocks(self) -> int:
        return self.steps // self.block_length

    @property
    def reliable(self) -> bool:
        return self.plateau and self.blocks >= _FEWEST_BLOCKS

    @property
    def autocorrelation_time(self) -> float:
        """T_c of the series itself, in steps: (blocked error / naive error)^2."""
        naive = self.errors[0]
        return float(self.sharp_error / naive) ** 2 if 0 < naive < math.inf else 1.0


def block_means(series: ArrayLike, length: int) -> Floats:
    """The means of successive blocks along axis 0. A last, partial block is left out."""
    values = np.asarray(series, dtype=float)
    whole = values[: len(values) // length * length]
    return np.asarray(whole.reshape(-1, length, *values.shape[1:]).mean(axis=1))


def reblock(series: ArrayLike, weights: ArrayLike | None = None) -> Blocking:
    """The mean of `series`, or the ratio sum w x / sum w, with an automatic block length.

    The length B is the first with B^3 > 2 n (error_B / error_1)^4, which balances the bias of
    short blocks against the noise of few (Lee et al., Phys. Rev. E 83, 066706).
    """
    values = np.asarray(series, dtype=float)
    if values.ndim != 1 or len(values) == 0:
        raise ValueError(f"expected a series of numbers, not an array of shape {values.shape}")
    step_weights = np.ones(len(values)) if weights is None else np.asarray(weights, dtype=float)
    if step_weights.shape != values.shape:
        raise ValueError(
            f"expected {len(values)} weights, not an array of shape {step_weights.shape}"
        )
    mean = float(np.average(values, weights=step_weights))
    steps = len(values)
    if steps == 1:
        return Blocking(mean, 1, np.array([math.inf]), 0, plateau=False)
    # To first order, sum w x / sum w fluctuates as the mean of this series does.
    deviations = (values - mean) * step_weights / step_weights.mean()
    errors = []
    while len(deviations) >= 2:
        errors.append(deviations.std(ddof=1) / math.sqrt(len(deviations)))
        deviations = block_means(deviations, 2)
    curve = np.array(errors)
    if curve[0] * math.sqrt(steps) <= _ROUNDING * abs(mean):
        return Blocking(mean, steps, 0 * curve, 0, plateau=True)
    return at_automatic_level(mean, steps, curve)


def at_automatic_level(mean: float, steps: int, curve: Floats) -> Blocking:
    """`curve` holds the errors from blocks of 1, 2, 4, ... steps."""
    long_enough = 8.0 ** np.arange(len(curve)) > 2 * steps * (curve / curve[0]) ** 4
    usable = max(len(curve) - 1, 1)  # the last level has two or three blocks
    if long_enough[:usable].any():
        return Blocking(mean, steps, curve, int(np.argmax(long_enough)), plateau=True)
    return Blocking(mean, steps, curve, int(np.argmax(curve)), plateau=False)
