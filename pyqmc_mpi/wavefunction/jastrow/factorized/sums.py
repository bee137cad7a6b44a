"""The functions of the factorized three-body term, and their sums over nuclei and electrons.

    U = sum_{i<j} sum_klm c_klm b_k(r_ij) A_l(r_i) A_m(r_j),      c_klm = c_kml.

A_0 = 1. Every other A is one radial function a, summed over the nuclei of one element. All a and b
end smoothly at a cutoff, and have no slope at zero distance. Since the nuclei are summed first, a
move costs O(nuclei + electrons), where a term for each nucleus costs O(nuclei x electrons).
"""

from typing import Annotated, NamedTuple

from pyqmc_mpi.simd import (
    FloatCube,
    IntTable,
    JetTable,
    LaneCube,
    LaneList,
    Lanes,
    LaneTable,
    Vector,
    any_lane,
    broadcast,
    components_of,
    dot,
    jet,
    kernel,
    lane_registers,
    splat,
)
from pyqmc_mpi.wavefunction.distances import SCALED, Distances
from pyqmc_mpi.wavefunction.jastrow.radial import Radial, cutoff_function, radial_function, times
from pyqmc_mpi.wavefunction.jastrow.term import EACH_WALKER, TermKernel

HEAVY = 4  # functions a of an element
LIGHT = 2  # of hydrogen, which has no shells to tell apart
LIKE = 2  # functions b for like spins, which the determinant keeps apart already
UNLIKE = 3
ROWS = LIKE + UNLIKE  # values of k: those for like spins, then those for unlike ones
FIRST_FUNCTION, FUNCTION_COUNT = range(2)  # the columns of `nuclei`


class Sums(TermKernel):
    scale: float
    pair_cutoff: float  # 1 / L^2 of the b
    nuclear_cutoff: float  # 1 / L^2 of the a
    to_electrons: Distances
    to_nuclei: Distances
    nuclei: Annotated[IntTable, 2]  # the A that each nucleus adds to
    coefficients: FloatCube  # (k, l, m); an odd count of A is filled up with one that is zero
    jets: JetTable  # (row of the distances, l): A_l
    values: LaneTable  # (electron, l): the same without derivatives, packed closely
    # The rest is scratch, for the point that is being evaluated.
    pair_tables: Annotated[LaneCube, UNLIKE]  # (table, j, k): b_k(r_ej), or one of its derivatives
    contracted: Annotated[LaneTable, UNLIKE]  # (m, k): sum_l c_klm A_l(r_e)
    sums: Annotated[LaneTable, UNLIKE]  # (m, k): the sum over j of a pair table times A_m(r_j)


class SpinGroup(NamedTuple):
    """The electrons of one spin, with the functions b that they share with electron e."""

    electrons: range
    first_row: int  # the k of their first b
    functions: int


@kernel
def spin_groups(term: Sums, e: int) -> tuple[SpinGroup, SpinGroup]:
    """The electrons that have the spin of electron e, itself among them, and the others."""
    up = range(term.up)
    down = range(term.up, len(term.positions))
    like = SpinGroup(up if e < term.up else down, 0, LIKE)
    unlike = SpinGroup(down if e < term.up else up, LIKE, UNLIKE)
    return like, unlike


@kernel
def sum_over_nuclei(term: Sums, row: int, point: Vector, derivatives: bool) -> None:
    """Fill `jets[row]` with the A at `point`, which that row of the distances is for."""
    jets = term.jets[row]
    jets[0] = jet(1.0, 0.0, 0.0)
    for m in range(1, len(jets)):
        jets[m] = 0.0
    for n in range(len(term.nuclei)):
        d = point - term.to_nuclei.particles[n]
        if any_lane(term.nuclear_cutoff * dot(d, d) < 1.0):
            _add_nucleus(term, row, n, d, range(LIGHT), derivatives)
            if term.nuclei[n, FUNCTION_COUNT] > LIGHT:
                _add_nucleus(term, row, n, d, range(LIGHT, HEAVY), derivatives)


@kernel
def _add_nucleus(
    term: Sums, row: int, n: int, d: Vector, functions: range, derivatives: bool
) -> None:
    square = dot(d, d)
    cutoff = cutoff_function(square, term.nuclear_cutoff)
    t = term.to_nuclei.table[row, n, SCALED]
    for p in functions:
        m = term.nuclei[n, FIRST_FUNCTION] + p
        value, slope, laplacian = times(radial_function(t, p + 1, term.scale), cutoff, square)
        if derivatives:
            term.jets[row, m] += jet(value, slope * d, laplacian)
        else:
            components_of(term.jets[row])[m, 0] += value


@kernel
def pair_function(term: Sums, row: int, j: int, k: int) -> Radial:
    """b_k(r_ej) without its cutoff function."""
    if k == 0:
        return splat(1.0), splat(0.0), splat(0.0)
    return radial_function(term.to_electrons.table[row, j, SCALED], k, term.scale)


@kernel
def contract_with_own(term: Sums, row: int, group: SpinGroup) -> None:
    """Fill `contracted`, for the A of `row`."""
    jets = term.jets[row]
    for first in range(0, len(jets), 2):
        block = lane_registers(2, UNLIKE)
        for n in range(len(jets)):
            for k in range(group.functions):
                for m in range(2):
                    coefficient = term.coefficients[group.first_row + k, n, first + m]
                    block[m, k] += coefficient * jets[n].value
        _store_block(term.contracted, first, block, group)


@kernel
def pair_weights(term: Sums, j: int, group: SpinGroup, walker: int) -> LaneTable:
    """The factor of b_k(r_ej) in U_e, sum_m contracted[m, k] A_m(r_j), as [0, k] + [1, k]."""
    weights = lane_registers(2, UNLIKE)
    for first in range(0, len(term.contracted), 2):
        for m in range(2):
            a_j = _value_at_electron(term, j, first + m, walker)
            for k in range(group.functions):
                weights[m, k] += term.contracted[first + m, k] * a_j
    return weights


@kernel
def sum_over_electrons(term: Sums, table: int, group: SpinGroup, walker: int) -> None:
    """Fill `sums`, from one of the `pair_tables`."""
    b = term.pair_tables[table]
    for first in range(0, len(term.sums), 2):
        block = lane_registers(2, UNLIKE)
        for j in group.electrons:
            for m in range(2):
                a_j = _value_at_electron(term, j, first + m, walker)
                for k in range(group.functions):
                    block[m, k] += b[j, k] * a_j
        _store_block(term.sums, first, block, group)


@kernel
def add_factors(term: Sums, group: SpinGroup, factors: LaneList) -> None:
    """factors[n] += sum_km c_knm sums[m, k], which is the factor of A_n(r_e)."""
    for first in range(0, len(factors), 2):
        block = lane_registers(2, UNLIKE)
        for m in range(len(factors)):
            for k in range(group.functions):
                for n in range(2):
                    coefficient = term.coefficients[group.first_row + k, m, first + n]
                    block[n, k] += coefficient * term.sums[m, k]
        for n in range(2):
            for k in range(group.functions):
                factors[first + n] += block[n, k]


@kernel
def _store_block(out: LaneTable, first: int, block: LaneTable, group: SpinGroup) -> None:
    for m in range(2):
        for k in range(group.functions):
            out[first + m, k] = block[m, k]


@kernel
def _value_at_electron(term: Sums, j: int, m: int, walker: int) -> Lanes:
    if walker == EACH_WALKER:
        return term.values[j, m]
    return broadcast(term.values[j, m], walker)
