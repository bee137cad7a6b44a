"""The kernel of the electron-electron-nucleus term.

    U = sum_{i<j} sum_I sum_klm c_klm b_k(r_ij) a_l(r_iI) a_m(r_jI),      c_klm = c_kml,

where b_0 = 1, and the other b and the a are t^p (1 + p - p t), p = 1, 2, ... These have no slope at
zero distance, so no choice of c can disturb a cusp. The counts of functions are constants wherever
they are passed, so that the loops over them unroll into registers.
"""

from pyqmc_mpi.simd import (
    FloatTable,
    IntList,
    Jet,
    JetList,
    LaneCube,
    LaneList,
    Lanes,
    LaneTable,
    Vector,
    VectorList,
    dot,
    jet,
    kernel,
    lane_registers,
    method,
    norm,
    splat,
    vector,
    where,
)
from pyqmc_mpi.wavefunction.jastrow.term import TermKernel

HEAVY, LIGHT = 4, 2  # functions a: for most nuclei, and for hydrogen, which has no shells
LIKE, UNLIKE = 1, 2  # functions b besides b_0: the determinant keeps like spins apart already
ROWS = LIKE + UNLIKE + 2  # values of k: those for like spins, then those for unlike ones
_FEATURES = ROWS * HEAVY * HEAVY
_VALUE, _SLOPE, _LAPLACIAN = range(3)  # f, f'/r, lap f; also the order of a derivative wanted


class TripleKernel(TermKernel):
    scale: float
    nuclei: VectorList
    element: IntList
    functions: IntList  # per nucleus: HEAVY or LIGHT
    coefficients: FloatTable  # element x (k, l, m)
    nuclear: LaneCube  # (nucleus, m, electron): a_m where the electrons are
    pair: LaneCube  # (order, other electron, k - 1): b_k from the point in hand
    separation: VectorList
    pair_weights: LaneTable  # (other electron, k - 1): the factor of b_k in U_e

    @method
    def place(self, e: int) -> None:
        for n in range(len(self.nuclei)):
            a = lane_registers(3, HEAVY)
            _fill_shapes(a, HEAVY, self.positions[e] - self.nuclei[n], self.scale, splat(1.0))
            for m in range(HEAVY):
                self.nuclear[n, m, e] = a[_VALUE, m]

    @method
    def partial(self, e: int, point: Vector) -> tuple[Lanes, Vector]:
        total = _one_electron(self, int(e >= self.up), splat(e), point, _SLOPE)
        return total.value, total.gradient

    @method
    def partial_value(self, s: int, electron: Lanes, point: Vector) -> Lanes:
        return _one_electron(self, s, electron, point, _VALUE).value

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            total = _one_electron(self, int(e >= self.up), splat(e), self.positions[e], _LAPLACIAN)
            out[e] += jet(0.5 * total.value, total.gradient, total.laplacian)

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        """The features are not symmetric in l and m; only their symmetric sums have a meaning."""
        for e in range(len(drift)):
            s, point = int(e >= self.up), self.positions[e]
            self.add_partial_features(s, splat(e), point, splat(0.5), values)
            _fill_pairs(self, splat(e), point, _LAPLACIAN)
            for n in range(len(self.nuclei)):
                _add_energies(self, n, e, drift[e], energies)

    @method
    def add_partial_features(
        self, s: int, electron: Lanes, point: Vector, weight: Lanes, out: LaneList
    ) -> None:
        _fill_pairs(self, electron, point, _VALUE)
        for n in range(len(self.nuclei)):
            a, sums = lane_registers(3, HEAVY), lane_registers(ROWS, HEAVY)
            _fill_shapes(a, HEAVY, point - self.nuclei[n], self.scale, splat(1.0))
            _sum_over_others(sums, self, n, HEAVY, s, electron, a[_VALUE], False)
            _add_products(out, self.element[n], sums, a[_VALUE], weight)


Group = tuple[range, int, int]  # other electrons; the row k of their b_0; how many more b they have


@kernel
def _groups(term: TripleKernel, s: int) -> tuple[Group, Group]:
    """The electrons of spin s, and those of the other spin."""
    up, down = range(term.up), range(term.up, len(term.positions))
    return (down if s else up, 0, LIKE), (up if s else down, LIKE + 1, UNLIKE)


