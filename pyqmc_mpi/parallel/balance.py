"""Load balancing: every rank derives the same plan, and only surplus walkers are sent."""

import numpy as np
from mpi4py import MPI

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
    if surplus[rank] == 0:
        return []
    to_send = np.maximum(surplus, 0)
    to_receive = np.maximum(-surplus, 0)
    if surplus[rank] > 0:
        own_counts = to_send
        partner_counts = to_receive
    else:
        own_counts = to_receive
        partner_counts = to_send
    # This rank sends or receives the walkers numbered from `start` up to `stop`.
    start = int(own_counts[:rank].sum())
    stop = start + int(own_counts[rank])
    partner_stops = np.cumsum(partner_counts)
    messages = []
    while start < stop:
        partner = int(np.searchsorted(partner_stops, start, side="right"))
        count = min(int(partner_stops[partner]), stop) - start
        messages.append((partner, count))
        start += count
    return messages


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
    MPI.Request.Waitall(requests)
    return walkers[:new_count], target


def regroup(world: World, rows: Floats, wanted: Integers) -> Floats:
    """Shift rows between ranks until each has its `wanted` count, keeping their global order."""
    old_edges = _edges(world.counts(len(rows)))
    new_edges = _edges(wanted)
    send_counts = _overlaps(new_edges, old_edges[world.rank], old_edges[world.rank + 1])
    receive_counts = _overlaps(old_edges, new_edges[world.rank], new_edges[world.rank + 1])
    width = rows.shape[1]
    regrouped = np.empty((wanted[world.rank], width))
    world.comm.Alltoallv(
        (np.ascontiguousarray(rows), send_counts * width), (regrouped, receive_counts * width)
    )
    return regrouped


def _edges(counts: Integers) -> Integers:
    """(ranks + 1,): rank k holds the global rows from edges[k] up to edges[k + 1]."""
    return np.concatenate([[0], np.cumsum(counts)])


def _overlaps(edges: Integers, start: int, stop: int) -> Integers:
    """(ranks,): how many of the global rows from `start` up to `stop` lie in each rank's range."""
    clipped: Integers = np.clip(edges, start, stop)
    return clipped[1:] - clipped[:-1]
