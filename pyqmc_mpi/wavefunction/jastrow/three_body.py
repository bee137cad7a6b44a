"""The electron-electron-nucleus term.

    U = sum_{i<j} sum_I sum_klm c_klm b_k(r_ij) a_l(r_iI) a_m(r_jI),      c_klm = c_kml,

with b_0 = 1, and the other functions t^p (1 + p - p t), p = 1, 2, ... These have no slope at zero
distance, so no choice of c can disturb a cusp. c depends on the element, and on whether the two
spins are alike.
"""

import numpy as np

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
    in_every_lane,
    jet,
    kernel,
    lane_registers,
    method,
    norm,
    splat,
    where,
    zeros,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.jastrow.polynomials import flat_shapes
from pyqmc_mpi.wavefunction.jastrow.term import Term, TermKernel, elements_of

_A = 4  # functions of an electron-nucleus distance
_B = 3  # functions of the electron-electron distance, the constant included
_FEATURES = _B * _A * _A
_VALUE, _SLOPE, _LAPLACIAN = range(3)  # f, f'/r, lap f; also the order of a derivative wanted


class TripleKernel(TermKernel):
    scale: float
    nuclei: VectorList
    element: IntList
    coefficients: FloatTable  # (2 element + unlike) x (k, l, m)
    nuclear: LaneCube  # (nucleus, electron, m): a_m where the electrons are
    pair: LaneCube  # (other electron, order, k): b_k from the point in hand
    separation: VectorList
    pair_weights: LaneTable  # (other electron, k): the factor of b_k in U_e

    @method
    def place(self, e: int) -> None:
        for n in range(len(self.nuclei)):
            a = lane_registers(3, _A)
            _fill_shapes(a, 0, _A, self.positions[e] - self.nuclei[n], self.scale, splat(1.0))
            for m in range(_A):
                self.nuclear[n, e, m] = a[_VALUE, m]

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
                for other_spin in range(2):
                    _add_energies(self, n, s, other_spin, point, drift[e], energies)

    @method
    def add_partial_features(
        self, s: int, electron: Lanes, point: Vector, weight: Lanes, out: LaneList
    ) -> None:
        _fill_pairs(self, electron, point, _VALUE)
        for n in range(len(self.nuclei)):
            a = lane_registers(3, _A)
            _fill_shapes(a, 0, _A, point - self.nuclei[n], self.scale, splat(1.0))
            for other_spin in range(2):
                sums = lane_registers(_B, _A)
                for other in _electrons(self, other_spin):
                    _add_outer(sums, self.pair[other, _VALUE], self.nuclear[n, other])
                _add_products(out, _row(self, n, s, other_spin), sums, a[_VALUE], weight)


@kernel
def _electrons(term: TripleKernel, s: int) -> range:
    return range(term.up if s else 0, len(term.positions) if s else term.up)


@kernel
def _row(term: TripleKernel, n: int, s: int, other_spin: int) -> int:
    return 2 * int(term.element[n]) + int(s != other_spin)


@kernel
def _fill_shapes(out: LaneTable, first: int, last: int, d: Vector, scale: float, on: Lanes) -> None:
    """out[order, first:last] for the functions p = 1, 2, ... of |d|, times `on`, which is 1 or 0."""
    t = on / (1.0 + scale * norm(d))
    power, rate, s = t, -scale * scale * (t * t), 1.0 - t
    for k in range(first, last):
        p = k - first + 1
        slope = p * (p + 1) * (rate * power)
        out[_VALUE, k], out[_SLOPE, k] = power * (1.0 + p * s), slope
        out[_LAPLACIAN, k] = slope * (3.0 - (p + 2) * s)
        power *= t