@kernel
def _fill_shapes(out: LaneTable, count: int, d: Vector, scale: float, on: Lanes) -> None:
    """out[order, p - 1] for the first `count` functions of |d|, times `on`, which is 1 or 0."""
    t = on / (1.0 + scale * norm(d))
    power, rate, s = t, -scale * scale * (t * t), 1.0 - t
    for k in range(HEAVY):
        if k < count:
            slope = (k + 1) * (k + 2) * (rate * power)
            out[_VALUE, k], out[_SLOPE, k] = power * (1.0 + (k + 1) * s), slope
            out[_LAPLACIAN, k] = slope * (3.0 - (k + 3) * s)
            power *= t


@kernel
def _fill_pairs(term: TripleKernel, electron: Lanes, point: Vector, order: int) -> None:
    for other in range(len(term.positions)):
        d, b = point - term.positions[other], lane_registers(3, HEAVY)
        _fill_shapes(b, UNLIKE, d, term.scale, where(electron == other, 0.0, 1.0))
        for k in range(UNLIKE):
            term.pair[_VALUE, other, k] = b[_VALUE, k]
            if order >= _SLOPE:
                term.pair[_SLOPE, other, k], term.pair_weights[other, k] = b[_SLOPE, k], 0.0
            if order == _LAPLACIAN:
                term.pair[_LAPLACIAN, other, k] = b[_LAPLACIAN, k]
        if order >= _SLOPE:
            term.separation[other] = d


@kernel
def _inner(size: int, x: LaneList, y: LaneList, total: Lanes) -> Lanes:
    for m in range(HEAVY):
        if m < size:
            total += x[m] * y[m]
    return total


@kernel
def _add_scaled(size: int, out: LaneList, factor: Lanes, x: LaneList) -> None:
    for m in range(HEAVY):
        if m < size:
            out[m] += factor * x[m]


@kernel
def _fold(size: int, out: LaneList, term: TripleKernel, n: int, k: int, x: LaneList) -> None:
    """out[l] += sum_m c_klm x_m."""
    coefficients = term.coefficients[term.element[n]]
    for m in range(HEAVY):
        for place in range(HEAVY):
            if m < size and place < size:
                out[place] += coefficients[(k * HEAVY + m) * HEAVY + place] * x[m]


@kernel
def _functions_at(term: TripleKernel, n: int, other: int, out: LaneList) -> None:
    for m in range(HEAVY):
        out[m] = term.nuclear[n, m, other]


@kernel
def _sum_over_group(
    sums: LaneTable,
    term: TripleKernel,
    n: int,
    size: int,
    group: Group,
    electron: Lanes,
    a: LaneList,
    weigh: bool,
) -> None:
    others, row, count = group
    folded, theirs = lane_registers(UNLIKE, HEAVY), lane_registers(1, HEAVY)[0]
    for k in range(UNLIKE):
        if k < count:
            _fold(size, folded[k], term, n, row + 1 + k, a)
    for other in others:
        _functions_at(term, n, other, theirs)
        for m in range(HEAVY):
            total = sums[row, m] + theirs[m]
            sums[row, m] = where(electron == other, sums[row, m], total) if row == 0 else total
        for k in range(UNLIKE):
            if k < count:
                _add_scaled(size, sums[row + 1 + k], term.pair[_VALUE, other, k], theirs)
            if k < count and weigh:
                weights = term.pair_weights[other]
                weights[k] = _inner(size, folded[k], theirs, weights[k])


@kernel
def _sum_over_others(
    sums: LaneTable,
    term: TripleKernel,
    n: int,
    size: int,
    s: int,
    electron: Lanes,
    a: LaneList,
    weigh: bool,
) -> None:
    """sums[k, m] = sum_j b_k a_m(j). If asked, also adds nucleus n to `pair_weights`."""
    like, unlike = _groups(term, s)
    _sum_over_group(sums, term, n, size, like, electron, a, weigh)
    _sum_over_group(sums, term, n, size, unlike, electron, a, weigh)


@kernel
def _mixed_term(
    term: TripleKernel, n: int, size: int, group: Group, slopes: LaneList, d: Vector
) -> Lanes:
    """The part of lap U_e that is grad b . grad a, once."""
    others, row, count = group
    folded, theirs = lane_registers(UNLIKE, HEAVY), lane_registers(1, HEAVY)[0]
    for k in range(UNLIKE):
        if k < count:
            _fold(size, folded[k], term, n, row + 1 + k, slopes)
    total, zero = vector(0.0, 0.0, 0.0), splat(0.0)
    for other in others:
        _functions_at(term, n, other, theirs)
        both = zero
        for k in range(UNLIKE):
            if k < count:
                both += term.pair[_SLOPE, other, k] * _inner(size, folded[k], theirs, zero)
        total += both * term.separation[other]
    return dot(total, d)


