"""The exact sums and the load-balancing plan, each on its own."""

import math

import numpy as np
import pytest

from pyqmc_mpi.parallel.balance import balanced_counts, transfers
from pyqmc_mpi.parallel.exact import join_limbs, split_exactly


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
