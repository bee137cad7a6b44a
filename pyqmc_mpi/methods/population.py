"""A population spread over the ranks, and its branching."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.methods.branching import UNDECIDED, Branching, Fate, Reconfiguration
from pyqmc_mpi.parallel.balance import balance
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.walkers import AGE, DAMPING, IDENTIFIER, POSITIONS, WEIGHT, sort_keys
from pyqmc_mpi.simd.random import CHILD, Stream
from pyqmc_mpi.system import Floats, Integers


@dataclass(eq=False)
class Population:
    """This rank's `walkers`, and every rank's `counts`."""

    world: World
    walkers: Floats
    counts: Integers

    @classmethod
    def spread(cls, world: World, walkers: Floats) -> "Population":
        """From walkers that lie anyhow."""
        return cls(
            world, *balance(world, np.ascontiguousarray(walkers), world.counts(len(walkers)))
        )

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    def census(self, fate: Fate) -> Integers:
        """(2 ranks,): this rank's entries in the lists of decided copies and undecided walkers.

        Its sum over the ranks goes to `branch`; it can ride on any other Allreduce.
        """
        census = np.zeros((2, self.world.size), dtype=np.int64)
        undecided = np.count_nonzero(fate[0] == UNDECIDED)
        census[:, self.world.rank] = fate[0].sum() - UNDECIDED * undecided, undecided
        return census.ravel()

    def branch(self, scheme: Branching, fate: Fate, census: Integers, step: int) -> None:
        """Settle what is undecided, make the copies, and even out the load."""
        (copies, weights), (counts, undecided) = fate, census.reshape(2, -1)
        if undecided.any():
            mine = np.flatnonzero(copies == UNDECIDED)
            table = self.world.gather_rows(self.walkers[mine, : WEIGHT + 1], undecided)
            all_copies, all_weights = scheme.settle(table, np.argsort(sort_keys(table)), step)
            edges = np.concatenate([[0], np.cumsum(undecided)])
            counts = counts + np.diff(np.concatenate([[0], np.cumsum(all_copies)])[edges])
            here = slice(*edges[self.world.rank : self.world.rank + 2])
            copies[mine], weights[mine] = all_copies[here], all_weights[here]
        self.walkers[:, WEIGHT] = weights
        walkers = _multiply(self.walkers, copies, scheme.stream, step)
        self.walkers, self.counts = balance(self.world, walkers, counts)

    def offspring(self, size: int, electrons: int, history: int, stream: Stream) -> "Population":
        """A new population of exactly `size` walkers of weight 1, with `history` more columns."""
        walkers = np.ones((len(self.walkers), POSITIONS + 3 * electrons + history))
        walkers[:, : POSITIONS + 3 * electrons] = self.walkers[:, : POSITIONS + 3 * electrons]
        new, scheme = Population(self.world, walkers, self.counts), Reconfiguration(stream, size)
        fate = scheme.decide(walkers, 0)
        new.branch(scheme, fate, self.world.sum(new.census(fate)), 0)
        new.walkers[:, [WEIGHT, AGE, DAMPING]] = 1.0, 0.0, 0.0
        return new


def _multiply(walkers: Floats, copies: Integers, stream: Stream, step: int) -> Floats:
    """The first copy keeps its identifier; another's derives from it, the step and its number."""
    if (copies == 1).all():
        return walkers
    family = np.repeat(walkers, copies, axis=0)
    number = np.arange(len(family)) - np.repeat(np.cumsum(copies) - copies, copies)
    later = np.flatnonzero(number)
    names = stream.words(family[later, IDENTIFIER], step, CHILD + number[later])
    family[later, IDENTIFIER] = names[:, :2]
    return family
