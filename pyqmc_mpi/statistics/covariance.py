"""The covariance of several means of one correlated series, by blocking."""

import math
from dataclasses import replace

import numpy as np

from pyqmc_mpi.statistics.blocking import at_automatic_level, block_means
from pyqmc_mpi.system import Floats

_FEWEST_LONG_BLOCKS = 8
_ROUNDING = 1e-11  # a smaller error is that of a quantity that never varies


def blocked_covariance(deviations: Floats, shortest_block: float = 1.0) -> tuple[Floats, bool]:
    """That of the means of `deviations` (steps, quantities), and whether it can be relied on.

    All quantities share one block length, so that any linear relation among them holds for their
    errors too. It is chosen as in `reblock` from their average blocking curve, and is no less than
    `shortest_block` if that leaves enough blocks.
    """
    steps, size = deviations.shape
    if steps < 2:
        return np.full((size, size), math.nan), False
    levels = [deviations]
    while len(levels[-1]) >= 4:
        levels.append(block_means(levels[-1], 2))
    variances = np.array([blocks.var(axis=0, ddof=1) / len(blocks) for blocks in levels])
    varies = variances[0] > _ROUNDING**2
    if not varies.any():
        return np.zeros((size, size)), True
    curve = np.sqrt((variances[:, varies] / variances[0, varies]).mean(axis=1))
    blocking = at_automatic_level(0.0, steps, curve)
    if blocking.reliable:
        longest = int(math.log2(steps / _FEWEST_LONG_BLOCKS))
        level = min(math.ceil(math.log2(shortest_block)), longest)
        blocking = replace(blocking, level=max(level, blocking.level))
    blocks = levels[blocking.level]
    widening = blocking.estimate.error / curve[blocking.level]
    covariance = np.cov(blocks, rowvar=False) / len(blocks)
    return np.asarray(widening**2 * covariance).reshape(size, size), blocking.reliable
