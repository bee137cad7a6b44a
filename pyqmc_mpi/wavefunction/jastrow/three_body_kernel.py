"""The kernel of the electron-electron-nucleus term.

    U = sum_{i<j} sum_I sum_klm c_klm b_k(r_ij) a_l(r_iI) a_m(r_jI),      c_klm = c_kml,

where b_0 = 1, and the other b and the a are t^p (1 + p - p t), p = 1, 2, ... These have no slope at
zero distance, so no choice of c can disturb a cusp.

The a come in panels of four, which is what the registers hold: those of one nucleus, or two each
of two hydrogens. Orders and counts are constants wherever they are passed, so that loops unroll.
"""

from typing import Annotated

from pyqmc_mpi.simd import (
    FloatTable,
    IntTable,
    Jet,
    JetList,
    LaneCube,
    LaneList,
    Lanes,
    LaneTable,
    Mask,
    Vector,
    VectorList,
    dot,
    jet,
    kernel,
    lane_registers,
    method,
    splat,
    where,
    zero_of,
)
from pyqmc_mpi.wavefunction.distances import SCALED, Distances
from pyqmc_mpi.wavefunction.jastrow.term import TermKernel, of_spin

PANEL, HALF = 4, 2
LIKE, UNLIKE = 1, 2  # functions b besides b_0: the determinant keeps like spins apart already
ROWS = LIKE + UNLIKE + 2  # values of k: those for like spins, then those for unlike ones
_FEATURES = ROWS * PANEL * PANEL
_ELEMENT = 2  # the column of `panels` after the nuclei of the two halves
_VALUE, _SLOPE, _LAPLACIAN = range(3)  # f, f'/r, lap f


class TripleKernel(TermKernel):
    """U_e is kept in two halves, that with the `earlier` electrons and that with the `later` ones.

    When e's turn in a sweep comes, the later ones have not moved, so their half still holds; and
    the earlier ones have, so theirs is final. The local energy then needs only the other half.
    """

    scale: float
    to_electrons: Distances
    to_nuclei: Distances
    panels: Annotated[
        IntTable, 3
    ]  # the second nucleus is the first again, another hydrogen, or -1 for none
    coefficients: FloatTable  # element x (k, l, m)
    nuclear: Annotated[LaneCube, PANEL]  # (panel, electron, m): a_m where the electrons are
    nuclear_squares: LaneCube  # (panel, half, electron): r^2 from there to the nucleus
    earlier: JetList  # per row of the distances
    later: JetList
    # The rest is per other electron, as seen from the point in hand.
    pair_values: Annotated[LaneTable, UNLIKE]  # b_k, from k = 1 on
    pair_slopes: Annotated[LaneTable, UNLIKE]
    pair_weights: Annotated[LaneTable, UNLIKE]  # the factor of b_k in U_e
    pair_squares: LaneList

    @method
    def place(self, e: int) -> None:
        for panel in range(len(self.panels)):
            a = _nuclear_shapes(self, panel, e, lane_registers(3, PANEL))
            for m in range(PANEL):
                self.nuclear[panel, e, m] = a[_VALUE, m]
            for half in range(2):
                d = _from_nucleus(self, panel, half, self.positions[e])
                self.nuclear_squares[panel, half, e] = dot(d, d)

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        self.earlier[e] = where(accepted, self.earlier[self.to_nuclei.trial], self.earlier[e])
        self.place(e)

    @method
    def refresh(self) -> None:
        for e in range(len(self.positions)):
            self.earlier[e] = self.share(e, 0, e, e, self.positions[e])

    @method
    def end_sweep(self) -> None:
        for e in range(len(self.positions)):
            self.later[e] = self.share(e, e + 1, len(self.positions), e, self.positions[e])

    @method
    def share(self, e: int, first: int, stop: int, row: int, point: Vector) -> Jet:
        """The part of U_e that has the electrons from `first` to `stop`, without cross terms."""
        if first == stop:
            return jet(0.0, 0.0, 0.0)
        return _one_electron(self, int(e >= self.up), range(first, stop), row, point, True)

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        self.earlier[row] = self.share(e, 0, e, row, point)
        later = self.later[e] if row == e else self.share(e, e + 1, len(self.later), row, point)
        total = self.earlier[row] + later
        return total.value, total.gradient

    @method
    def trial_value(self, s: int) -> Lanes:
        trial = self.to_nuclei.trial
        return _one_electron(self, s, range(trial), trial, self.positions[0], False).value

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            both = self.earlier[e] + self.later[e]
            laplacian = both.laplacian + _cross_terms(self, e)
            out[e] += jet(self.earlier[e].value, both.gradient, laplacian)

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        """With L = lap/2 + v.grad: L(b a) = b L a + a L b + grad a . grad b.

        The features are not symmetric in l and m; only their symmetric sums have a meaning.
        """
        for e in range(len(drift)):
            s = int(e >= self.up)
            self.add_partial_features(s, e, splat(0.5), values)
            _fill_pair_slopes(self, e)
            for panel in range(len(self.panels)):
                _add_nuclear_energies(self, panel, s, e, drift[e], energies)
            _add_pair_energies(self, s, e, drift[e], energies)

    @method
    def add_partial_features(self, s: int, row: int, weight: Lanes, out: LaneList) -> None:
        for group in _groups(self, s, range(len(self.positions))):
            _fill_pair_values(self, row, group)
        for panel in range(len(self.panels)):
            a = _nuclear_shapes(self, panel, row, lane_registers(3, PANEL))[_VALUE]
            sums = _sum_over_all(self, panel, s, lane_registers(ROWS, PANEL))
            _add_products(out, self, panel, sums, a, weight)


