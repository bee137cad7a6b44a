"""Correlated sampling measures the gain of a step, and more sharply where the nodes stay."""

import numpy as np
import pytest

from pyqmc_mpi.drivers.context import plain_propagator, sweep
from pyqmc_mpi.optimization.comparison import CorrelatedSampling, Quality
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.statistics import Estimate
from support.cases import assert_near, one_slater_function, sample_of, tile_of, trial_of


def gain_of_hydrogen(before, after, same_nodes):
    trials = [trial_of(one_slater_function("H", zeta)) for zeta in (before, after)]
    tiles = [tile_of(trial) for trial in trials]
    walkers = sample_of(trials[0], 2048, sweeps=50)
    propagator = plain_propagator(tiles[0], trials[0])
    sums = CorrelatedSampling(World(), tiles, 0.0, same_nodes)
    for step in range(100, 900, 4):
        sweep(propagator, walkers, step, 4)
        sums.add(walkers, step)
    return vars(sums.comparison().others[0].gain)


def test_the_control_variate_keeps_a_good_functions_gain_and_cuts_its_noise():
    """The orbital exp(-zeta r) has the energy zeta^2 / 2 - zeta."""
    exact = np.subtract(*(zeta**2 / 2 - zeta for zeta in (0.97, 0.99)))
    plain, controlled = (gain_of_hydrogen(0.97, 0.99, same) for same in (False, True))
    assert_near(plain, exact, 5e-5)
    assert_near(controlled, exact, 5e-6)
    assert controlled["error"] < plain["error"] / 4


@pytest.mark.parametrize(
    ("cost", "variance", "is_worse"),
    [(0.0, 2, False), (0.05, 2, True), (0.0, 5, True), (-1.0, 5, False), (-1.0, 100, True)],
)
def test_a_few_outliers_do_not_undo_a_clear_gain(cost, variance, is_worse):
    def quality(cost, variance):
        return Quality(Estimate(cost, 0.01), Estimate(variance, 1.0), Estimate(cost, 0.01))

    assert quality(cost, variance).is_worse_than(quality(0.0, 1.0)) == is_worse
