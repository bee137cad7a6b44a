"""The branching schemes of DMC. sampling/population.py says how a scheme is applied."""

import numpy as np

from pyqmc_mpi.sampling.population import UNDECIDED, Branching, Offspring
from pyqmc_mpi.sampling.walkers import IDENTIFIER, WEIGHT
from pyqmc_mpi.simd.random import BRANCH
from pyqmc_mpi.system import Floats, Integers


class SplitJoin(Branching):
    """Split walkers above weight 2; join those below 1/2 in pairs. The total weight is kept."""

    def decide(self, walkers: Floats, step: int) -> Offspring:
        weights = walkers[:, WEIGHT]
        copies = np.where(weights > 2.0, weights, 1.0).astype(np.int64)
        shares = weights / copies
        copies[weights < 0.5] = UNDECIDED
        return Offspring(copies, shares)

    def settle(self, table: Floats, order: Integers, step: int) -> Offspring:
        """Of each pair, one survives in proportion to its weight, and takes both weights."""
        first = order[:-1:2].copy()
        second = order[1::2].copy()
        first_rows = table.take(first, axis=0)
        weights = table[:, WEIGHT].copy()
        joint = first_rows[:, WEIGHT] + weights.take(second)
        uniform = self.stream.uniform(first_rows[:, IDENTIFIER], step, BRANCH)
        first_survives = uniform * joint < first_rows[:, WEIGHT]
        copies = np.ones(len(table), dtype=np.int64)
        copies[np.where(first_survives, second, first)] = 0
        weights[first] = weights[second] = joint
        return Offspring(copies, weights)


class IntegerCopies(Branching):
    """floor(w + u) copies of weight 1, with u uniform in (0, 1)."""

    def decide(self, walkers: Floats, step: int) -> Offspring:
        uniform = self.stream.uniform(walkers[:, IDENTIFIER], step, BRANCH)
        copies = (walkers[:, WEIGHT] + uniform).astype(np.int64)
        return Offspring(copies, np.ones(len(walkers)))
