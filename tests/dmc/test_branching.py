"""The branching schemes, on a few walkers of known weights."""

import math

import numpy as np
import pytest

from pyqmc_mpi.dmc.branching import IntegerCopies, SplitJoin
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.comb import CombBranching
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.sampling.walkers import POSITIONS, WEIGHT, sort_keys, walkers_at
from pyqmc_mpi.simd.random import new_stream

WEIGHTS = np.array([0.02, 0.45, 0.1, 0.3, 0.49, 0.5, 1.0, 2.0, 2.7, 5.3, 0.2, 0.05])
STREAM = new_stream(1, "test")


def branched(scheme, step):
    """Walkers after branching. Each one's first coordinate names its parent."""
    walkers = walkers_at(np.arange(len(WEIGHTS))[:, None, None] * np.ones(3))
    walkers[:, WEIGHT] = WEIGHTS
    population = Population.spread(World(), walkers)
    offspring = scheme.decide(population.walkers, step)
    population.branch(scheme, offspring, population.census(offspring), step)
    assert population.size == len(population.walkers)
    return population.walkers


def test_split_join_conserves_the_total_weight_and_bounds_each():
    for step in range(1, 50):
        walkers = branched(SplitJoin(STREAM), step)
        assert math.fsum(walkers[:, WEIGHT]) == pytest.approx(WEIGHTS.sum(), rel=1e-15)
        assert len(walkers) == 12 + 1 + 4 - 3 and walkers[:, WEIGHT].max() <= 2
        assert len(set(sort_keys(walkers))) == len(walkers)


@pytest.mark.parametrize(
    "scheme", [SplitJoin(STREAM), IntegerCopies(STREAM), CombBranching(STREAM, 12)]
)
def test_every_walker_keeps_its_weight_on_average(scheme):
    families = (branched(scheme, step) for step in range(1, 8001))
    shares = np.array(
        [np.bincount(w[:, POSITIONS].astype(int), w[:, WEIGHT], 12) for w in families]
    )
    errors = shares.std(axis=0) / np.sqrt(len(shares))
    assert errors.max() < 0.007
    assert (abs(shares.mean(axis=0) - WEIGHTS) <= 4 * errors + 1e-9).all()
