"""Moves walkers between the ranks and a file, by parallel HDF5 or streamed through rank 0.

All of this is collective, and a failure on any rank becomes a FileError on every rank.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any

import h5py
import numpy as np

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.parallel.launch import abort
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.storage.atomic import sync
from pyqmc_mpi.storage.checkpoint.layout import WALKERS, Table, blocks, partial_checksum
from pyqmc_mpi.storage.checkpoint.tree import DamagedError
from pyqmc_mpi.system import Floats

STUCK_SECONDS = 60.0
_BLOCK_TAG = 32766


class FileError(RunError):
    """A file could not be written or read. The message is the bare cause."""


def row_ranges(world: World, count: int) -> list[range]:
    """Every rank's rows of the whole table, given how many this rank has."""
    edges = [0, *np.cumsum(world.counts(count)).tolist()]
    return [range(start, stop) for start, stop in pairwise(edges)]


def total_checksum(world: World, part: int) -> int:
    return int(world.sum(np.array([part % 2**64], dtype=np.uint64))[0])


def write_walkers(
    world: World, table: Table, walkers: Floats, ranges: list[range], parallel: bool
) -> None:
    """Fill the table, sync it and verify it. `ranges` is from `row_ranges`."""
    parallel = parallel and not table.is_empty
    with _collective_errors(world) as attempt:
        if parallel:
            attempt(_collective, world, table, walkers, ranges[world.rank].start, "r+")
        else:
            _stream_to_file(world, table, walkers, ranges, attempt)
        if parallel or world.is_root:
            attempt(sync, table.path)  # on every rank, because each node has its own cache
    verify_walkers(world, table, parallel)  # MPI-IO can report success for a write that failed


def read_walkers(world: World, table: Table, parallel: bool) -> Floats:
    """This rank's share of the walkers, verified."""
    if parallel and not table.is_empty:
        # If MPI-IO fails, read again without it, so that an intact checkpoint is not rejected.
        with suppress(FileError):
            return _read_share(world, table, parallel=True)
    return _read_share(world, table, parallel=False)


def verify_walkers(world: World, table: Table, parallel: bool) -> None:
    """Check the walkers in the file against their checksum, a block at a time."""
    everything = range(table.rows if world.is_root else 0)
    mine = world.share(table.rows) if parallel else everything
    part = 0
    with _collective_errors(world) as attempt:
        for rows in blocks(mine, table.width):
            if (block := attempt(table.read, rows)) is not None:
                part += partial_checksum(block, rows.start)
    _compare(world, table, part)


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) or type(error).__name__


def _read_share(world: World, table: Table, parallel: bool) -> Floats:
    share = world.share(table.rows)
    walkers = np.zeros((len(share), table.width))
    with _collective_errors(world) as attempt:
        if parallel:
            attempt(_collective, world, table, walkers, share.start, "r")
        else:
            _stream_from_file(world, table, walkers, row_ranges(world, len(share)), attempt)
    _compare(world, table, partial_checksum(walkers, share.start))
    return walkers


def _compare(world: World, table: Table, part: int) -> None:
    if total_checksum(world, part) != table.checksum:
        raise FileError("the checksum of its walkers does not match")


@contextmanager
def _collective_errors(world: World) -> Iterator[Callable[..., Any]]:
    """Yield `attempt(function, *arguments)`, whose failure is put off to the end of the block.

    A rank that raised at once would leave the others waiting for its messages.
    """
    causes: list[str] = []

    def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return None if causes else function(*arguments)
        except (OSError, RuntimeError, DamagedError) as error:  # HDF5 raises the first two
            causes.append(describe(error))
            return None

    yield attempt
    if cause := world.first_message(causes[0] if causes else ""):
        raise FileError(cause)


def _collective(world: World, table: Table, walkers: Floats, first: int, mode: str) -> None:
    """One collective write ("r+") or read ("r") of each rank's rows.

    Through h5py's low-level calls: the high-level ones skip an empty selection, and the other
    ranks then wait for ever.
    """
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    buffer = walkers if len(walkers) else np.zeros((1, table.width))
    with h5py.File(table.path, mode, driver="mpio", comm=world.comm) as file:
        dataset = file[WALKERS].id
        in_memory = h5py.h5s.create_simple(buffer.shape)
        in_file = dataset.get_space()
        if len(walkers):
            in_file.select_hyperslab((first, 0), walkers.shape)
        else:
            in_memory.select_none()
            in_file.select_none()
        move = dataset.read if mode == "r" else dataset.write
        with _abort_on_deadlock(world, table):
            move(in_memory, in_file, buffer, dxpl=transfer)


@contextmanager
def _abort_on_deadlock(world: World, table: Table) -> Iterator[None]:
    """End the job if this rank fails in a collective transfer and the others never come out of it.

    HDF5 skips a collective call on the rank that sees the error, which nothing can repair.
    """
    try:
        yield
    except Exception as error:
        others = world.comm.Ibarrier()
        deadline = time.monotonic() + STUCK_SECONDS
        while not others.Test():
            if time.monotonic() > deadline:
                cause = f"MPI-IO failed in {table.path.parent}: {describe(error)}."
                abort(world, f"{cause} Earlier checkpoints are untouched.")
            time.sleep(0.001)
        raise
    world.comm.Ibarrier().Wait()


def _streamed_blocks(
    world: World, walkers: Floats, ranges: list[range]
) -> Iterator[tuple[int, range, Floats]]:
    """The blocks that this rank handles: (owner, rows, memory). Rank 0 handles all of them."""
    width = walkers.shape[1]
    for owner in range(world.size) if world.is_root else [world.rank]:
        first = ranges[owner].start
        for rows in blocks(ranges[owner], width):
            if owner == world.rank:
                yield owner, rows, walkers[rows.start - first : rows.stop - first]
            else:
                yield owner, rows, np.zeros((len(rows), width))


def _stream_to_file(
    world: World, table: Table, walkers: Floats, ranges: list[range], attempt: Callable[..., Any]
) -> None:
    for owner, rows, block in _streamed_blocks(world, walkers, ranges):
        if not world.is_root:
            world.comm.Ssend(block, 0, _BLOCK_TAG)  # synchronous: nothing piles up on rank 0
            continue
        if owner != 0:
            world.comm.Recv(block, owner, _BLOCK_TAG)
        attempt(table.write, rows.start, block)


def _stream_from_file(
    world: World, table: Table, walkers: Floats, ranges: list[range], attempt: Callable[..., Any]
) -> None:
    for owner, rows, block in _streamed_blocks(world, walkers, ranges):
        if not world.is_root:
            world.comm.Recv(block, 0, _BLOCK_TAG)
            continue
        if (stored := attempt(table.read, rows)) is not None:
            block[:] = stored
        if owner != 0:
            world.comm.Send(block, owner, _BLOCK_TAG)
