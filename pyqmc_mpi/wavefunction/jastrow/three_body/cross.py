"""The part of the three-body Laplacian in which one derivative acts on an a and one on a b."""

from pyqmc_mpi.simd import LaneList, Lanes, LaneTable, dot, kernel, lane_registers, splat
from pyqmc_mpi.wavefunction.distances import SCALED, displacement
from pyqmc_mpi.wavefunction.jastrow.radial import SLOPE, radial_function
from pyqmc_mpi.wavefunction.jastrow.term import SpinGroup
from pyqmc_mpi.wavefunction.jastrow.three_body.panels import (
    FIRST_NUCLEUS,
    HALF,
    PANEL,
    ROWS,
    SECOND_NUCLEUS,
    UNLIKE,
    Panels,
    add_dot,
    contract_coefficients,
    nuclear_functions,
    spin_groups,
)


@kernel
def cross_terms(term: Panels, e: int) -> Lanes:
    """The part of lap U_e that is 2 grad a . grad b."""
    fill_pair_slopes(term, e)
    total = splat(0.0)
    like, unlike = spin_groups(term, int(e >= term.up), range(len(term.positions)))
    for panel in range(len(term.panels)):
        slopes = nuclear_functions(term, panel, e, lane_registers(3, PANEL))[SLOPE]
        total += _cross_term(term, panel, e, like, slopes)
        total += _cross_term(term, panel, e, unlike, slopes)
    return total


@kernel
def fill_pair_slopes(term: Panels, e: int) -> None:
    for other in range(len(term.positions)):
        t = term.to_electrons.table[e, other, SCALED]
        d = displacement(term.to_electrons, e, other, term.positions[e])
        term.pair_squares[other] = dot(d, d)
        for k in range(UNLIKE):
            term.pair_slopes[other, k] = radial_function(t, k + 1, term.scale)[SLOPE]


@kernel
def _cross_term(term: Panels, panel: int, e: int, group: SpinGroup, slopes: LaneList) -> Lanes:
    _, row, count = group
    sums = lane_registers(ROWS, PANEL)
    factors = lane_registers(1, PANEL)[0]
    sum_cross_terms(sums, term, panel, e, group)
    for k in range(count):
        contract_coefficients(factors, term, panel, row + 1 + k, sums[row + 1 + k])
    return add_dot(splat(0.0), slopes, factors)


@kernel
def sum_cross_terms(sums: LaneTable, term: Panels, panel: int, e: int, group: SpinGroup) -> None:
    """sums[k, m] += sum_j 2 (r_eI . grad b_k) a_m(j), by the law of cosines."""
    if term.panels[panel, FIRST_NUCLEUS] == term.panels[panel, SECOND_NUCLEUS]:
        _sum_cross_parts(sums, term, panel, e, group, PANEL)
    else:
        _sum_cross_parts(sums, term, panel, e, group, HALF)


@kernel
def _sum_cross_parts(
    sums: LaneTable, term: Panels, panel: int, e: int, group: SpinGroup, size: int
) -> None:
    """For a panel whose nuclei have `size` functions each."""
    others, row, count = group
    squares = term.nuclear_squares[panel]
    theirs = term.nuclear[panel]
    for other in others:
        for part in range(PANEL // size):
            cosines = term.pair_squares[other] + squares[part, e] - squares[part, other]
            for k in range(count):
                weight = term.pair_slopes[other, k] * cosines
                for m in range(part * size, (part + 1) * size):
                    sums[row + 1 + k, m] += weight * theirs[other, m]
