"""The errors that pure DMC keeps, however long it runs: of its window, and of its nodal pockets."""

import math

import numpy as np

from pyqmc_mpi.estimators.observables.observable import total
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.parallel.exact import join_limbs
from pyqmc_mpi.system import Floats, Integers

# The places in `Record.window_sums`. Each is a sum over snapshots, with the first as its weight.
_WEIGHT, _SLOPE, _POCKET_WEIGHT, _POCKET_VARIANCE = range(4)


def snapshot_limbs(weights: Floats, shorter: Floats, energies: Floats, means: Floats) -> Integers:
    """Exact sums over some walkers, to be added over the ranks and given to `add_snapshot`.

    weights, shorter  (walkers,): over the whole window, and without its oldest part
    energies          (walkers,): the local energies, less any constant
    means             (walkers, 2): their means within the window and before it, less any constant
    """
    ones = np.ones((len(weights), 1))
    recent, earlier = np.hsplit(means, 2)
    parts = [total(w, ones, energies[:, None]) for w in (weights, shorter)]
    return np.vstack([*parts, total(ones[:, 0], ones, recent, earlier, recent * earlier)])


def add_snapshot(sums: Floats, limbs: Integers, shortening: float, earlier_time: float) -> Floats:
    """`shortening` is the time that the shorter weights lack, in 1/hartree.

    The covariance of the two means counts by the `earlier_time` over which the second is known.
    """
    weight, energy, shorter, shorter_energy, count, recent, earlier, product = join_limbs(limbs)
    slope = (energy / weight - shorter_energy / shorter) / shortening
    covariance = (product - recent * earlier / count) / max(count - 1, 1)
    return np.asarray(sums + [1.0, slope, earlier_time, earlier_time * covariance])


def window_error(records: list[Record]) -> float:
    """What an endless window would still gain, in hartree: dE/dW times the relaxation time."""
    sums = np.sum([record.window_sums for record in records], axis=0)
    if not sums[_WEIGHT]:
        return 0.0
    return float(abs(sums[_SLOPE] / sums[_WEIGHT]) * records[-1].slowest_time)


def pocket_error(record: Record) -> float:
    """The noise of the walkers' shares among the pockets, which are drawn once, in hartree.

    A walker's mean energy now and its mean energy long ago have only its pocket in common. So
    their covariance is the variance of the energy among the pockets.
    """
    sums = record.window_sums
    if not sums[_POCKET_WEIGHT]:
        return 0.0
    return math.sqrt(max(sums[_POCKET_VARIANCE] / sums[_POCKET_WEIGHT], 0.0) / record.walkers)
