"""The functions of the electron-electron-nucleus term, and sums of them over electrons.

    U = sum_{i<j} sum_I sum_klm c_klm b_k(r_ij) a_l(r_iI) a_m(r_jI),      c_klm = c_kml,

where b_0 = 1, and the other b and the a are t^p (1 + p - p t), p = 1, 2, ... These have no slope at
zero distance, so no choice of c can disturb a cusp.

The a come in panels of four, which is what the registers hold: those of one nucleus, or two each
of two hydrogens. Flags and counts are constants wherever they are passed, so that loops unroll.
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
    kernel,
    lane_registers,
    splat,
    where,
)
from pyqmc_mpi.wavefunction.distances import SCALED, Distances
from pyqmc_mpi.wavefunction.jastrow.term import TermKernel

PANEL, HALF = 4, 2
LIKE, UNLIKE = 1, 2  # functions b besides b_0: the determinant keeps like spins apart already
ROWS = LIKE + UNLIKE + 2  # values of k: those for like spins, then those for unlike ones
ELEMENT = 2  # the column of `panels` after the nuclei of the two halves
VALUE, SLOPE, LAPLACIAN = range(3)  # f, f'/r, lap f


class Panels(TermKernel):
    scale: float
    to_electrons: Distances
    to_nuclei: Distances
    # Two nuclei and their element. The second is the first again, another hydrogen, or -1 for none.
    panels: Annotated[IntTable, 3]
    coefficients: FloatTable  # element x (k, l, m)
    nuclear: Annotated[LaneCube, PANEL]  # (panel, electron, m): a_m where the electrons are
    nuclear_squares: LaneCube  # (panel, half, electron): r^2 from there to the nucleus
    # The rest is per other electron, as seen from the point in hand.
    pair_values: Annotated[LaneTable, UNLIKE]  # b_k, from k = 1 on
    pair_slopes: Annotated[LaneTable, UNLIKE]
    pair_weights: Annotated[LaneTable, UNLIKE]  # the factor of b_k in U_e
    pair_squares: LaneList


Group = tuple[range, int, int]  # other electrons; the row k of their b_0; how many more b they have


@kernel
def groups(term: Panels, s: int, among: range) -> tuple[Group, Group]:
    """Those electrons `among` that have spin s, and those of the other spin."""
    up = range(among.start, min(among.stop, term.up))
    down = range(max(among.start, term.up), among.stop)
    return (down if s else up, 0, LIKE), (up if s else down, LIKE + 1, UNLIKE)


@kernel
def radial_shape(t: Lanes, p: int, scale: float) -> tuple[Lanes, Lanes, Lanes]:
    """f = t^p (1 + p - p t), f'/r and lap f."""
    power = t
    for _ in range(p - 1):
        power *= t
    slope = -p * (p + 1) * scale * scale * (t * t * power)
    return power * (1 + p - p * t), slope, slope * ((p + 2) * t + (1 - p))


@kernel
def nuclear_shapes(term: Panels, panel: int, row: int, a: LaneTable) -> LaneTable:
    """Fill and give a[order, m], at the point of `row`."""
    first, second = term.panels[panel, 0], term.panels[panel, 1]
    t = term.to_nuclei.table[row, first, SCALED]
    other = term.to_nuclei.table[row, second, SCALED] if second >= 0 else splat(0.0)
    for m in range(HALF):
        a[VALUE, m], a[SLOPE, m], a[LAPLACIAN, m] = radial_shape(t, m + 1, term.scale)
    for m in range(HALF, PANEL):
        if second == first:
            shape = radial_shape(t, m + 1, term.scale)
        else:
            shape = radial_shape(other, m + 1 - HALF, term.scale)
        a[VALUE, m], a[SLOPE, m], a[LAPLACIAN, m] = shape
    return a


@kernel
def from_nucleus(term: Panels, panel: int, half: int, point: Vector) -> Vector:
    return point - term.to_nuclei.partners[max(term.panels[panel, half], 0)]


@kernel
def fill_pair_values(term: Panels, row: int, group: Group) -> None:
    others, _, count = group
    for other in others:
        t = term.to_electrons.table[row, other, SCALED]
        for k in range(count):
            term.pair_values[other, k] = radial_shape(t, k + 1, term.scale)[VALUE]
            term.pair_weights[other, k] = 0.0


@kernel
def inner(x: LaneList, y: LaneList, total: Lanes) -> Lanes:
    for m in range(PANEL):
        total += x[m] * y[m]
    return total


@kernel
def fold(out: LaneList, term: Panels, panel: int, k: int, x: LaneList) -> None:
    """out[l] += sum_m c_klm x_m."""
    coefficients = term.coefficients[term.panels[panel, ELEMENT]]
    for m in range(PANEL):
        for place in range(PANEL):
            out[place] += coefficients[(k * PANEL + m) * PANEL + place] * x[m]


@kernel
def sum_over(
    sums: LaneTable, term: Panels, panel: int, group: Group, a: LaneList, weigh: bool
) -> None:
    """sums[k, m] += sum_j b_k a_m(j). If asked, add the panel to `pair_weights`."""
    others, row, count = group
    folded, theirs = lane_registers(UNLIKE, PANEL), lane_registers(1, PANEL)[0]
    for k in range(count):
        fold(folded[k], term, panel, row + 1 + k, a)
    for other in others:
        b, weights = term.pair_values[other], term.pair_weights[other]
        for m in range(PANEL):
            theirs[m] = term.nuclear[panel, other, m]
            total = sums[row, m] + theirs[m]
            # Only sums that need no weights can meet the electron itself, whose b vanishes.
            sums[row, m] = total if weigh or row else where(b[0] == 0.0, sums[row, m], total)
        for k in range(count):
            for m in range(PANEL):
                sums[row + 1 + k, m] += b[k] * theirs[m]
            if weigh:
                weights[k] = inner(folded[k], theirs, weights[k])
