"""The gradients of the per-nucleus three-body term, one nucleus at a time.

With x = r_i - r_j, y = r_i - R and z = r_j - R, one product b(x) a(y) a'(z) of the term has

    L (b a a') = (L b) a a' + b (L a) a' + b a (L a') + (grad b . grad a) a' - a grad b . grad a'.

Each ordered pair (i, j) gives the gradient with respect to y, and half of that with respect to x.
The functions of one electron are first contracted with the c_klm, which leaves sums over one index.
"""

from typing import Annotated

import numpy as np

from pyqmc_mpi.forces.jastrow.term import TermGradients
from pyqmc_mpi.simd import (
    FloatTable,
    IntList,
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
    splat,
    zero_of,
    zeros,
)
from pyqmc_mpi.wavefunction.distances import displacement
from pyqmc_mpi.wavefunction.gradients import Gradients, add_pair
from pyqmc_mpi.wavefunction.jastrow.three_body.kernel import ThreeBodyKernel
from pyqmc_mpi.wavefunction.jastrow.three_body.panels import HALF, LIKE, PANEL, ROWS
from pyqmc_mpi.wavefunction.third_derivatives import (
    Separation,
    at_points,
    cuspless_function,
    generator,
    gradient_of,
    of_walker,
    tabulated,
)

# What is kept of each a: a, D a, L a, D^2 a, and the factor of y in grad L a.
_VALUE, _FIRST, _GENERATOR, _SECOND, _STEEPNESS = range(5)
_KEPT = 5
_CONTRACTED = 3  # of those


class ThreeBodyGradients(TermGradients):
    term: ThreeBodyKernel
    counts: IntList  # per nucleus: its number of functions a
    coefficients: FloatTable  # nucleus x (k, l, m)
    functions: Annotated[LaneCube, PANEL]  # (electron or the points, what is kept, l)
    contracted: Annotated[LaneCube, PANEL]  # (the same, (k, what is kept), l)

    @method
    def add_at_points(self, walker: int, e: int, points: Vector, weights: Lanes) -> Vector:
        total = zero_of(self.drift)
        for n in range(len(self.counts)):
            if self.counts[n] == PANEL:
                total += _nucleus_at_points(self, n, PANEL, walker, e, points, weights)
            else:
                total += _nucleus_at_points(self, n, HALF, walker, e, points, weights)
        return total

    @method
    def add(self) -> None:
        term = self.term
        for n in range(len(self.counts)):
            for e in range(len(self.drift)):
                y = tabulated(term.to_nuclei, term.positions, e, n)
                _fill_functions(self, self.functions[e], self.counts[n], y, self.drift[e])
                _contract(self, n, self.counts[n], e, _CONTRACTED)
            for i in range(len(self.drift)):
                for j in range(len(self.drift)):
                    if i != j:
                        _add_triple(self, n, i, j)


@kernel
def _rows_of_pair(term: ThreeBodyKernel, i: int, j: int) -> range:
    """The k that two electrons use. The first of them has b = 1."""
    return range(LIKE + 1) if (i < term.up) == (j < term.up) else range(LIKE + 1, ROWS)


@kernel
def _fill_functions(
    triples: ThreeBodyGradients, out: LaneTable, count: int, y: Separation, drift: Vector
) -> None:
    for m in range(count):
        a = cuspless_function(y, m + 1, triples.term.scale)
        out[_VALUE, m] = a.value
        out[_FIRST, m] = a.first
        out[_GENERATOR, m] = generator(a, y, drift, 1.0)
        out[_SECOND, m] = a.second
        out[_STEEPNESS, m] = (2.5 + dot(drift, y.vector)) * a.second + 0.5 * y.square * a.third


@kernel
def _contract(triples: ThreeBodyGradients, n: int, count: int, row: int, parts: int) -> None:
    """sum_m c_klm times each of the first `parts` of what `functions[row]` keeps."""
    coefficients = triples.coefficients[n]
    for k in range(ROWS):
        for part in range(parts):
            for place in range(count):
                first = (k * PANEL + place) * PANEL
                total = splat(0.0)
                for m in range(count):
                    total += coefficients[first + m] * triples.functions[row, part, m]
                triples.contracted[row, k * _CONTRACTED + part, place] = total


@kernel
def _inner(x: LaneList, y: LaneList, count: int) -> Lanes:
    total = x[0] * y[0]
    for m in range(1, count):
        total += x[m] * y[m]
    return total


