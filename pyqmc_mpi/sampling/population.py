"""A population of walkers, spread over the ranks, and the mechanics of its branching.

Branching takes two passes, so that no outcome depends on the rank where a walker lives:

1. `Branching.decide` gives each walker its number of copies from its own weight, where it can.
2. The identifiers and weights of the undecided walkers are gathered on all ranks. Every rank runs
   `Branching.settle` on that one table, and applies the outcome to its own walkers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.parallel.balance import balance, edges_of
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.walkers import IDENTIFIER, WEIGHT, sort_keys
from pyqmc_mpi.simd.random import CHILD, Stream
from pyqmc_mpi.system import Floats, Integers

UNDECIDED = -1


class Offspring(NamedTuple):
    """For each walker, the number of its `copies` after branching, and the weight of each."""

    copies: Integers
    weights: Floats


@dataclass(frozen=True, eq=False)
class Branching:
    """A scheme that turns weights into copies."""

    stream: Stream

    def decide(self, walkers: Floats, step: int) -> Offspring:
        """For this rank's walkers. Those that are left to `settle` get UNDECIDED copies."""
        raise NotImplementedError

    def settle(self, table: Floats, order: Integers, step: int) -> Offspring:
        """For the undecided walkers of all ranks, given their identifiers and weights.

        `order` sorts them by identifier. Every rank repeats this work, so it must be cheap.
        """
        raise NotImplementedError


@dataclass(eq=False)
class Population:
    """This rank's `walkers`, and every rank's `counts`."""

    world: World
    walkers: Floats
    counts: Integers

    @classmethod
    def spread(cls, world: World, walkers: Floats) -> "Population":
        """From walkers that are distributed in any way. Collective."""
        counts = world.counts(len(walkers))
        return cls(world, *balance(world, np.ascontiguousarray(walkers), counts))

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    def census(self, offspring: Offspring) -> Integers:
        """(2, ranks): the decided copies and the undecided walkers, in this rank's column alone.

        `branch` needs its sum over the ranks, which can share an Allreduce with other sums.
        """
        undecided = offspring.copies == UNDECIDED
        census = np.zeros((2, self.world.size), dtype=np.int64)
        census[0, self.world.rank] = offspring.copies[~undecided].sum()
        census[1, self.world.rank] = np.count_nonzero(undecided)
        return census

    def branch(self, scheme: Branching, offspring: Offspring, census: Integers, step: int) -> None:
        """Settle what is undecided, make the copies, and balance the load. Collective."""
        counts, undecided_counts = census
        if undecided_counts.any():
            counts = counts + self._settle(scheme, offspring, undecided_counts, step)
        self.walkers[:, WEIGHT] = offspring.weights
        walkers = _make_copies(self.walkers, offspring.copies, scheme.stream, step)
        self.walkers, self.counts = balance(self.world, walkers, counts)

    def _settle(
        self, scheme: Branching, offspring: Offspring, undecided_counts: Integers, step: int
    ) -> Integers:
        """Fill in this rank's undecided `offspring`. Gives the copies that each rank gains so."""
        undecided = np.flatnonzero(offspring.copies == UNDECIDED)
        table = self.world.gather_rows(self.walkers[undecided, : WEIGHT + 1], undecided_counts)
        settled = scheme.settle(table, np.argsort(sort_keys(table)), step)
        # The table lists the ranks in order: rank r has the rows from starts[r] to starts[r + 1].
        starts = edges_of(undecided_counts)
        own_rows = slice(starts[self.world.rank], starts[self.world.rank + 1])
        offspring.copies[undecided] = settled.copies[own_rows]
        offspring.weights[undecided] = settled.weights[own_rows]
        copies_before_rank = edges_of(settled.copies)[starts]
        return np.diff(copies_before_rank)


def _make_copies(walkers: Floats, copies: Integers, stream: Stream, step: int) -> Floats:
    """The first copy keeps its identifier; another's derives from it, the step and its number."""
    if (copies == 1).all():
        return walkers
    children = np.repeat(walkers, copies, axis=0)
    row_of_first_copy = np.repeat(edges_of(copies)[:-1], copies)
    copy_number = np.arange(len(children)) - row_of_first_copy
    later = np.flatnonzero(copy_number)
    words = stream.words(children[later, IDENTIFIER], step, CHILD + copy_number[later])
    children[later, IDENTIFIER] = words[:, :2]
    return children
