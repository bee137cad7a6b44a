"""The factorized three-body term: its formula, and what it keeps.

    U = sum_{i<j} sum_k b_k(r_ij) [F_k(r_i) + F_k(r_j)]                      the pair part
      + sum_{i<j} sum_I sum_lm d_lm a_l(r_iI) a_m(r_jI),      d_lm = d_ml    the on-site part

F_k = sum_l c_kl A_l. A_0 = 1, and every other A is one function a, summed over the nuclei of one
element. All a and b end smoothly at a cutoff, and have no slope at zero distance.

The pair part needs one number per k from the nuclei, and the on-site part needs only the sums
Q_m = sum_j a_m(r_jI) from the other electrons. So a move costs O(nuclei + electrons), where a
product of all three distances costs O(nuclei x electrons).
"""

from typing import Annotated

from pyqmc_mpi.simd import FloatCube, FloatTable, IntTable, JetTable, LaneCube, LaneTable
from pyqmc_mpi.wavefunction.distances import DistanceTable
from pyqmc_mpi.wavefunction.jastrow.term import TermKernel

HEAVY = 5  # functions a of an element
LIGHT = 3  # of hydrogen, which has no shells to tell apart
LIKE = 2  # functions b for like spins, which the determinant keeps apart already
UNLIKE = 3
ROWS = LIKE + UNLIKE  # values of k: those for like spins, then those for unlike ones
FIRST_A, COUNT = range(2)  # the columns of `nuclei`
OLD, NEW = range(2)  # the rows of `moving`


class Tables(TermKernel):
    scale: float
    inverse_square_cutoff: float
    to_electrons: DistanceTable
    to_nuclei: DistanceTable
    nuclei: Annotated[IntTable, 2]  # the place among the A of each nucleus's functions
    pair_coefficients: Annotated[FloatTable, ROWS]  # (l, k): c_kl
    site_coefficients: Annotated[FloatCube, HEAVY]  # (like or unlike, l among the A, m): d_lm
    a_jets: JetTable  # (row of the distances, l): A_l
    f_jets: Annotated[JetTable, ROWS]  # (row, k): F_k
    f_values: Annotated[LaneTable, ROWS]  # (electron, k): the same without derivatives
    site_sums: Annotated[LaneCube, HEAVY]  # (nucleus, spin, m): Q_m
    # Of the electron that is being moved or evaluated:
    moving: Annotated[LaneCube, HEAVY]  # (OLD or NEW position, nucleus, m): a_m
    site_factors: Annotated[LaneTable, HEAVY]  # (nucleus, l): the factor of its a_l in U
