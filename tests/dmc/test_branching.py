"""The branching schemes, the exact sums and the load-balancing plan, each on its own."""

import math

import numpy as np
import pytest

from pyqmc_mpi.dmc.branching import IntegerCopies, SplitJoin
from pyqmc_mpi.parallel.balance import balanced_counts, transfers
from pyqmc_mpi.parallel.exact import join_limbs, split_exactly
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


def test_exact_sums_do_not_depend_on_order_and_lose_nothing():
    random = np.random.default_rng(0)
    terms = random.standard_normal(10000) * 10.0 ** random.integers(-6, 12, 10000)
    totals = {
        float(join_limbs(split_exactly(random.permutation(terms)).sum(axis=0))) for _ in range(20)
    }
    assert len(totals) == 1 and totals.pop() == pytest.approx(math.fsum(terms), rel=1e-15)


@pytest.mark.parametrize("ranks", [2, 3, 7, 64])
def test_all_ranks_derive_one_plan_that_moves_only_the_surplus(ranks):
    random = np.random.default_rng(ranks)
    for _ in range(50):
        counts = random.integers(0, random.choice([2, 20]), ranks)
        target = balanced_counts(counts)
        assert target.sum() == counts.sum() and np.ptp(target) <= 1
        moved = np.zeros((ranks, ranks), dtype=int)
        for rank in range(ranks):
            for partner, count in transfers(counts - target, rank):
                moved[rank, partner] += count * np.sign(counts[rank] - target[rank])
        assert (moved == -moved.T).all() and (counts - moved.sum(axis=1) == target).all()
        least = max(
            np.maximum(counts - target.max(), 0).sum(), np.maximum(target.min() - counts, 0).sum()
        )
        assert np.maximum(moved, 0).sum() == least
