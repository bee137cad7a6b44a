"""Drawing a fixed number of walkers in proportion to their weights, with a comb."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.sampling.population import UNDECIDED, Branching, Offspring, Population
from pyqmc_mpi.sampling.walkers import AGE, DAMPING, POSITIONS, WEIGHT
from pyqmc_mpi.simd.random import BRANCH, Stream
from pyqmc_mpi.system import Floats, Integers


@dataclass(frozen=True, eq=False)
class CombBranching(Branching):
    """Lay the weights end to end, under a comb of `size` even teeth with a random offset.

    A walker gets one copy for each tooth that falls on it, and the copies share the total weight.
    """

    size: int

    def decide(self, walkers: Floats, step: int) -> Offspring:
        return Offspring(np.full(len(walkers), UNDECIDED), walkers[:, WEIGHT].copy())

    def settle(self, table: Floats, order: Integers, step: int) -> Offspring:
        running = np.cumsum(table[order, WEIGHT])
        total = running[-1]
        offset = self.stream.uniform(np.zeros((1, 2)), step, BRANCH)[0]
        teeth_passed = (running * (self.size / total) + offset).astype(np.int64)
        teeth_passed = np.minimum(teeth_passed, self.size)
        teeth_passed[-1] = self.size  # whatever the rounding
        copies = np.empty_like(teeth_passed)
        copies[order] = np.diff(teeth_passed, prepend=0)
        return Offspring(copies, np.full(len(table), total / self.size))


def resample(
    parent: Population, size: int, electrons: int, history: int, stream: Stream
) -> Population:
    """A new population of exactly `size` walkers of weight 1, with `history` more columns."""
    inherited = POSITIONS + 3 * electrons
    walkers = np.ones((len(parent.walkers), inherited + history))
    walkers[:, :inherited] = parent.walkers[:, :inherited]
    population = Population(parent.world, walkers, parent.counts)
    scheme = CombBranching(stream, size)
    offspring = scheme.decide(walkers, 0)
    population.branch(scheme, offspring, parent.world.sum(population.census(offspring)), 0)
    population.walkers[:, WEIGHT] = 1.0
    population.walkers[:, [AGE, DAMPING]] = 0.0
    return population
