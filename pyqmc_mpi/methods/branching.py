"""The schemes that turn weights into copies.

Each decides what it can from a walker's own weight. The rest it settles from a table of identifiers
and weights that all ranks share, in the order of the identifiers, so no walker moves for it and no
outcome depends on where a walker lives.
"""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.sampling.walkers import IDENTIFIER, WEIGHT
from pyqmc_mpi.simd.random import BRANCH, Stream
from pyqmc_mpi.system import Floats, Integers

UNDECIDED = -1
Fate = tuple[Integers, Floats]  # for each walker, the number of its copies and the weight of each


@dataclass(frozen=True, eq=False)
class Branching:
    stream: Stream

    def decide(self, walkers: Floats, step: int) -> Fate:
        """The fate of this rank's walkers, with UNDECIDED copies for those that `settle` takes."""
        raise NotImplementedError

    def settle(self, table: Floats, order: Integers, step: int) -> Fate:
        """The fate of all ranks' undecided walkers, from their first three columns.

        `order` sorts them. Every rank repeats this work, so it is kept to a few passes.
        """
        raise NotImplementedError


class SplitJoin(Branching):
    """Split walkers above weight 2; join those below 1/2 in pairs. The total weight is kept."""

    def decide(self, walkers: Floats, step: int) -> Fate:
        weights = walkers[:, WEIGHT]
        copies = np.where(weights > 2.0, weights, 1.0).astype(np.int64)
        shares = weights / copies
        copies[weights < 0.5] = UNDECIDED
        return copies, shares

    def settle(self, table: Floats, order: Integers, step: int) -> Fate:
        copies, weights = np.ones(len(table), dtype=np.int64), table[:, WEIGHT].copy()
        first, second = order[:-1:2].copy(), order[1::2].copy()
        leaders = table.take(first, axis=0)
        joint = leaders[:, WEIGHT] + weights.take(second)
        choice = self.stream.uniform(leaders[:, IDENTIFIER], step, BRANCH)
        copies[np.where(choice * joint < leaders[:, WEIGHT], second, first)] = 0
        weights[first] = weights[second] = joint
        return copies, weights


class IntegerCopies(Branching):
    """floor(w + u) copies of weight 1."""

    def decide(self, walkers: Floats, step: int) -> Fate:
        luck = self.stream.uniform(walkers[:, IDENTIFIER], step, BRANCH)
        return (walkers[:, WEIGHT] + luck).astype(np.int64), np.ones(len(walkers))


@dataclass(frozen=True, eq=False)
class Reconfiguration(Branching):
    """Draw `size` walkers in proportion to weight, with one comb. They share the total weight."""

    size: int

    def decide(self, walkers: Floats, step: int) -> Fate:
        return np.full(len(walkers), UNDECIDED), walkers[:, WEIGHT].copy()

    def settle(self, table: Floats, order: Integers, step: int) -> Fate:
        running = np.cumsum(table[order, WEIGHT])
        luck = self.stream.uniform(np.zeros((1, 2)), step, BRANCH)[0]
        teeth = np.minimum((running * (self.size / running[-1]) + luck).astype(np.int64), self.size)
        teeth[-1] = self.size
        copies = np.empty_like(teeth)
        copies[order] = np.diff(teeth, prepend=0)
        return copies, np.full(len(table), running[-1] / self.size)


@dataclass(frozen=True, eq=False)
class FiniteWindow(Branching):
    """Pure DMC: no copies. A weight is the product of the factors of the last few intervals.

    The factors are a walker's last `columns`.
    """

    columns: int

    def decide(self, walkers: Floats, step: int) -> Fate:
        factors = walkers[:, -self.columns :]
        newest = walkers[:, WEIGHT] / np.cumprod(factors, axis=1)[:, -1]
        factors[...] = np.column_stack([factors[:, 1:], newest])
        return np.ones(len(walkers), dtype=np.int64), np.asarray(np.cumprod(factors, axis=1)[:, -1])
