"""Hybrid orbitals: the splines of the cell, plus radial splines times Y_lm within each sphere.

A point lies in one sphere at most. It needs four knots of each Y_lm there, which are summed just as
the cell's knots are. A lane outside all spheres adds exactly zero.
"""

import numpy as np

from pyqmc_mpi.simd import (
    WIDTH,
    FloatList,
    FloatTable,
    IntList,
    Jet,
    JetList,
    JetTable,
    LaneList,
    Lanes,
    LaneTable,
    Vector,
    VectorList,
    any_lane,
    by_lane,
    dot,
    in_every_lane,
    jet,
    kernel,
    lane_of,
    maximum,
    method,
    minimum,
    nearest_integer,
    norm,
    splat,
    where,
    zero_of,
    zeros,
)
from pyqmc_mpi.wavefunction.harmonics import (
    Harmonics,
    fill_harmonics,
    new_harmonics,
    normalisation,
    place,
)
from pyqmc_mpi.wavefunction.orbitals import OrbitalKernel
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch
from pyqmc_mpi.wavefunction.periodic.lattice import Lattice, build_lattice, minimum_image
from pyqmc_mpi.wavefunction.periodic.plane_wave_bloch import PlaneWaveBloch
from pyqmc_mpi.wavefunction.periodic.spheres import Spheres
from pyqmc_mpi.wavefunction.periodic.splines import (
    PARTS,
    Splines,
    cell_splines,
    combined,
    fill_factors,
    knots_at,
    write_jets,
)

_LEAST_RADIUS = 1e-7  # bohr, at which u' / r still has its digits


class HybridSplines(OrbitalKernel):
    splines: Splines  # whose table and work space the spheres use too
    lattice: Lattice
    centres: VectorList
    squares: FloatList  # of the radii
    first_rows: FloatList  # in the table
    counts: FloatList  # of the Y_lm
    last_knots: FloatList  # at which an interval begins
    knots_per_bohr: float
    momentum: int  # the highest
    places: IntList  # of each Y_lm among the `harmonics`
    norms: FloatList  # of each Y_lm
    degrees: FloatList  # 2 (l + 1), for each Y_lm
    identity: FloatTable
    # A point in each lane:
    harmonics: Harmonics
    factors: LaneTable  # (derivative, knot): of the four B-splines that reach it
    jets: JetTable  # (knot, Y_lm): of B r^l Y_lm
    values: LaneTable  # the same, with no derivatives

    @method
    def evaluate(self, point: Vector, out: JetList) -> None:
        self.splines.evaluate(point, out)
        d, rows, counts = locate_in_spheres(self, point)
        if not any_lane(counts > 0.0):
            return
        fill_jets(self, d)
        for lane in range(WIDTH):
            row = int(lane_of(rows, lane))
            count = int(lane_of(counts, lane))
            if self.splines.is_single:
                _sum_jets(self, lane, row, count, True)
            else:
                _sum_jets(self, lane, row, count, False)
        write_jets(self.splines, self.identity, self.splines.scratch)
        for j in range(len(out)):
            out[j] += self.splines.scratch[j]

    @method
    def combine(self, weights: LaneList, walker: int) -> None:
        self.splines.combine(weights, walker)

    @method
    def combination(self, point: Vector) -> Lanes:
        total = self.splines.combination(point)
        d, rows, counts = locate_in_spheres(self, point)
        if not any_lane(counts > 0.0):
            return total
        fill_values(self, d)
        for lane in range(WIDTH):
            row = int(lane_of(rows, lane))
            count = int(lane_of(counts, lane))
            if self.splines.is_single:
                _sum_values(self, lane, row, count, True)
            else:
                _sum_values(self, lane, row, count, False)
        return total + combined(self.splines)


@kernel
def locate_in_spheres(hybrid: HybridSplines, point: Vector) -> tuple[Vector, Lanes, Lanes]:
    """Fill `factors`, and the splines' `cells` with that of each point's sphere.

    Gives the vector from its centre, the first row, and the number of Y_lm, which is 0 outside.
    """
    d = shift = zero_of(hybrid.centres)
    rows = counts = last = splat(0.0)
    for atom in range(len(hybrid.centres)):
        apart = point - hybrid.centres[atom]
        nearest = minimum_image(hybrid.lattice, apart)
        inside = dot(nearest, nearest) < hybrid.squares[atom]
        d = where(inside, nearest, d)
        shift = where(inside, apart - nearest, shift)
        rows = where(inside, hybrid.first_rows[atom], rows)
        counts = where(inside, hybrid.counts[atom], counts)
        last = where(inside, hybrid.last_knots[atom], last)
    for axis in range(3):
        hybrid.splines.cells[axis] = nearest_integer(dot(shift, hybrid.lattice.duals[axis]))
    u = maximum(norm(d), _LEAST_RADIUS) * hybrid.knots_per_bohr
    knot = minimum(nearest_integer(u - 0.5), last)
    fill_factors(hybrid.factors, u - knot)
    return d, rows + knot * counts, counts


