"""Where points are put for single precision: near the origin, and beside their neighbours."""

import numpy as np

from pyqmc_mpi.simd import SINGLE_WIDTH
from pyqmc_mpi.simd.singles import registers_for
from pyqmc_mpi.system import Floats, Integers


def compact_order(points: Floats) -> Integers:
    """For `points` (count, 3). They are cut in two across their longest side, again and again."""
    if len(points) <= SINGLE_WIDTH:
        return np.arange(len(points))
    order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
    halves = np.split(order, [SINGLE_WIDTH * (registers_for(len(points)) // 2)])
    return np.concatenate([half[compact_order(points[half])] for half in halves])


def middle_of(points: Floats) -> Floats:
    """That of the box around `points` (count, 3)."""
    return np.asarray((points.min(axis=0) + points.max(axis=0)) / 2)
