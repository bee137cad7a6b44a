"""The tables of b_k(r_ej) and its derivatives, that the sums over electrons j read."""

from pyqmc_mpi.simd import Vector, kernel
from pyqmc_mpi.wavefunction.jastrow.factorized.sums import Sums
from pyqmc_mpi.wavefunction.jastrow.radial import Radial

VALUES = 0
GRADIENT = 1  # the first of three
DRIVEN = 4  # lap b / 2 + v.grad b, which only the features need
TABLES = 5


@kernel
def store_pair(term: Sums, j: int, k: int, b: Radial, d: Vector, with_gradient: bool) -> None:
    """b_k at the vector d from electron j."""
    term.pair_tables[VALUES, j, k] = b[0]
    if with_gradient:
        term.pair_tables[GRADIENT, j, k] = b[1] * d.x
        term.pair_tables[GRADIENT + 1, j, k] = b[1] * d.y
        term.pair_tables[GRADIENT + 2, j, k] = b[1] * d.z
