"""Sums that do not depend on their order.

Each term is written in fixed point as three integers, its limbs, with units of 2^10, 2^-20 and
2^-50. Integers add exactly, in doubles within a rank and in 64-bit integers between ranks, so
`Allreduce` gives the same bits however the walkers are distributed.
"""

import numpy as np

from pyqmc_mpi.simd import LaneList, Lanes, kernel, nearest_integer
from pyqmc_mpi.system import Floats, Integers

LIMBS = 3
_HIGH, _MIDDLE, _LOW = _UNITS = (2.0**10, 2.0**-20, 2.0**-50)
_LARGEST = 2.0**52


@kernel
def add_exactly(limbs: LaneList, term: Lanes) -> None:
    high = nearest_integer(term * (1.0 / _HIGH))
    term -= high * _HIGH
    middle = nearest_integer(term * (1.0 / _MIDDLE))
    limbs[0] += high
    limbs[1] += middle
    limbs[2] += nearest_integer((term - middle * _MIDDLE) * (1.0 / _LOW))


def split_exactly(terms: Floats) -> Integers:
    """The limbs of each of `terms`, on a new last axis."""
    limbs = np.empty((*terms.shape, LIMBS), dtype=np.int64)
    for k, unit in enumerate(_UNITS):
        whole = np.rint(terms / unit)
        limbs[..., k] = whole
        terms = terms - whole * unit
    return limbs


def lane_total(limbs: Floats) -> tuple[Integers, bool]:
    """Add up the lanes of `add_exactly`'s sums.

    Also says whether a term was huge, or not a number. The totals are then zero.
    """
    if not abs(limbs).max(initial=0.0) < _LARGEST:
        return np.zeros(limbs.shape[:-1], dtype=np.int64), True
    return np.asarray(limbs.astype(np.int64).sum(axis=-1)), False


def join_limbs(limbs: Integers) -> Floats:
    """The numbers (...) that `limbs` (..., LIMBS) stand for."""
    return np.asarray(limbs[..., 2] * _LOW + limbs[..., 1] * _MIDDLE + limbs[..., 0] * _HIGH)
