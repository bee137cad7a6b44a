"""The table of a solid's splines. It is made once, and the ranks of a node share it."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pyqmc_mpi.simd import WIDTH, Lanes, zeros
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch, fill_table, table_digest
from pyqmc_mpi.wavefunction.shell import Shell

if TYPE_CHECKING:  # the analysis of a run reads its wave function, and must not load MPI
    from pyqmc_mpi.parallel.world import World

# The latest one, by its digest. All the trial functions of a run have the same orbitals.
_latest: dict[bytes, Floats] = {}


def spline_table(bloch: Bloch, shells: tuple[Shell, ...]) -> Floats:
    """(knots, columns). Within `shared_table` it is the node's, and otherwise this rank's own."""
    digest = table_digest(bloch, shells)
    if digest not in _latest:
        _latest.clear()
        knots, columns = bloch.table_shape
        table = zeros(Lanes, knots, columns // WIDTH).reshape(knots, columns)
        fill_table(bloch, shells, table)
        _latest[digest] = table
    return _latest[digest]


@contextlib.contextmanager
def shared_table(world: "World", bloch: Bloch | None, shells: tuple[Shell, ...]) -> Iterator[None]:
    """Collective. No kernel that was built within it may be used after it."""
    if bloch is None or world.size == 1:
        yield
        return
    _latest.clear()
    with world.shared_array(bloch.table_shape, lambda out: fill_table(bloch, shells, out)) as table:
        _latest[table_digest(bloch, shells)] = table
        try:
            yield
        finally:
            _latest.clear()
