"""The one object that owns the communicator."""

import contextlib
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
        for set-up and files. Rank 0 keeps its own, with whatever a pickle leaves out.
        """
        outcome: tuple[T | None, Exception | None] = None, None
        if self.is_root:
            try:
                outcome = work(), None
            except (InputError, RunError) as error:
                outcome = None, error
        if self.size > 1:
            self._sleep_until_all_arrive()
            received = self.comm.bcast(outcome)
            outcome = outcome if self.is_root else received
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
        with self.neighbours() as node:
            masks = node.comm.allgather(os.sched_getaffinity(0))
        return Node(len(masks), frozenset().union(*masks))

    def neighbours(self) -> contextlib.AbstractContextManager["World"]:
        """The ranks of this rank's node, in their order."""
        return self._part(self.comm.Split_type(self._mpi.COMM_TYPE_SHARED, self.rank))

    def split(self, colour: int) -> contextlib.AbstractContextManager["World"]:
        """The ranks that have this rank's `colour`, in their order."""
        return self._part(self.comm.Split(colour, self.rank))

    @contextlib.contextmanager
    def _part(self, comm: Any) -> Iterator["World"]:
        """After an exception it is not freed: that is collective, and the others may not come."""
        yield World(self._mpi.Intracomm(comm))
        comm.Free()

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
