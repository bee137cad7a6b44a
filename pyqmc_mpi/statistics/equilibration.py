"""Finds the transient at the start of a series."""

import math

import numpy as np

from pyqmc_mpi.statistics.blocking import block_means, reblock
from pyqmc_mpi.system import Floats

_BATCHES = 64


def best_cut(series: Floats) -> int:
    """The number of initial steps to discard, by White's marginal standard error rule (MSER).

    The cut minimises the naive error of the remaining steps, and is at most three quarters of the
    series. A cut past the middle means that the series has not equilibrated.
    """
    length = max(len(series) // _BATCHES, 1)
    batches = block_means(series, length)
    scores = [
        batches[cut:].var() / (len(batches) - cut) for cut in range(3 * len(batches) // 4 + 1)
    ]
    return length * int(np.argmin(scores))


def departure(series: Floats, cut: int) -> float:
    """By how many standard errors the mean before `cut` differs from the mean after it."""
    if cut == 0 or len(series) - cut < 16:
        return 0.0
    rest = reblock(series[cut:])
    # The error of the difference: that of the later mean, scaled up for the `cut` earlier steps.
    error = rest.estimate.error * math.sqrt(len(series) / cut)
    return abs(float(series[:cut].mean()) - rest.mean) / error if error > 0 else 0.0