@kernel
def _add_triple(triples: ThreeBodyGradients, n: int, i: int, j: int) -> None:
    term = triples.term
    count = triples.counts[n]
    own = triples.functions[i]
    x = tabulated(term.to_electrons, term.positions, i, j)
    y = displacement(term.to_nuclei, i, n, term.positions[i])
    along_y = dot(x.vector, y)
    along_z = along_y - x.square
    relative = triples.drift[i] - triples.drift[j]
    on_x = zero_of(triples.drift)
    on_y = zero_of(triples.drift)
    slope = splat(0.0)  # D_y U
    rows = _rows_of_pair(term, i, j)
    for k in rows:
        b = cuspless_function(x, k - rows.start, term.scale)
        values = triples.contracted[j, k * _CONTRACTED + _VALUE]
        firsts = triples.contracted[j, k * _CONTRACTED + _FIRST]
        generators = triples.contracted[j, k * _CONTRACTED + _GENERATOR]
        first = _inner(own[_FIRST], values, count)
        plain = _inner(own[_FIRST], generators, count) + _inner(own[_STEEPNESS], values, count)
        mixed = along_y * _inner(own[_SECOND], values, count)
        mixed -= along_z * _inner(own[_FIRST], firsts, count)
        radial = generator(b, x, relative, 2.0) * first + b.value * plain + b.first * mixed
        on_y += radial * y + b.first * first * x.vector
        slope += b.value * first
        if k > rows.start:
            half = 0.5 * _inner(own[_VALUE], values, count)
            weights = jet(_inner(own[_GENERATOR], values, count), half * relative + first * y, half)
            on_x += gradient_of(b, x.vector, weights)
    out = triples.out
    add_pair(out.energy, j, i, on_x)
    add_pair(out.energy, out.electrons + n, i, on_y + slope * triples.drift[i])
    out.logarithm[out.electrons + n] -= slope * y


@kernel
def _nucleus_at_points(
    triples: ThreeBodyGradients,
    n: int,
    count: int,
    walker: int,
    e: int,
    points: Vector,
    weights: Lanes,
) -> Vector:
    term = triples.term
    row = len(triples.drift)
    y = at_points(term.to_nuclei, walker, n, points)
    _fill_functions(triples, triples.functions[row], count, y, zero_of(triples.drift))
    _contract(triples, n, count, row, _FIRST + 1)
    on_pairs = zero_of(triples.drift)
    on_others = zero_of(triples.drift)
    own_slope = splat(0.0)
    for j in range(row):
        if j != e:
            x = at_points(term.to_electrons, walker, j, points)
            z = of_walker(tabulated(term.to_nuclei, term.positions, j, n), walker)
            of_x, of_y, of_z = _slopes_at_points(triples, count, _rows_of_pair(term, e, j), x, z)
            on_x = weights * of_x * x.vector
            on_z = weights * of_z * z.vector
            triples.out.by_point[walker, j] += on_z - on_x
            on_pairs += on_x
            on_others += on_z
            own_slope += of_y
    on_y = weights * own_slope * y.vector
    triples.out.by_point[walker, triples.out.electrons + n] -= on_y + on_others
    return on_pairs + on_y


@kernel
def _slopes_at_points(
    triples: ThreeBodyGradients, count: int, rows: range, x: Separation, z: Separation
) -> tuple[Lanes, Lanes, Lanes]:
    """D_x, D_y and D_z of the part of U_e that has one nucleus and one other electron."""
    contracted = triples.contracted[len(triples.drift)]
    theirs = lane_registers(_KEPT, PANEL)
    _fill_functions(triples, theirs, count, z, zero_of(triples.drift))
    of_x = splat(0.0)
    of_y = splat(0.0)
    of_z = splat(0.0)
    for k in rows:
        b = cuspless_function(x, k - rows.start, triples.term.scale)
        values = contracted[k * _CONTRACTED + _VALUE]
        of_x += b.first * _inner(values, theirs[_VALUE], count)
        of_y += b.value * _inner(contracted[k * _CONTRACTED + _FIRST], theirs[_VALUE], count)
        of_z += b.value * _inner(values, theirs[_FIRST], count)
    return of_x, of_y, of_z


def three_body_gradients(
    term: ThreeBodyKernel, out: Gradients, drift: VectorList
) -> ThreeBodyGradients:
    nuclei = len(term.to_nuclei.particles)
    counts = np.zeros(nuclei, dtype=np.int64)
    elements = np.zeros(nuclei, dtype=np.int64)
    for first, second, element in np.asarray(term.panels):
        members = [n for n in (first, second) if n >= 0]
        counts[members] = PANEL if first == second else HALF
        elements[members] = element
    rows = len(drift) + 1
    return ThreeBodyGradients(
        out=out,
        drift=drift,
        term=term,
        counts=counts,
        coefficients=np.asarray(term.coefficients)[elements],
        functions=zeros(Lanes, rows, _KEPT, PANEL),
        contracted=zeros(Lanes, rows, ROWS * _CONTRACTED, PANEL),
    )