Group = tuple[range, int, int]  # other electrons; the row k of their b_0; how many more b they have


@kernel
def _groups(term: TripleKernel, s: int, among: range) -> tuple[Group, Group]:
    """The electrons of spin s, and those of the other spin."""
    return (of_spin(term, s, among), 0, LIKE), (of_spin(term, 1 - s, among), LIKE + 1, UNLIKE)


@kernel
def _shape(t: Lanes, p: int, scale: float) -> tuple[Lanes, Lanes, Lanes]:
    """f = t^p (1 + p - p t), f'/r and lap f."""
    power = t
    for _ in range(p - 1):
        power *= t
    slope = -p * (p + 1) * scale * scale * (t * t * power)
    return power * (1 + p - p * t), slope, slope * ((p + 2) * t + (1 - p))


@kernel
def _nuclear_shapes(term: TripleKernel, panel: int, row: int, a: LaneTable) -> LaneTable:
    """Fill and give a[order, m], at the point of `row`."""
    first, second = term.panels[panel, 0], term.panels[panel, 1]
    t = term.to_nuclei.table[row, first, SCALED]
    other = term.to_nuclei.table[row, second, SCALED] if second >= 0 else splat(0.0)
    for m in range(HALF):
        a[_VALUE, m], a[_SLOPE, m], a[_LAPLACIAN, m] = _shape(t, m + 1, term.scale)
    for m in range(HALF, PANEL):
        if second == first:
            shape = _shape(t, m + 1, term.scale)
        else:
            shape = _shape(other, m + 1 - HALF, term.scale)
        a[_VALUE, m], a[_SLOPE, m], a[_LAPLACIAN, m] = shape
    return a


@kernel
def _from_nucleus(term: TripleKernel, panel: int, half: int, point: Vector) -> Vector:
    return point - term.to_nuclei.partners[max(term.panels[panel, half], 0)]


@kernel
def _fill_pair_values(term: TripleKernel, row: int, group: Group) -> None:
    others, _, count = group
    for other in others:
        t = term.to_electrons.table[row, other, SCALED]
        for k in range(count):
            term.pair_values[other, k] = _shape(t, k + 1, term.scale)[_VALUE]
            term.pair_weights[other, k] = 0.0


@kernel
def _fill_pair_slopes(term: TripleKernel, e: int) -> None:
    for other in range(len(term.positions)):
        t, d = term.to_electrons.table[e, other, SCALED], term.positions[e] - term.positions[other]
        term.pair_squares[other] = dot(d, d)
        for k in range(UNLIKE):
            term.pair_slopes[other, k] = _shape(t, k + 1, term.scale)[_SLOPE]


@kernel
def _inner(x: LaneList, y: LaneList, total: Lanes) -> Lanes:
    for m in range(PANEL):
        total += x[m] * y[m]
    return total


