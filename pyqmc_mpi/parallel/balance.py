"""Load balancing: all ranks derive one plan from the counts, and only the surplus travels."""

import numpy as np
from mpi4py import MPI

from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats, Integers

_TAG = 7


def balanced_counts(counts: Integers) -> Integers:
    """Counts that differ by one at most, which also makes the most tiles on any rank least.

    Ranks that are above the mean already keep the spare walkers, so that the fewest move.
    """
    base, spare = divmod(int(counts.sum()), len(counts))
    above = counts > base
    kept = above & (np.cumsum(above) <= spare)
    given = ~above & (np.cumsum(~above) <= spare - np.count_nonzero(kept))
    return np.asarray(base + (kept | given))


def transfers(surplus: Integers, rank: int) -> list[tuple[int, int]]:
    """The ranks that `rank` deals with, and how many walkers each: givers meet takers in order."""
    side = np.sign(surplus[rank])
    if side == 0:
        return []
    stop = int(np.maximum(side * surplus[: rank + 1], 0).sum())
    start = stop - abs(int(surplus[rank]))
    ends = np.cumsum(np.maximum(-side * surplus, 0))
    deals = []
    while start < stop:
        partner = int(np.searchsorted(ends, start, side="right"))
        count = min(int(ends[partner]), stop) - start
        deals.append((partner, count))
        start += count
    return deals


def balance(world: World, walkers: Floats, counts: Integers) -> tuple[Floats, Integers]:
    """This rank's walkers and everyone's counts, once the load is even. Point to point only."""
    if world.size == 1:
        return walkers, counts
    target = balanced_counts(counts)
    deals = transfers(counts - target, world.rank)
    kept = int(target[world.rank])
    post = world.comm.Isend if kept < len(walkers) else world.comm.Irecv
    first = min(kept, len(walkers))
    if kept > len(walkers):
        walkers = np.concatenate([walkers, np.empty((kept - first, walkers.shape[1]))])
    requests = []
    for partner, count in deals:
        requests.append(post(walkers[first : first + count], partner, _TAG))
        first += count
    MPI.Request.Waitall(requests)
    return walkers[:kept], target


def regroup(world: World, rows: Floats, wanted: Integers) -> Floats:
    """Shift rows between ranks until each has its `wanted` count, keeping their global order."""
    have, want = (np.concatenate([[0], np.cumsum(n)]) for n in (world.counts(len(rows)), wanted))
    mine = slice(world.rank, world.rank + 2)
    width = rows.shape[1]
    sent = np.diff(np.clip(want, *have[mine]))
    received = np.diff(np.clip(have, *want[mine]))
    regrouped = np.empty((wanted[world.rank], width))
    world.comm.Alltoallv((np.ascontiguousarray(rows), sent * width), (regrouped, received * width))
    return regrouped
