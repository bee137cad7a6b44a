"""The three-body term's features, which are its derivatives with respect to the c_klm.

They are not symmetric in l and m, and only the sums that the parameters make have a meaning.
"""

from pyqmc_mpi.simd import LaneList, Lanes, LaneTable, Vector, dot, kernel, lane_registers, splat
from pyqmc_mpi.wavefunction.distances import SCALED, displacement
from pyqmc_mpi.wavefunction.jastrow.radial import LAPLACIAN, SLOPE, VALUE, radial_function
from pyqmc_mpi.wavefunction.jastrow.term import EACH_WALKER
from pyqmc_mpi.wavefunction.jastrow.three_body.cross import fill_pair_slopes, sum_cross_terms
from pyqmc_mpi.wavefunction.jastrow.three_body.panels import (
    ELEMENT,
    HALF,
    LIKE,
    PANEL,
    ROWS,
    UNLIKE,
    Panels,
    fill_pair_values,
    from_nucleus,
    nuclear_functions,
    spin_groups,
    sum_over_electrons,
)

_FEATURES = ROWS * PANEL * PANEL  # per element


@kernel
def add_values(term: Panels, s: int, row: int, weight: Lanes, out: LaneList, walker: int) -> None:
    """out += weight times the features of U_e, for an electron of spin s with this `row`."""
    for group in spin_groups(term, s, range(len(term.positions))):
        fill_pair_values(term, row, group)
    for panel in range(len(term.panels)):
        a = nuclear_functions(term, panel, row, lane_registers(3, PANEL))[VALUE]
        sums = _sum_over_all(term, panel, s, lane_registers(ROWS, PANEL), walker)
        _add_products(out, term, panel, sums, a, weight)


@kernel
def add_energies(term: Panels, e: int, drift: Vector, out: LaneList) -> None:
    """out -= L(b a) = b L a + grad a . grad b + a L b, with L = lap/2 + v.grad on electron e.

    Follows `add_values` for the same electron.
    """
    s = int(e >= term.up)
    fill_pair_slopes(term, e)
    for panel in range(len(term.panels)):
        _add_nuclear_energies(term, panel, s, e, drift, out)
    _add_pair_energies(term, s, e, drift, out)


@kernel
def _add_nuclear_energies(
    term: Panels, panel: int, s: int, e: int, drift: Vector, out: LaneList
) -> None:
    """out -= b L a + grad a . grad b."""
    a = nuclear_functions(term, panel, e, lane_registers(3, PANEL))
    on_a = lane_registers(1, PANEL)[0]
    for m in range(PANEL):
        d = from_nucleus(term, panel, m // HALF, e, term.positions[e])
        on_a[m] = 0.5 * a[LAPLACIAN, m] + a[SLOPE, m] * dot(drift, d)
    plain = _sum_over_all(term, panel, s, lane_registers(ROWS, PANEL), EACH_WALKER)
    _add_products(out, term, panel, plain, on_a, splat(-1.0))
    mixed = lane_registers(ROWS, PANEL)
    everyone = range(len(term.positions))
    like, unlike = spin_groups(term, s, everyone)
    sum_cross_terms(mixed, term, panel, e, like)
    sum_cross_terms(mixed, term, panel, e, unlike)
    _add_products(out, term, panel, mixed, a[SLOPE], splat(-0.5))


@kernel
def _add_pair_energies(term: Panels, s: int, e: int, drift: Vector, out: LaneList) -> None:
    """out -= a L b. Overwrites `pair_values`."""
    for other in range(len(term.positions)):
        along = dot(drift, displacement(term.to_electrons, e, other, term.positions[e]))
        for k in range(UNLIKE):
            shape = radial_function(term.to_electrons.table[e, other, SCALED], k + 1, term.scale)
            term.pair_values[other, k] = 0.5 * shape[LAPLACIAN] + shape[SLOPE] * along
    for panel in range(len(term.panels)):
        a = nuclear_functions(term, panel, e, lane_registers(3, PANEL))[VALUE]
        driven = _sum_over_all(term, panel, s, lane_registers(ROWS, PANEL), EACH_WALKER)
        for m in range(PANEL):
            driven[0, m] = 0.0  # L b_0 = 0
            driven[LIKE + 1, m] = 0.0
        _add_products(out, term, panel, driven, a, splat(-1.0))


@kernel
def _sum_over_all(term: Panels, panel: int, s: int, sums: LaneTable, walker: int) -> LaneTable:
    like, unlike = spin_groups(term, s, range(len(term.positions)))
    sum_over_electrons(sums, term, panel, like, sums[0], False, walker)
    sum_over_electrons(sums, term, panel, unlike, sums[0], False, walker)
    return sums


@kernel
def _add_products(
    out: LaneList, term: Panels, panel: int, sums: LaneTable, a: LaneList, weight: Lanes
) -> None:
    """out[element, k, l, m] += weight a_l sums[k, m]."""
    first = term.panels[panel, ELEMENT] * _FEATURES
    for place in range(PANEL):
        factor = weight * a[place]
        for k in range(ROWS):
            for m in range(PANEL):
                out[first + (k * PANEL + place) * PANEL + m] += factor * sums[k, m]
