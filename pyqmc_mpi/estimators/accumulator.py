"""Accumulates observables in blocks, and turns the blocks into estimates.

Pure estimates use forward walking. Each walker carries the positions of its ancestors. An earlier
position, taken with the walker's present weight, samples Phi^2, because the total weight of a
walker's descendants is proportional to Phi / Psi.
"""

import numpy as np

from pyqmc_mpi.estimators.observables.observable import Observable, Sample
from pyqmc_mpi.parallel.exact import LIMBS, join_limbs, split_exactly
from pyqmc_mpi.statistics import reblock
from pyqmc_mpi.system import Floats, Integers

MOST_BLOCKS = 256
ESTIMATORS = ("mixed", "pure_half_time", "pure")  # by the age of the positions that they use
_ERROR_BLOCKS = 16  # with fewer, no error is given


class Accumulator:
    """One rank's sums. No step communicates: they are added up only for a checkpoint.

    sums[name] is (blocks, estimators, 1 + size, LIMBS), with the total weight first. When the
    blocks are full, neighbours merge and their length doubles.
    """

    def __init__(self, observables: dict[str, Observable], estimators: int) -> None:
        self.observables = observables
        self.count = 0
        self.sums = {
            name: np.zeros(
                (MOST_BLOCKS if o.blocked else 1, estimators, 1 + o.size, LIMBS), np.int64
            )
            for name, o in observables.items()
        }

    def add(self, samples: list[Sample]) -> None:
        """One measurement: a sample for each estimator, or for the first few."""
        # The block length is the least power of two at which this measurement still fits.
        length = 1 << (self.count // MOST_BLOCKS).bit_length()
        length_has_doubled = length > 1 and 2 * self.count == length * MOST_BLOCKS
        for name, observable in self.observables.items():
            sums = self.sums[name]
            if observable.blocked and length_has_doubled:
                merge_neighbours(sums)
            block = sums[self.count // length if observable.blocked else 0]
            for row, sample in zip(block, samples, strict=False):
                row[0] += split_exactly(sample.weights).sum(axis=0)
                row[1:] += observable.sums(sample)
        self.count += 1


def merge_neighbours(sums: Integers) -> None:
    """Double the length of the blocks along axis 0, which frees half of them."""
    sums[: MOST_BLOCKS // 2] = sums[0::2] + sums[1::2]
    sums[MOST_BLOCKS // 2 :] = 0


def estimates(
    observable: Observable, limbs: Integers, discarded_fraction: float
) -> list[tuple[Floats, Floats]]:
    """(values, errors) for each estimator that has data.

    `limbs` is one observable's entry in `Accumulator.sums`. The first `discarded_fraction` of its
    blocks is left out.
    """
    sums = join_limbs(limbs)
    results = []
    used = int(np.count_nonzero(sums[:, 0, 0]))
    first = min(int(np.ceil(discarded_fraction * used)), used - 1)
    for blocks in sums[max(first, 0) : used].transpose(1, 0, 2):
        blocks_with_data = blocks[blocks[:, 0] > 0]
        if len(blocks_with_data):
            weights = blocks_with_data[:, 0]
            values = observable.finish(blocks_with_data[:, 1:] / weights[:, None])
            results.append(_mean_and_error(values, weights))
    return results


def _mean_and_error(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean = np.average(values, axis=0, weights=weights)
    if len(weights) < _ERROR_BLOCKS:
        return mean, np.full(len(mean), np.nan)
    return mean, np.array([reblock(series, weights).estimate.error for series in values.T])