@kernel
def _fill_pairs(term: TripleKernel, electron: Lanes, point: Vector, order: int) -> None:
    for other in range(len(term.positions)):
        d, b = point - term.positions[other], lane_registers(3, _B)
        b[_VALUE, 0] = where(electron == other, 0.0, 1.0)
        _fill_shapes(b, 1, _B, d, term.scale, b[_VALUE, 0])
        term.pair[other, _VALUE, 0] = b[_VALUE, 0]
        for k in range(1, _B):
            term.pair[other, _VALUE, k] = b[_VALUE, k]
            if order >= _SLOPE:
                term.pair[other, _SLOPE, k], term.pair_weights[other, k] = b[_SLOPE, k], 0.0
            if order == _LAPLACIAN:
                term.pair[other, _LAPLACIAN, k] = b[_LAPLACIAN, k]
        if order >= _SLOPE:
            term.separation[other] = d


@kernel
def _add_outer(sums: LaneTable, b: LaneList, a: LaneList) -> None:
    for k in range(_B):
        for m in range(_A):
            sums[k, m] += b[k] * a[m]


@kernel
def _inner(x: LaneList, y: LaneList, total: Lanes) -> Lanes:
    for m in range(_A):
        total += x[m] * y[m]
    return total


@kernel
def _fold(out: LaneTable, term: TripleKernel, row: int, a: LaneList) -> None:
    """out[k, m] = sum_l c_klm a_l, for k > 0."""
    for k in range(1, _B):
        for m in range(_A):
            for l in range(_A):  # noqa: E741
                out[k, m] += term.coefficients[row, (k * _A + l) * _A + m] * a[l]


@kernel
def _one_electron(term: TripleKernel, s: int, electron: Lanes, point: Vector, order: int) -> Jet:
    """U_e with its derivatives up to `order`: first those through r_eI, then through r_ej."""
    _fill_pairs(term, electron, point, order)
    total = jet(0.0, 0.0, 0.0)
    for n in range(len(term.nuclei)):
        d, a = point - term.nuclei[n], lane_registers(3, _A)
        _fill_shapes(a, 0, _A, d, term.scale, splat(1.0))
        factors, mixed = lane_registers(1, _A)[0], splat(0.0)
        for other_spin in range(2):
            mixed += _sum_over_spin(
                term, n, _row(term, n, s, other_spin), other_spin, a, d, factors, order
            )
        value, slope = (
            _inner(a[_VALUE], factors, splat(0.0)),
            _inner(a[_SLOPE], factors, splat(0.0)),
        )
        total += jet(value, slope * d, _inner(a[_LAPLACIAN], factors, 2.0 * mixed))
    if order >= _SLOPE:
        for other in range(len(term.positions)):
            slope, laplacian = splat(0.0), splat(0.0)
            for k in range(1, _B):
                slope += term.pair[other, _SLOPE, k] * term.pair_weights[other, k]
                laplacian += term.pair[other, _LAPLACIAN, k] * term.pair_weights[other, k]
            total += jet(0.0, slope * term.separation[other], laplacian)
    return total


@kernel
def _sum_over_spin(
    term: TripleKernel,
    n: int,
    row: int,
    spin: int,
    a: LaneTable,
    d: Vector,
    factors: LaneList,
    order: int,
) -> Lanes:
    """Add the other electrons of `spin` to `factors` of a_l and to `pair_weights`.

    Gives their part of the Laplacian's mixed term, grad b . grad a.
    """
    sums, folded = lane_registers(_B, _A), lane_registers(_B, _A)
    _fold(folded, term, row, a[_VALUE])
    for other in _electrons(term, spin):
        theirs = term.nuclear[n, other]
        _add_outer(sums, term.pair[other, _VALUE], theirs)
        if order >= _SLOPE:
            for k in range(1, _B):
                term.pair_weights[other, k] = _inner(folded[k], theirs, term.pair_weights[other, k])
    for k in range(_B):
        for l in range(_A):  # noqa: E741
            for m in range(_A):
                factors[l] += term.coefficients[row, (k * _A + l) * _A + m] * sums[k, m]
    mixed, sloped = splat(0.0), lane_registers(_B, _A)
    if order == _LAPLACIAN:
        _fold(sloped, term, row, a[_SLOPE])
        for other in _electrons(term, spin):
            both = splat(0.0)
            for k in range(1, _B):
                both += term.pair[other, _SLOPE, k] * _inner(
                    sloped[k], term.nuclear[n, other], splat(0.0)
                )
            mixed += both * dot(term.separation[other], d)
    return mixed