@kernel
def _fold(out: LaneList, term: TripleKernel, panel: int, k: int, x: LaneList) -> None:
    """out[l] += sum_m c_klm x_m."""
    coefficients = term.coefficients[term.panels[panel, _ELEMENT]]
    for m in range(PANEL):
        for place in range(PANEL):
            out[place] += coefficients[(k * PANEL + m) * PANEL + place] * x[m]


@kernel
def _sum_over(
    sums: LaneTable, term: TripleKernel, panel: int, group: Group, a: LaneList, weigh: bool
) -> None:
    """sums[k, m] += sum_j b_k a_m(j). If asked, add the panel to `pair_weights`."""
    others, row, count = group
    folded, theirs = lane_registers(UNLIKE, PANEL), lane_registers(1, PANEL)[0]
    for k in range(count):
        _fold(folded[k], term, panel, row + 1 + k, a)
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
                weights[k] = _inner(folded[k], theirs, weights[k])


@kernel
def _add_factors(
    factors: LaneList, term: TripleKernel, panel: int, group: Group, a: LaneList, weigh: bool
) -> None:
    """factors[l] += the factor of a_l in a group's part of U_e."""
    others, row, count = group
    if len(others):
        sums = lane_registers(ROWS, PANEL)
        _sum_over(sums, term, panel, group, a, weigh)
        for k in range(count + 1):
            _fold(factors, term, panel, row + k, sums[row + k])


@kernel
def _one_electron(
    term: TripleKernel, s: int, others: range, row: int, point: Vector, derivatives: bool
) -> Jet:
    """The part of U_e that has `others`, without the cross terms. Its value needs no `point`."""
    total, (like, unlike) = jet(0.0, 0.0, 0.0), _groups(term, s, others)
    _fill_pair_values(term, row, like)
    _fill_pair_values(term, row, unlike)
    for panel in range(len(term.panels)):
        a = _nuclear_shapes(term, panel, row, lane_registers(3, PANEL))
        factors = lane_registers(1, PANEL)[0]
        _add_factors(factors, term, panel, like, a[_VALUE], derivatives)
        _add_factors(factors, term, panel, unlike, a[_VALUE], derivatives)
        total += _on_nuclei(term, panel, row, point, factors)
    if derivatives:
        total += _on_pairs(term, row, point, like) + _on_pairs(term, row, point, unlike)
    return total


@kernel
def _on_nuclei(term: TripleKernel, panel: int, row: int, point: Vector, factors: LaneList) -> Jet:
    """sum_l factors[l] a_l, with the derivatives that act on the a."""
    a, zero = _nuclear_shapes(term, panel, row, lane_registers(3, PANEL)), splat(0.0)
    total = jet(_inner(a[_VALUE], factors, zero), 0.0, _inner(a[_LAPLACIAN], factors, zero))
    for half in range(2):
        m = half * HALF
        slope = a[_SLOPE, m] * factors[m] + a[_SLOPE, m + 1] * factors[m + 1]
        total += jet(0.0, slope * _from_nucleus(term, panel, half, point), 0.0)
    return total


@kernel
def _on_pairs(term: TripleKernel, row: int, point: Vector, group: Group) -> Jet:
    """The derivatives that act on the b."""
    others, _, count = group
    gradient, laplacian = zero_of(term.positions), splat(0.0)
    for other in others:
        t, slope = term.to_electrons.table[row, other, SCALED], splat(0.0)
        for k in range(count):
            _, own_slope, own_laplacian = _shape(t, k + 1, term.scale)
            slope += own_slope * term.pair_weights[other, k]
            laplacian += own_laplacian * term.pair_weights[other, k]
        gradient += slope * (point - term.positions[other])
    return jet(0.0, gradient, laplacian)


@kernel
def _mix_over(sums: LaneTable, term: TripleKernel, panel: int, e: int, group: Group) -> None:
    """sums[k, m] += sum_j 2 (r_eI . grad b_k) a_m(j), by the law of cosines."""
    if term.panels[panel, 0] == term.panels[panel, 1]:
        _mix_parts(sums, term, panel, e, group, PANEL)
    else:
        _mix_parts(sums, term, panel, e, group, HALF)


