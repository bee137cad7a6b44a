"""The tables of a solid's splines. They are made once, and the ranks of a node share them."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.parallel.shared_memory import shared_bytes
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.simd import WIDTH, Lanes, zeros
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch, Table

# The latest ones, by their digest. All the trial functions of a run have the same orbitals.
_latest: dict[str, NDArray[np.uint8]] = {}


def spline_table(bloch: Bloch, which: int) -> Table:
    """(rows, columns) of one set. Within `shared_table` it is the node's, or else this rank's."""
    if bloch.digest not in _latest:
        _latest.clear()
        vectors = zeros(Lanes, -(-bloch.table_bytes // (8 * WIDTH)))
        memory = vectors.ravel().view(np.uint8)[: bloch.table_bytes]
        _fill(bloch, memory)
        _latest[bloch.digest] = memory
    return _tables(bloch, _latest[bloch.digest])[which]


@contextlib.contextmanager
def shared_table(world: World, bloch: Bloch | None, folder: Path) -> Iterator[None]:
    """Collective. Rank 0 fills it. `folder` is the last resort for the memory that they share."""
    if bloch and world.size > 1:
        _latest.clear()
        memory = shared_bytes(world, bloch.table_bytes, lambda out: _fill(bloch, out), folder)
        _latest[bloch.digest] = memory
    try:
        yield
    finally:
        _latest.clear()


def _tables(bloch: Bloch, memory: NDArray[np.uint8]) -> list[Table]:
    shapes = bloch.table_shapes
    parts = np.split(memory.view(bloch.dtype), np.cumsum(np.prod(shapes, axis=1))[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _fill(bloch: Bloch, memory: NDArray[np.uint8]) -> None:
    for which, table in enumerate(_tables(bloch, memory)):
        bloch.fill(which, table)