@kernel
def _add_products(out: LaneList, row: int, sums: LaneTable, a: LaneList, weight: Lanes) -> None:
    """out[row, k, l, m] += weight a_l sums[k, m]."""
    for l in range(_A):  # noqa: E741
        factor = weight * a[l]
        for k in range(_B):
            for m in range(_A):
                out[row * _FEATURES + (k * _A + l) * _A + m] += factor * sums[k, m]


@kernel
def _add_energies(
    term: TripleKernel, n: int, s: int, spin: int, point: Vector, drift: Vector, out: LaneList
) -> None:
    """With L = lap/2 + v.grad: L(b a) = a L b + b L a + grad a . grad b."""
    d, a, on_a = point - term.nuclei[n], lane_registers(3, _A), lane_registers(1, _A)[0]
    _fill_shapes(a, 0, _A, d, term.scale, splat(1.0))
    for m in range(_A):
        on_a[m] = 0.5 * a[_LAPLACIAN, m] + a[_SLOPE, m] * dot(drift, d)
    plain, driven, mixed = lane_registers(_B, _A), lane_registers(_B, _A), lane_registers(_B, _A)
    for other in _electrons(term, spin):
        b, on_b, separation = term.pair[other], lane_registers(2, _B), term.separation[other]
        for k in range(1, _B):
            on_b[0, k] = 0.5 * b[_LAPLACIAN, k] + b[_SLOPE, k] * dot(drift, separation)
            on_b[1, k] = b[_SLOPE, k] * dot(d, separation)
        _add_outer(plain, b[_VALUE], term.nuclear[n, other])
        _add_outer(driven, on_b[0], term.nuclear[n, other])
        _add_outer(mixed, on_b[1], term.nuclear[n, other])
    row, minus = _row(term, n, s, spin), splat(-1.0)
    _add_products(out, row, plain, on_a, minus)
    _add_products(out, row, driven, a[_VALUE], minus)
    _add_products(out, row, mixed, a[_SLOPE], minus)


def _bumps(count: int) -> Floats:
    """(count, count): the bumps of `flat_shapes` in terms of the kernel's functions."""
    p = np.arange(1, count + 1)
    powers = np.zeros((count + 2, count))
    powers[p, p - 1], powers[p + 1, p - 1] = p + 1, -p
    bumps = flat_shapes(count + 1, count + 2)
    return np.linalg.solve(powers[1:-1], bumps[1:-1]).astype(float)


class ThreeBody(Term):
    """`parameters` is elements x (like, unlike) x 3 functions of r_ij x 10 pairs l <= m."""

    @classmethod
    def start(cls, scale: float, system: System) -> "ThreeBody":
        return cls(scale, np.zeros((len(elements_of(system)[0]), 2, _B, _A * (_A + 1) // 2)))

    def feature_map(self, system: System) -> Floats:
        a, b = _bumps(_A), np.eye(_B)
        b[1:, 1:] = _bumps(_B - 1)
        first, second = np.triu_indices(_A)
        products = a[:, None, first] * a[None, :, second]
        symmetric = (products + products.transpose(1, 0, 2)).reshape(_A * _A, -1)
        return np.kron(np.eye(2 * len(self.parameters)), np.kron(b, symmetric))

    def kernel(self, system: System, positions: VectorList) -> TripleKernel:
        nuclei, electrons = np.array([atom.position for atom in system.nuclei]), system.electrons
        return TripleKernel(
            positions=positions,
            up=system.up,
            scale=self.scale,
            nuclei=in_every_lane(Vector, nuclei),
            element=np.array(elements_of(system)[1]),
            coefficients=(self.feature_map(system) @ self.parameters.ravel()).reshape(
                -1, _FEATURES
            ),
            nuclear=zeros(Lanes, len(nuclei), electrons, _A),
            pair=zeros(Lanes, electrons, 3, _B),
            separation=zeros(Vector, electrons),
            pair_weights=zeros(Lanes, electrons, _B),
        )
