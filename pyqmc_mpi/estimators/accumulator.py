"""Accumulates observables in blocks, and turns the blocks into estimates.

Pure estimates use forward walking. Each walker carries the positions of its ancestors. An earlier
position, taken with the walker's present weight, samples Phi^2, because the total weight of a
walker's descendants is proportional to Phi / Psi.
"""

from collections.abc import Callable

import numpy as np

from pyqmc_mpi.estimators.observables.measured import Measured
from pyqmc_mpi.estimators.observables.observable import Observable, Sample
from pyqmc_mpi.parallel.exact import LIMBS, join_limbs, split_exactly
from pyqmc_mpi.statistics.spectrum import variance_of_mean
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
    finish: Callable[[Floats], Floats], limbs: Integers, discarded_share: float, slow_share: float
) -> list[Measured]:
    """For each estimator that has data. `finish` is that of an observable, and `limbs` its sums.

    The first `discarded_share` of the blocks is left out. `slow_share` of them outlasts the slowest
    relaxation.
    """
    sums = join_limbs(limbs)
    results = []
    used = int(np.count_nonzero(sums[:, 0, 0]))
    first = min(int(np.ceil(discarded_share * used)), used - 1)
    for blocks in sums[max(first, 0) : used].transpose(1, 0, 2):
        blocks_with_data = blocks[blocks[:, 0] > 0]
        if len(blocks_with_data):
            weights = blocks_with_data[:, 0]
            values = finish(blocks_with_data[:, 1:] / weights[:, None])
            results.append(_measured(values, weights, slow_share * len(weights)))
    return results


def _measured(values: Floats, weights: Floats, slow_blocks: float) -> Measured:
    mean = np.average(values, axis=0, weights=weights)
    if len(weights) < _ERROR_BLOCKS:
        unknown = np.full(len(mean), np.nan)
        return Measured(mean, unknown, unknown)
    # To first order, sum w x / sum w fluctuates as the mean of this series does.
    deviations = (values - mean) * weights[:, None] / weights.mean()
    return Measured(mean, *variance_of_mean(deviations, slow_blocks))
