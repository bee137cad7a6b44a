"""Load balancing: every rank derives the same plan, and only surplus walkers are sent."""

import numpy as np

from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats, Integers

_TAG = 7


def balanced_counts(counts: Integers) -> Integers:
    """The walkers (ranks,) that each rank should hold: equal numbers, to within one.

    The remainder of the division goes first to ranks that already hold more than the mean, so that
    the fewest walkers move.
    """
    base, remainder = divmod(int(counts.sum()), len(counts))
    above_mean = counts > base
    keeps_extra = above_mean & (np.cumsum(above_mean) <= remainder)
    unassigned = remainder - np.count_nonzero(keeps_extra)
    receives_extra = ~above_mean & (np.cumsum(~above_mean) <= unassigned)
    return np.where(keeps_extra | receives_extra, base + 1, base)


def transfers(surplus: Integers, rank: int) -> list[tuple[int, int]]:
    """The (partner rank, number of walkers) of each message that `rank` sends or receives.

    `surplus` (ranks,) is positive for senders and negative for receivers. The walkers that move are
    numbered in the order of their senders, and the receivers take them in rank order.
    """
    direction = np.sign(surplus[rank])
    own_edges = edges_of(np.maximum(direction * surplus, 0))
    partner_edges = edges_of(np.maximum(-direction * surplus, 0))
    counts = _overlaps(partner_edges, own_edges[rank], own_edges[rank + 1])
    return [(partner, int(counts[partner])) for partner in np.flatnonzero(counts).tolist()]


def balance(world: World, walkers: Floats, counts: Integers) -> tuple[Floats, Integers]:
    """Even out the load, with point-to-point messages only.

    Returns this rank's new `walkers` (count, width) and the new `counts` (ranks,). Walkers leave
    from the end of the array, and arrive at its end.
    """
    if world.size == 1:
        return walkers, counts
    target = balanced_counts(counts)
    messages = transfers(counts - target, world.rank)
    new_count = int(target[world.rank])
    send_or_receive = world.comm.Isend if new_count < len(walkers) else world.comm.Irecv
    first_row = min(new_count, len(walkers))
    if new_count > len(walkers):
        walkers = np.concatenate([walkers, np.empty((new_count - first_row, walkers.shape[1]))])
    requests = []
    for partner, count in messages:
        requests.append(send_or_receive(walkers[first_row : first_row + count], partner, _TAG))
        first_row += count
    for request in requests:
        request.Wait()
    return walkers[:new_count], target


def regroup(world: World, rows: Floats, wanted: Integers) -> Floats:
    """Shift rows between ranks until each has its `wanted` count, keeping their global order."""
    old_edges = edges_of(world.counts(len(rows)))
    new_edges = edges_of(wanted)
    send_counts = _overlaps(new_edges, old_edges[world.rank], old_edges[world.rank + 1])
    receive_counts = _overlaps(old_edges, new_edges[world.rank], new_edges[world.rank + 1])
    width = rows.shape[1]
    regrouped = np.empty((wanted[world.rank], width))
    world.comm.Alltoallv(
        (np.ascontiguousarray(rows), send_counts * width), (regrouped, receive_counts * width)
    )
    return regrouped


def edges_of(counts: Integers) -> Integers:
    """0 and the running sums: part k holds the rows from edges[k] up to edges[k + 1]."""
    return np.concatenate([[0], np.cumsum(counts)])


def _overlaps(edges: Integers, start: int, stop: int) -> Integers:
    """(ranks,): how many of the global rows from `start` up to `stop` lie in each rank's range."""
    clipped: Integers = np.clip(edges, start, stop)
    return clipped[1:] - clipped[:-1]
