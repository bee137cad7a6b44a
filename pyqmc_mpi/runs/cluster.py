"""A model of the cluster, which turns the times of a run's parts on one rank into wall times.

A step lasts as long as the fullest rank needs for its tiles. To that come the work that every rank
repeats, the work of rank 0 alone, and the collectives. Cores of uneven speed are left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from pyqmc_mpi.parallel.node import memory_limit, process_memory_limit
from pyqmc_mpi.simd import WIDTH, compiler

CALL_SECONDS = 4e-4  # of Python on each rank, for each call of a kernel
_HOP_SECONDS = 5e-6  # for each doubling of the ranks in a collective
_NETWORK_BYTES_PER_SECOND = 5e9
_DISK_BYTES_PER_SECOND = 1e9
_CHECKPOINT_SECONDS = 0.3  # beside its walkers: syncing, and the results


@dataclass(frozen=True)
class Layout:
    """The `ranks` of a job, and how many of them share a node."""

    ranks: int
    per_node: int


@dataclass(frozen=True)
class Need:
    """The bytes that a stage takes on `each` rank, and beyond that on the `root`.

    What the ranks of a node share counts for the root.
    """

    each: float = 0.0
    root: float = 0.0

    def on_node(self, layout: Layout) -> float:
        return layout.per_node * self.each + self.root

    def shortage(self, layout: Layout) -> str | None:
        """What is needed and what there is, if the node or one process has too little."""
        for needed, available, place, owner in (
            (self.on_node(layout), memory_limit(), "on this node", "the job has"),
            (self.each + self.root, process_memory_limit(), "in one process", "`ulimit` leaves"),
        ):
            if needed > available:
                return f"{needed / 1e9:.3g} GB {place}, and {owner} {available / 1e9:.3g} GB"
        return None


class Timing(Protocol):
    """What the rehearsal of a stage has found."""

    def seconds(self, ranks: int) -> float:
        """The wall time of the stage."""

    def warmup_seconds(self, ranks: int) -> float:
        """The part of it that measures nothing."""


def lanes(walkers: float, ranks: int) -> int:
    """Those that the fullest rank works on, filled or not."""
    return WIDTH * math.ceil(walkers / ranks / WIDTH)


def collective(ranks: int, size: float = 0.0) -> float:
    """The seconds of one in which each rank receives `size` bytes."""
    if ranks == 1:
        return 0.0
    return _HOP_SECONDS * math.log2(ranks) + size / _NETWORK_BYTES_PER_SECOND


def checkpoint_seconds(size: float) -> float:
    """One of `size` bytes is written and read back, and the previous one is read too."""
    return _CHECKPOINT_SECONDS + 3 * size / _DISK_BYTES_PER_SECOND


def least_seconds(work: Callable[[], object]) -> float:
    """Of two tries, since the first may load code and fill the caches."""
    tries = []
    for _ in range(2):
        begun = compiler.clock()
        work()
        tries.append(compiler.clock() - begun)
    return min(tries)
