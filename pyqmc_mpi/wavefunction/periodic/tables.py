"""The tables of a solid's splines. They are made once, and the ranks of a node share them."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pyqmc_mpi.simd import WIDTH, Lanes, zeros
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch

if TYPE_CHECKING:  # the analysis of a run reads its wave function, and must not load MPI
    from pyqmc_mpi.parallel.world import World

# The latest ones, by their digest. All the trial functions of a run have the same orbitals.
_latest: dict[str, Floats] = {}


def spline_table(bloch: Bloch, which: int) -> Floats:
    """(knots, columns) of one set. Within `shared_table` it is the node's, or else this rank's."""
    if bloch.digest not in _latest:
        _latest.clear()
        memory = zeros(Lanes, round(bloch.table_bytes) // (8 * WIDTH)).ravel()
        _fill(bloch, memory)
        _latest[bloch.digest] = memory
    return _tables(bloch, _latest[bloch.digest])[which]


@contextlib.contextmanager
def shared_table(world: "World", bloch: Bloch | None) -> Iterator[None]:
    """Collective. No kernel that was built within it may be used after it."""
    if bloch is None or world.size == 1:
        yield
        return
    _latest.clear()
    shape = (round(bloch.table_bytes) // 8,)
    with world.shared_array(shape, lambda out: _fill(bloch, out)) as memory:
        _latest[bloch.digest] = memory
        try:
            yield
        finally:
            _latest.clear()


def _tables(bloch: Bloch, memory: Floats) -> list[Floats]:
    shapes = bloch.table_shapes
    parts = np.split(memory, np.cumsum(np.prod(shapes, axis=1))[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _fill(bloch: Bloch, memory: Floats) -> None:
    for which, table in enumerate(_tables(bloch, memory)):
        bloch.fill(which, table)
