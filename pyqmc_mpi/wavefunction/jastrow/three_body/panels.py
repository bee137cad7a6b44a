"""The functions of the electron-electron-nucleus term, and their sums over electrons.

    U = sum_{i<j} sum_I sum_klm c_klm b_k(r_ij) a_l(r_iI) a_m(r_jI),      c_klm = c_kml.

b_0 = 1. The other b, and the a, are t^p (1 + p - p t) for p = 1, 2, ..., and t = 1/(1 + kappa r).
These have no slope at zero distance, so no choice of c can disturb a cusp. They have no cutoff, and
the cross terms take the three displacements to form a triangle, so the term does not suit a cell.

The part of U that has electron e is evaluated from the inside out:

    sums[k, m] = sum_j b_k(r_ej) a_m(r_jI)         `sum_over_electrons`
    factors[l] = sum_km c_klm sums[k, m]           `contract_coefficients`
    U_e        = sum_I sum_l factors[l] a_l(r_eI)

The a are taken four at a time, which is what the registers hold. Four such functions are a *panel*:
all four of a heavy nucleus, or two each of two hydrogens. Flags and counts are constants wherever
they are passed, so that the loops over them unroll.
"""

from typing import Annotated

from pyqmc_mpi.simd import (
    FloatTable,
    IntTable,
    LaneCube,
    LaneList,
    Lanes,
    LaneTable,
    Vector,
    broadcast,
    kernel,
    lane_registers,
    splat,
    where,
)
from pyqmc_mpi.wavefunction.distances import SCALED, DistanceTable, displacement
from pyqmc_mpi.wavefunction.jastrow.radial import LAPLACIAN, SLOPE, VALUE, radial_function
from pyqmc_mpi.wavefunction.jastrow.term import EACH_WALKER, SpinGroup, TermKernel

PANEL = 4  # functions a in a panel
HALF = 2  # of those, for each of two hydrogens
LIKE = 1  # functions b besides b_0 for like spins, which the determinant keeps apart already
UNLIKE = 2
ROWS = LIKE + UNLIKE + 2  # values of k: those for like spins, then those for unlike ones
FIRST_NUCLEUS, SECOND_NUCLEUS, ELEMENT = range(3)  # the columns of `panels`


class Panels(TermKernel):
    scale: float
    to_electrons: DistanceTable
    to_nuclei: DistanceTable
    # The second nucleus is the first again, another hydrogen, or -1 beside an odd hydrogen.
    panels: Annotated[IntTable, 3]
    coefficients: FloatTable  # element x (k, l, m)
    nuclear: Annotated[LaneCube, PANEL]  # (panel, electron, m): a_m where the electrons are
    nuclear_squares: LaneCube  # (panel, half, electron): r^2 from there to the nucleus
    # The rest is per other electron j, as seen from the point that is being evaluated.
    pair_values: Annotated[LaneTable, UNLIKE]  # b_k, from k = 1 on
    pair_slopes: Annotated[LaneTable, UNLIKE]  # b_k'/r
    pair_weights: Annotated[LaneTable, UNLIKE]  # the factor of b_k in U_e
    pair_squares: LaneList  # r_ej^2


@kernel
def spin_groups(term: Panels, s: int, among: range) -> tuple[SpinGroup, SpinGroup]:
    """Those electrons `among` that have spin s, and the others. Their `functions` leave out b_0."""
    up = range(among.start, min(among.stop, term.up))
    down = range(max(among.start, term.up), among.stop)
    like = SpinGroup(down if s else up, 0, LIKE)
    unlike = SpinGroup(up if s else down, LIKE + 1, UNLIKE)
    return like, unlike


@kernel
def nuclear_functions(term: Panels, panel: int, row: int, a: LaneTable) -> LaneTable:
    """Fill and give a[VALUE or SLOPE or LAPLACIAN, m], at the point of the distances' `row`."""
    first = term.panels[panel, FIRST_NUCLEUS]
    second = term.panels[panel, SECOND_NUCLEUS]
    t_first = term.to_nuclei.table[row, first, SCALED]
    t_second = term.to_nuclei.table[row, second, SCALED] if second >= 0 else splat(0.0)
    for m in range(HALF):
        a[VALUE, m], a[SLOPE, m], a[LAPLACIAN, m] = radial_function(t_first, m + 1, term.scale)
    for m in range(HALF, PANEL):
        if second == first:
            function = radial_function(t_first, m + 1, term.scale)
        else:
            function = radial_function(t_second, m + 1 - HALF, term.scale)
        a[VALUE, m], a[SLOPE, m], a[LAPLACIAN, m] = function
    return a


@kernel
def from_nucleus(term: Panels, panel: int, half: int, row: int, point: Vector) -> Vector:
    """The vector to the `point` of this row from the nucleus of one half of a panel."""
    return displacement(term.to_nuclei, row, max(term.panels[panel, half], 0), point)


@kernel
def fill_pair_values(term: Panels, row: int, group: SpinGroup) -> None:
    """Fill the group's `pair_values` for the distances' `row`, and clear its `pair_weights`."""
    for j in group.electrons:
        t = term.to_electrons.table[row, j, SCALED]
        for k in range(group.functions):
            term.pair_values[j, k] = radial_function(t, k + 1, term.scale)[VALUE]
            term.pair_weights[j, k] = 0.0


@kernel
def add_dot(total: Lanes, x: LaneList, y: LaneList) -> Lanes:
    """total + sum_m x_m y_m, over a panel."""
    for m in range(PANEL):
        total += x[m] * y[m]
    return total


@kernel
def contract_coefficients(out: LaneList, term: Panels, panel: int, k: int, x: LaneList) -> None:
    """out[n] += sum_m c_kmn x_m."""
    coefficients = term.coefficients[term.panels[panel, ELEMENT]]
    for m in range(PANEL):
        for n in range(PANEL):
            out[n] += coefficients[(k * PANEL + m) * PANEL + n] * x[m]


@kernel
def sum_over_electrons(
    sums: LaneTable,
    term: Panels,
    panel: int,
    group: SpinGroup,
    a: LaneList,
    with_weights: bool,
    walker: int,
) -> None:
    """sums[k, m] += sum_j b_k(r_ej) a_m(r_jI), over the electrons j of a group.

    `with_weights`, the same pass adds sum_lm c_klm a[l] a_m(r_jI) to `pair_weights`[j, k], from
    which the derivatives of the b follow. `a` then holds electron e's own functions.
    The electrons j are those of `walker` in all lanes, unless that is EACH_WALKER.
    """
    b_0 = group.first_row
    contracted = lane_registers(UNLIKE, PANEL)  # sum_l c_klm a[l]
    for k in range(group.functions):
        contract_coefficients(contracted[k], term, panel, b_0 + 1 + k, a)
    # Without weights the like spins include e itself. Its other b vanish, but b_0 does not.
    includes_e = not with_weights and b_0 == 0
    a_j = lane_registers(1, PANEL)[0]
    for j in group.electrons:
        b = term.pair_values[j]
        for m in range(PANEL):
            if walker == EACH_WALKER:
                a_j[m] = term.nuclear[panel, j, m]
            else:
                a_j[m] = broadcast(term.nuclear[panel, j, m], walker)
            total = sums[b_0, m] + a_j[m]
            sums[b_0, m] = where(b[0] == 0.0, sums[b_0, m], total) if includes_e else total
        for k in range(group.functions):
            for m in range(PANEL):
                sums[b_0 + 1 + k, m] += b[k] * a_j[m]
            if with_weights:
                term.pair_weights[j, k] = add_dot(term.pair_weights[j, k], contracted[k], a_j)
