"""The one object that owns the communicator."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.parallel.node import Node
from pyqmc_mpi.system import Floats, Integers

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")
Number = TypeVar("Number", np.float64, np.int64, np.uint64)

_CACHE_LINE = 64  # bytes
_SPIN_SECONDS = 0.01
_LONGEST_NAP = 0.02  # seconds
_NAP_SHARE = 0.01  # of the time waited so far


class World:
    """The ranks of a run. Every method is collective unless it says otherwise.

    InputError and RunError are only ever raised on all ranks together (see `on_root`), so the
    command line can report them once and exit in order. Anything else aborts the job.
    """

    def __init__(self, comm: "Intracomm | None" = None) -> None:
        from mpi4py import MPI  # which starts it, and an analysis must do without

        self._mpi: Any = MPI
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.rank: int = self.comm.Get_rank()
        self.size: int = self.comm.Get_size()

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def alone(self) -> "World":
        """A World that holds only this rank. Not collective."""
        return World(self._mpi.COMM_SELF)

    def on_root(self, work: Callable[[], T]) -> T:
        """Do `work` on rank 0 and give every rank its result, or its InputError or RunError.

        The other ranks sleep meanwhile. The result is pickled for the broadcast, so use this only
        for set-up and files.
        """
        outcome: tuple[T | None, Exception | None] = None, None
        if self.is_root:
            try:
                outcome = work(), None
            except (InputError, RunError) as error:
                outcome = None, error
        if self.size > 1:
            self._sleep_until_all_arrive()
            outcome = self.comm.bcast(outcome)
        result, failure = outcome
        if failure is not None:
            raise failure
        return result  # type: ignore[return-value]

    def _sleep_until_all_arrive(self) -> None:
        """A barrier that leaves the core idle, where MPI's own would keep it spinning."""
        request = self.comm.Ibarrier()
        begun = time.monotonic()
        while not request.Test():
            if (waited := time.monotonic() - begun) > _SPIN_SECONDS:
                time.sleep(min(_NAP_SHARE * waited, _LONGEST_NAP))

    def node(self) -> Node:
        """What the ranks have on this rank's node."""
        neighbours = self.comm.Split_type(self._mpi.COMM_TYPE_SHARED)
        masks = neighbours.allgather(os.sched_getaffinity(0))
        neighbours.Free()
        return Node(len(masks), frozenset().union(*masks))

    @contextlib.contextmanager
    def shared_array(
        self, shape: tuple[int, ...], fill: Callable[[Floats], None]
    ) -> Iterator[Floats]:
        """One for each node, which its first rank will `fill`, aligned to a cache line.

        After an exception it is not freed: that is collective, and the other ranks may not come.
        """
        neighbours = self._mpi.Intracomm(self.comm.Split_type(self._mpi.COMM_TYPE_SHARED))
        is_first = neighbours.Get_rank() == 0
        size = 8 * math.prod(shape) + _CACHE_LINE
        window = self._mpi.Win.Allocate_shared(size if is_first else 0, comm=neighbours)
        memory: Any = window.Shared_query(0)[0]
        array: Floats = np.ndarray(shape, float, memory, offset=-memory.address % _CACHE_LINE)
        window.Fence()
        if is_first:
            fill(array)
        window.Fence()
        yield array
        window.Free()
        neighbours.Free()

    def first_message(self, message: str) -> str:
        """The `message` of the lowest rank that has one; empty if none has."""
        ranks = np.flatnonzero(self.counts(bool(message)))
        return str(self.comm.bcast(message, root=int(ranks[0]))) if ranks.size else ""

    def sum(self, values: NDArray[Number]) -> NDArray[Number]:
        """Add `values` over the ranks, in place. Exact, in any order, for integers."""
        if self.size > 1:
            self.comm.Allreduce(self._mpi.IN_PLACE, values)
        return values

    def sum_together(self, *arrays: Integers) -> list[Integers]:
        """The sum of each of `arrays` over the ranks, all in one Allreduce."""
        packed = self.sum(np.concatenate([array.ravel() for array in arrays], dtype=np.int64))
        totals = []
        start = 0
        for array in arrays:
            totals.append(packed[start : start + array.size].reshape(array.shape))
            start += array.size
        return totals

    def counts(self, count: int) -> Integers:
        """Every rank's `count`, in rank order."""
        counts = np.zeros(self.size, dtype=np.int64)
        counts[self.rank] = count
        return self.sum(counts)

    def gather_rows(self, rows: Floats, counts: Integers) -> Floats:
        """Every rank's `rows` (counts[rank], width), stacked in rank order on all ranks."""
        if self.size == 1:
            return rows
        width = rows.shape[1]
        gathered = np.empty((int(counts.sum()), width))
        self.comm.Allgatherv(np.ascontiguousarray(rows), (gathered, counts * width))
        return gathered

    def share(self, total: int) -> range:
        """This rank's part of `total` items, split as evenly as can be. Not collective."""
        return range(total * self.rank // self.size, total * (self.rank + 1) // self.size)