@kernel
def fill_jets(hybrid: HybridSplines, d: Vector) -> None:
    """With S = r^l Y_lm, the Laplacian of B S is (B'' + 2 (l + 1) B' / r) S."""
    fill_harmonics(hybrid.harmonics, 0, d, hybrid.momentum, True)
    scale = hybrid.knots_per_bohr
    inverse = scale / maximum(norm(d), _LEAST_RADIUS)
    for knot in range(4):
        value = hybrid.factors[0, knot]
        slope = hybrid.factors[1, knot] * inverse
        curve = hybrid.factors[2, knot] * (scale * scale)
        for m in range(len(hybrid.places)):
            s = hybrid.norms[m] * hybrid.harmonics.value[hybrid.places[m]]
            gradient = hybrid.norms[m] * value * hybrid.harmonics.gradient[hybrid.places[m]]
            laplacian = (curve + hybrid.degrees[m] * slope) * s
            hybrid.jets[knot, m] = jet(value * s, gradient + slope * s * d, laplacian)


@kernel
def fill_values(hybrid: HybridSplines, d: Vector) -> None:
    fill_harmonics(hybrid.harmonics, 0, d, hybrid.momentum, False)
    for m in range(len(hybrid.places)):
        s = hybrid.norms[m] * hybrid.harmonics.value[hybrid.places[m]]
        for knot in range(4):
            hybrid.values[knot, m] = hybrid.factors[0, knot] * s


@kernel
def _sum_jets(hybrid: HybridSplines, lane: int, row: int, count: int, is_single: bool) -> None:
    splines = hybrid.splines
    for chunk in range(splines.chunks):
        value = x = y = z = laplacian = splat(0.0)
        for knot in range(4):
            w = by_lane(hybrid.jets[knot])
            for m in range(count):
                knots = knots_at(splines, row + knot * count + m, chunk, is_single)
                value += w[PARTS * m, lane] * knots
                x += w[PARTS * m + 1, lane] * knots
                y += w[PARTS * m + 2, lane] * knots
                z += w[PARTS * m + 3, lane] * knots
                laplacian += w[PARTS * m + 4, lane] * knots
        out = splines.sums[lane]
        out[0, chunk] = value
        out[1, chunk] = x
        out[2, chunk] = y
        out[3, chunk] = z
        out[4, chunk] = laplacian


@kernel
def _sum_values(hybrid: HybridSplines, lane: int, row: int, count: int, is_single: bool) -> None:
    splines = hybrid.splines
    for chunk in range(splines.chunks):
        value = splat(0.0)
        for m in range(count):
            radial = splat(0.0)
            for knot in range(4):
                knots = knots_at(splines, row + knot * count + m, chunk, is_single)
                radial += by_lane(hybrid.values[knot])[m, lane] * knots
            value += radial
        splines.sums[lane, 0, chunk] = value


def build_splines(bloch: Bloch, which: int) -> OrbitalKernel:
    """For one of its sets of orbitals, with any spheres that it has."""
    splines = cell_splines(bloch, which)
    if isinstance(bloch, PlaneWaveBloch) and bloch.spheres:
        return _with_spheres(splines, bloch, bloch.spheres)
    return splines


def _with_spheres(splines: Splines, bloch: Bloch, spheres: Spheres) -> HybridSplines:
    momentum = int(spheres.momenta.max())
    labels = [(level, m) for level in range(momentum + 1) for m in range(-level, level + 1)]
    return HybridSplines(
        is_complex=splines.is_complex,
        scratch=zeros(Jet, len(splines.scratch)),
        splines=splines,
        lattice=build_lattice(bloch.cell),
        centres=in_every_lane(Vector, spheres.centres),
        squares=np.square(spheres.radii),
        first_rows=(bloch.knots + np.cumsum(spheres.rows) - spheres.rows).astype(float),
        counts=spheres.harmonics.astype(float),
        last_knots=spheres.intervals - 1.0,
        knots_per_bohr=1 / spheres.step,
        momentum=momentum,
        places=np.array([place(0, *label) for label in labels]),
        norms=np.array([normalisation(*label) for label in labels]),
        degrees=np.array([2.0 * (level + 1) for level, _ in labels]),
        identity=np.eye(3),
        harmonics=new_harmonics(1),
        factors=zeros(Lanes, 3, 4),
        jets=zeros(Jet, 4, len(labels)),
        values=zeros(Lanes, 4, len(labels)),
    )
