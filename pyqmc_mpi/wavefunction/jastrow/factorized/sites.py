"""The functions of the electron-nucleus distances, and the on-site part that is made of them.

A count of functions is a constant wherever it is passed, so that the loops over it unroll.
"""

from pyqmc_mpi.simd import (
    Jet,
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
from pyqmc_mpi.wavefunction.distances import SCALED, displacement
from pyqmc_mpi.wavefunction.jastrow.factorized.tables import COUNT, FIRST_A, HEAVY, ROWS, Tables
from pyqmc_mpi.wavefunction.jastrow.radial import (
    LAPLACIAN,
    SLOPE,
    VALUE,
    cutoff_function,
    radial_function,
    times,
)
from pyqmc_mpi.wavefunction.jastrow.term import EACH_WALKER


@kernel
def is_near(term: Tables, row: int, n: int, point: Vector) -> bool:
    """Whether nucleus n is within the cutoff in any lane. If not, all its a are zero."""
    d = displacement(term.to_nuclei, row, n, point)
    return any_lane(term.inverse_square_cutoff * dot(d, d) < 1.0)


@kernel
def is_heavy(term: Tables, n: int) -> bool:
    return term.nuclei[n, COUNT] == HEAVY


@kernel
def fill_functions(term: Tables, t: Lanes, d: Vector, count: int, a: LaneTable) -> LaneTable:
    """Fill and give a[VALUE or SLOPE or LAPLACIAN, m], at the vector d from a nucleus."""
    square = dot(d, d)
    cutoff = cutoff_function(square, term.inverse_square_cutoff)
    for m in range(count):
        function = times(radial_function(t, m + 1, term.scale), cutoff, square)
        a[VALUE, m], a[SLOPE, m], a[LAPLACIAN, m] = function
    return a


@kernel
def functions_at(term: Tables, row: int, n: int, d: Vector, count: int, a: LaneTable) -> LaneTable:
    """The same, for nucleus n and the point of the distances' `row`."""
    return fill_functions(term, term.to_nuclei.table[row, n, SCALED], d, count, a)


@kernel
def fill_others(
    term: Tables, e: int, n: int, own: LaneList, count: int, walker: int, others: LaneTable
) -> LaneTable:
    """Fill and give others[like or unlike, m]: the Q_m without electron e, whose a are `own`."""
    s = int(e >= term.up)
    for m in range(count):
        like = term.site_sums[n, s, m]
        unlike = term.site_sums[n, 1 - s, m]
        if walker != EACH_WALKER:
            like = broadcast(like, walker)
            unlike = broadcast(unlike, walker)
        others[0, m] = like - own[m]
        others[1, m] = unlike
    return others


@kernel
def others_of_walker(
    term: Tables, walker: int, e: int, n: int, count: int, others: LaneTable
) -> LaneTable:
    """`fill_others` for one walker, in every lane."""
    t = broadcast(term.to_nuclei.table[e, n, SCALED], walker)
    d = broadcast(displacement(term.to_nuclei, e, n, term.positions[e]), walker)
    own = fill_functions(term, t, d, count, lane_registers(3, HEAVY))[VALUE]
    return fill_others(term, e, n, own, count, max(walker, 0), others)


@kernel
def fill_site_factors(term: Tables, n: int, others: LaneTable, count: int) -> None:
    """site_factors[n, l] = sum_m d_lm Q_m, over both spins."""
    for place in range(count):
        like = term.site_coefficients[0, term.nuclei[n, FIRST_A] + place]
        unlike = term.site_coefficients[1, term.nuclei[n, FIRST_A] + place]
        factor = splat(0.0)
        for m in range(count):
            factor += like[m] * others[0, m] + unlike[m] * others[1, m]
        term.site_factors[n, place] = factor


@kernel
def site_term(term: Tables, n: int, a: LaneTable, d: Vector, count: int) -> Jet:
    """sum_l site_factors[n, l] a_l."""
    sums = lane_registers(1, 3)[0]
    for m in range(count):
        for order in range(3):
            sums[order] += term.site_factors[n, m] * a[order, m]
    return jet(sums[VALUE], sums[SLOPE] * d, sums[LAPLACIAN])


@kernel
def clear_a(term: Tables, row: int) -> None:
    term.a_jets[row, 0] = jet(1.0, 0.0, 0.0)
    for m in range(1, len(term.pair_coefficients)):
        term.a_jets[row, m] = 0.0


@kernel
def add_to_a(term: Tables, row: int, n: int, a: LaneTable, d: Vector, count: int) -> None:
    for m in range(count):
        function = jet(a[VALUE, m], a[SLOPE, m] * d, a[LAPLACIAN, m])
        term.a_jets[row, term.nuclei[n, FIRST_A] + m] += function


@kernel
def add_values_to_a(term: Tables, row: int, n: int, a: LaneTable, count: int) -> None:
    components = components_of(term.a_jets[row])
    for m in range(count):
        components[term.nuclei[n, FIRST_A] + m, 0] += a[VALUE, m]


@kernel
def fill_f(term: Tables, row: int, components: int) -> None:
    """F_k = sum_l c_kl A_l: the values alone if `components` is 1, and whole jets if it is 5."""
    source = components_of(term.a_jets[row])
    out = components_of(term.f_jets[row])
    for component in range(components):
        sums = lane_registers(1, ROWS)[0]
        for m in range(len(source)):
            for k in range(ROWS):
                sums[k] += term.pair_coefficients[m, k] * source[m, component]
        for k in range(ROWS):
            out[k, component] = sums[k]
