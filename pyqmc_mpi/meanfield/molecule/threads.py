"""Threads for the SCF of a large molecule, with a result that does not depend on their number.

OpenMP's sums are rounded in an order that varies, and the orbitals would carry that into every bit
of the run. Here the work is cut into fixed pieces instead, whose results are added in order.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from pyscf import lib

T = TypeVar("T")

_count: ContextVar[int] = ContextVar("threads", default=1)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    token = _count.set(count)
    try:
        yield
    finally:
        _count.reset(token)


def in_pieces(work: Callable[[slice], T], total: int, size: int) -> Iterator[T]:
    """`work` on each slice of `size` out of `total` items, in order."""
    pieces = [slice(first, min(first + size, total)) for first in range(0, total, size)]
    with ThreadPoolExecutor(_count.get(), initializer=lib.num_threads, initargs=(1,)) as pool:
        yield from pool.map(work, pieces)


def sum_of_pieces(work: Callable[[slice], Any], total: int, size: int) -> tuple[Any, ...]:
    """The sum of each of the values that `work` returns, over the slices of `in_pieces`."""
    results = in_pieces(work, total, size)
    sums = tuple(next(results))
    for values in results:
        sums = tuple(before + value for before, value in zip(sums, values, strict=True))
    return sums


def with_openmp(integrals: Callable[[], T]) -> T:
    """PySCF's own threads, for a table of integrals, in which no sum spans two threads."""
    with lib.with_omp_threads(_count.get()):
        return integrals()