@kernel
def _one_nucleus(
    term: TripleKernel, n: int, size: int, s: int, electron: Lanes, point: Vector, order: int
) -> Jet:
    """Nucleus n's part of U_e, with the derivatives that act on a(r_eI)."""
    d, a, sums = point - term.nuclei[n], lane_registers(3, HEAVY), lane_registers(ROWS, HEAVY)
    _fill_shapes(a, size, d, term.scale, splat(1.0))
    _sum_over_others(sums, term, n, size, s, electron, a[_VALUE], order >= _SLOPE)
    factors, zero, mixed = lane_registers(1, HEAVY)[0], splat(0.0), splat(0.0)
    for k in range(ROWS):
        _fold(size, factors, term, n, k, sums[k])
    if order == _LAPLACIAN:
        like, unlike = _groups(term, s)
        mixed = _mixed_term(term, n, size, like, a[_SLOPE], d)
        mixed += _mixed_term(term, n, size, unlike, a[_SLOPE], d)
    value, slope = _inner(size, a[_VALUE], factors, zero), _inner(size, a[_SLOPE], factors, zero)
    return jet(value, slope * d, _inner(size, a[_LAPLACIAN], factors, 2.0 * mixed))


@kernel
def _one_electron(term: TripleKernel, s: int, electron: Lanes, point: Vector, order: int) -> Jet:
    """U_e with its derivatives up to `order`."""
    _fill_pairs(term, electron, point, order)
    total = jet(0.0, 0.0, 0.0)
    for n in range(len(term.nuclei)):
        if term.functions[n] == LIGHT:
            total += _one_nucleus(term, n, LIGHT, s, electron, point, order)
        else:
            total += _one_nucleus(term, n, HEAVY, s, electron, point, order)
    if order >= _SLOPE:
        for other in range(len(term.positions)):
            slope, laplacian = splat(0.0), splat(0.0)
            for k in range(UNLIKE):
                slope += term.pair[_SLOPE, other, k] * term.pair_weights[other, k]
                laplacian += term.pair[_LAPLACIAN, other, k] * term.pair_weights[other, k]
            total += jet(0.0, slope * term.separation[other], laplacian)
    return total


@kernel
def _add_products(out: LaneList, element: int, sums: LaneTable, a: LaneList, weight: Lanes) -> None:
    """out[element, k, l, m] += weight a_l sums[k, m]."""
    for place in range(HEAVY):
        factor = weight * a[place]
        for k in range(ROWS):
            for m in range(HEAVY):
                out[element * _FEATURES + (k * HEAVY + place) * HEAVY + m] += factor * sums[k, m]


@kernel
def _add_energies(term: TripleKernel, n: int, e: int, drift: Vector, out: LaneList) -> None:
    """With L = lap/2 + v.grad: L(b a) = b L a + a L b + grad a . grad b."""
    s, d = int(e >= term.up), term.positions[e] - term.nuclei[n]
    a = lane_registers(3, HEAVY)
    on_a = lane_registers(1, HEAVY)[0]
    plain = lane_registers(ROWS, HEAVY)
    _fill_shapes(a, HEAVY, d, term.scale, splat(1.0))
    for m in range(HEAVY):
        on_a[m] = 0.5 * a[_LAPLACIAN, m] + a[_SLOPE, m] * dot(drift, d)
    _sum_over_others(plain, term, n, HEAVY, s, splat(e), a[_VALUE], False)
    driven = lane_registers(ROWS, HEAVY)
    mixed = lane_registers(ROWS, HEAVY)
    theirs = lane_registers(1, HEAVY)[0]
    for others, row, count in _groups(term, s):
        for other in others:
            _functions_at(term, n, other, theirs)
            for k in range(count):
                slope, separation = term.pair[_SLOPE, other, k], term.separation[other]
                on_b = 0.5 * term.pair[_LAPLACIAN, other, k] + slope * dot(drift, separation)
                _add_scaled(HEAVY, driven[row + 1 + k], on_b, theirs)
                _add_scaled(HEAVY, mixed[row + 1 + k], slope * dot(d, separation), theirs)
    _add_products(out, term.element[n], plain, on_a, splat(-1.0))
    _add_products(out, term.element[n], driven, a[_VALUE], splat(-1.0))
    _add_products(out, term.element[n], mixed, a[_SLOPE], splat(-1.0))