@kernel
def _mix_parts(
    sums: LaneTable, term: TripleKernel, panel: int, e: int, group: Group, size: int
) -> None:
    """For a panel whose nuclei have `size` functions each."""
    others, row, count = group
    squares, theirs = term.nuclear_squares[panel], term.nuclear[panel]
    for other in others:
        for part in range(PANEL // size):
            cosines = term.pair_squares[other] + squares[part, e] - squares[part, other]
            for k in range(count):
                weight = term.pair_slopes[other, k] * cosines
                for m in range(part * size, (part + 1) * size):
                    sums[row + 1 + k, m] += weight * theirs[other, m]


@kernel
def _cross_term(term: TripleKernel, panel: int, e: int, group: Group, slopes: LaneList) -> Lanes:
    _, row, count = group
    sums, factors = lane_registers(ROWS, PANEL), lane_registers(1, PANEL)[0]
    _mix_over(sums, term, panel, e, group)
    for k in range(count):
        _fold(factors, term, panel, row + 1 + k, sums[row + 1 + k])
    return _inner(slopes, factors, splat(0.0))


@kernel
def _cross_terms(term: TripleKernel, e: int) -> Lanes:
    """The part of lap U_e that is 2 grad a . grad b."""
    _fill_pair_slopes(term, e)
    total, (like, unlike) = splat(0.0), _groups(term, int(e >= term.up), range(len(term.positions)))
    for panel in range(len(term.panels)):
        slopes = _nuclear_shapes(term, panel, e, lane_registers(3, PANEL))[_SLOPE]
        total += _cross_term(term, panel, e, like, slopes)
        total += _cross_term(term, panel, e, unlike, slopes)
    return total


@kernel
def _sum_over_all(term: TripleKernel, panel: int, s: int, sums: LaneTable) -> LaneTable:
    like, unlike = _groups(term, s, range(len(term.positions)))
    _sum_over(sums, term, panel, like, sums[0], False)
    _sum_over(sums, term, panel, unlike, sums[0], False)
    return sums


@kernel
def _add_products(
    out: LaneList, term: TripleKernel, panel: int, sums: LaneTable, a: LaneList, weight: Lanes
) -> None:
    """out[element, k, l, m] += weight a_l sums[k, m]."""
    first = term.panels[panel, _ELEMENT] * _FEATURES
    for place in range(PANEL):
        factor = weight * a[place]
        for k in range(ROWS):
            for m in range(PANEL):
                out[first + (k * PANEL + place) * PANEL + m] += factor * sums[k, m]


@kernel
def _add_nuclear_energies(
    term: TripleKernel, panel: int, s: int, e: int, drift: Vector, out: LaneList
) -> None:
    """out -= b L a + grad a . grad b."""
    a, on_a = _nuclear_shapes(term, panel, e, lane_registers(3, PANEL)), lane_registers(1, PANEL)[0]
    for m in range(PANEL):
        d = _from_nucleus(term, panel, m // HALF, term.positions[e])
        on_a[m] = 0.5 * a[_LAPLACIAN, m] + a[_SLOPE, m] * dot(drift, d)
    plain = _sum_over_all(term, panel, s, lane_registers(ROWS, PANEL))
    _add_products(out, term, panel, plain, on_a, splat(-1.0))
    mixed, (like, unlike) = (
        lane_registers(ROWS, PANEL),
        _groups(term, s, range(len(term.positions))),
    )
    _mix_over(mixed, term, panel, e, like)
    _mix_over(mixed, term, panel, e, unlike)
    _add_products(out, term, panel, mixed, a[_SLOPE], splat(-0.5))


@kernel
def _add_pair_energies(term: TripleKernel, s: int, e: int, drift: Vector, out: LaneList) -> None:
    """out -= a L b. Overwrites `pair_values`."""
    for other in range(len(term.positions)):
        along = dot(drift, term.positions[e] - term.positions[other])
        for k in range(UNLIKE):
            shape = _shape(term.to_electrons.table[e, other, SCALED], k + 1, term.scale)
            term.pair_values[other, k] = 0.5 * shape[_LAPLACIAN] + shape[_SLOPE] * along
    for panel in range(len(term.panels)):
        a = _nuclear_shapes(term, panel, e, lane_registers(3, PANEL))[_VALUE]
        driven = _sum_over_all(term, panel, s, lane_registers(ROWS, PANEL))
        for m in range(PANEL):
            driven[0, m], driven[LIKE + 1, m] = 0.0, 0.0  # L b_0 = 0
        _add_products(out, term, panel, driven, a, splat(-1.0))
