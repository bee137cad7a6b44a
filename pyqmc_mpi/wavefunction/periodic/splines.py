"""Bloch orbitals from tricubic B-splines over the primitive cell.

Each point needs 64 rows of the table, and every lane has its own. So the lanes are taken in turn,
with the vectors running along the orbitals, and the results are then turned back into lanes. The
table holds the orbitals themselves, so another cell only adds the constant phase exp(i k.L). A
table may be stored in single precision. The arithmetic here is in double precision even then.
"""

import numpy as np

from pyqmc_mpi.simd import (
    WIDTH,
    FloatCube,
    FloatList,
    FloatTable,
    IntList,
    IntTable,
    Jet,
    JetList,
    LaneCube,
    LaneList,
    Lanes,
    LaneTable,
    ListOf,
    Single,
    Vector,
    VectorList,
    by_lane,
    dot,
    in_every_lane,
    jet,
    kernel,
    lane_of,
    method,
    minimum,
    nearest_integer,
    sincos_turns,
    splat,
    vector,
    where,
    zeros,
)
from pyqmc_mpi.simd.singles import doubles_from, widened_from
from pyqmc_mpi.simd.views import Storage
from pyqmc_mpi.wavefunction.orbitals import OrbitalKernel
from pyqmc_mpi.wavefunction.periodic.bloch import PADDING, Bloch
from pyqmc_mpi.wavefunction.periodic.tables import spline_table

PARTS = 5  # the value, the slopes along the three axes of the grid, and the Laplacian
_PLANAR = 6  # weights for each of the 16 lines of knots along the third axis


class Splines(OrbitalKernel):
    duals: VectorList  # their products with a point are its fractional coordinates
    grid: FloatList
    strides: IntList  # of the table's rows, along each axis
    axes: FloatTable  # (3, 3): the gradient of each coordinate of the grid
    metric: FloatTable  # their products
    table: FloatList  # the memory of (rows, chunks) vectors of columns
    single_table: ListOf[Single]  # the same, for a table that `is_single`
    chunks: int
    is_single: bool
    groups: IntTable  # for each k: its first column, its end, and whether they are in pairs
    fractions: FloatTable  # for each k: k.a / 2 pi
    # A point in each lane:
    cells: LaneList  # the lattice vector that takes it into the primitive cell
    factors: LaneCube  # (axis, derivative, knot): of the four B-splines that reach it
    planar: LaneTable  # (line, _PLANAR)
    columns: LaneTable  # (column, PARTS)
    # A column in each lane:
    sums: LaneCube  # (point, PARTS, columns / WIDTH)
    sums_by_column: FloatCube
    weights: FloatList  # per column, for `combination`

    @method
    def evaluate(self, point: Vector, out: JetList) -> None:
        rows = locate(self, point)
        fill_planar(self)
        for lane in range(WIDTH):
            if self.is_single:
                _sum_jets(self, lane, int(lane_of(rows, lane)), True)
            else:
                _sum_jets(self, lane, int(lane_of(rows, lane)), False)
        write_jets(self, self.axes, out)

    @method
    def combine(self, weights: LaneList, walker: int) -> None:
        for j in range(len(weights)):
            self.weights[j] = lane_of(weights[j], walker)

    @method
    def combination(self, point: Vector) -> Lanes:
        rows = locate(self, point)
        for line in range(16):
            self.planar[line, 0] = self.factors[0, 0, line // 4] * self.factors[1, 0, line % 4]
        for lane in range(WIDTH):
            if self.is_single:
                _sum_values(self, lane, int(lane_of(rows, lane)), True)
            else:
                _sum_values(self, lane, int(lane_of(rows, lane)), False)
        return combined(self)


@kernel
def write_jets(splines: Splines, axes: FloatTable, out: JetList) -> None:
    """From the `sums`, with the phases of the `cells`. `axes` turn their slopes into gradients."""
    _turn_into_lanes(splines, PARTS)
    groups = splines.groups
    for group in range(len(groups)):
        sine, cosine = phase(splines, group)
        for j in range(groups[group, 0], groups[group, 1], 1 + groups[group, 2]):
            real = _cartesian(splines.columns[j], axes)
            if groups[group, 2]:
                imaginary = _cartesian(splines.columns[j + 1], axes)
                out[j] = cosine * real + (-sine) * imaginary
                out[j + 1] = sine * real + cosine * imaginary
            else:
                out[j] = cosine * real


@kernel
def combined(splines: Splines) -> Lanes:
    """The values in the `sums`, with the phases of the `cells`, times the `weights`."""
    _turn_into_lanes(splines, 1)
    total = splat(0.0)
    for group in range(len(splines.groups)):
        sine, cosine = phase(splines, group)
        in_phase, in_quadrature = _weighted(splines, group)
        total += cosine * in_phase + sine * in_quadrature
    return total


@kernel
def locate(splines: Splines, point: Vector) -> Lanes:
    """Fill `cells` and `factors`. Gives the row of each point's first knot."""
    rows = splat(0.0)
    for axis in range(3):
        fraction = dot(point, splines.duals[axis])
        splines.cells[axis] = nearest_integer(fraction - 0.5)
        u = (fraction - splines.cells[axis]) * splines.grid[axis]
        knot = minimum(nearest_integer(u - 0.5), splines.grid[axis] - 1.0)
        knot = where(u >= 1.0, knot, 0.0)  # also for a NaN, which would point outside the table
        fill_factors(splines.factors[axis], u - knot)
        rows += knot * float(splines.strides[axis])
    return rows


@kernel
def fill_factors(factors: LaneTable, t: Lanes) -> None:
    """The four cubic B-splines at 0 <= t <= 1, and their two derivatives."""
    s = 1.0 - t
    factors[0, 0] = s * s * s * (1 / 6)
    factors[0, 1] = 2 / 3 + t * t * (0.5 * t - 1.0)
    factors[0, 2] = 2 / 3 + s * s * (0.5 * s - 1.0)
    factors[0, 3] = t * t * t * (1 / 6)
    factors[1, 0] = -0.5 * s * s
    factors[1, 1] = t * (1.5 * t - 2.0)
    factors[1, 2] = s * (2.0 - 1.5 * s)
    factors[1, 3] = 0.5 * t * t
    factors[2, 0] = s
    factors[2, 1] = 3.0 * t - 2.0
    factors[2, 2] = 3.0 * s - 2.0
    factors[2, 3] = t


@kernel
def fill_planar(splines: Splines) -> None:
    """For the value and two slopes; then for the Laplacian, by the derivative along the line."""
    g = splines.metric
    a = splines.factors[0]
    b = splines.factors[1]
    for line in range(16):
        i = line // 4
        j = line % 4
        out = splines.planar[line]
        out[0] = a[0, i] * b[0, j]
        out[1] = a[1, i] * b[0, j]
        out[2] = a[0, i] * b[1, j]
        straight = g[0, 0] * a[2, i] * b[0, j] + g[1, 1] * a[0, i] * b[2, j]
        out[3] = straight + 2.0 * g[0, 1] * a[1, i] * b[1, j]
        out[4] = 2.0 * (g[0, 2] * out[1] + g[1, 2] * out[2])
        out[5] = g[2, 2] * out[0]


@kernel
def knots_at(splines: Splines, row: int, chunk: int, is_single: bool) -> Lanes:
    """`is_single` is a constant in each caller, so that no loop has to test it."""
    first = WIDTH * (row * splines.chunks + chunk)
    if is_single:
        return widened_from(splines.single_table, first)
    return doubles_from(splines.table, first)


@kernel
def _along_line(
    splines: Splines, row: int, chunk: int, lane: int, derivative: int, is_single: bool
) -> Lanes:
    factors = by_lane(splines.factors[2, derivative])
    total = factors[0, lane] * knots_at(splines, row, chunk, is_single)
    for k in range(1, 4):
        total += factors[k, lane] * knots_at(splines, row + k, chunk, is_single)
    return total


@kernel
def _first_of_line(splines: Splines, row: int, line: int) -> int:
    return row + line // 4 * splines.strides[0] + line % 4 * splines.strides[1]


@kernel
def _sum_jets(splines: Splines, lane: int, row: int, is_single: bool) -> None:
    for chunk in range(splines.chunks):
        value = first = second = third = laplacian = splat(0.0)
        for line in range(16):
            start = _first_of_line(splines, row, line)
            plain = _along_line(splines, start, chunk, lane, 0, is_single)
            slope = _along_line(splines, start, chunk, lane, 1, is_single)
            curve = _along_line(splines, start, chunk, lane, 2, is_single)
            w = by_lane(splines.planar[line])
            value += w[0, lane] * plain
            first += w[1, lane] * plain
            second += w[2, lane] * plain
            third += w[0, lane] * slope
            laplacian += w[3, lane] * plain + w[4, lane] * slope + w[5, lane] * curve
        out = splines.sums[lane]
        out[0, chunk] = value
        out[1, chunk] = first
        out[2, chunk] = second
        out[3, chunk] = third
        out[4, chunk] = laplacian


@kernel
def _sum_values(splines: Splines, lane: int, row: int, is_single: bool) -> None:
    for chunk in range(splines.chunks):
        value = splat(0.0)
        for line in range(16):
            start = _first_of_line(splines, row, line)
            plain = _along_line(splines, start, chunk, lane, 0, is_single)
            value += by_lane(splines.planar[line])[0, lane] * plain
        splines.sums[lane, 0, chunk] = value


@kernel
def _turn_into_lanes(splines: Splines, parts: int) -> None:
    for j in range(len(splines.weights)):
        for part in range(parts):
            for lane in range(WIDTH):
                by_lane(splines.columns[j])[part, lane] = splines.sums_by_column[lane, part, j]


@kernel
def phase(splines: Splines, group: int) -> tuple[Lanes, Lanes]:
    """The sine and the cosine of k.L."""
    k = splines.fractions[group]
    return sincos_turns(k[0] * splines.cells[0] + k[1] * splines.cells[1] + k[2] * splines.cells[2])


@kernel
def _cartesian(column: LaneList, a: FloatTable) -> Jet:
    x = a[0, 0] * column[1] + a[1, 0] * column[2] + a[2, 0] * column[3]
    y = a[0, 1] * column[1] + a[1, 1] * column[2] + a[2, 1] * column[3]
    z = a[0, 2] * column[1] + a[1, 2] * column[2] + a[2, 2] * column[3]
    return jet(column[0], vector(x, y, z), column[4])


@kernel
def _weighted(splines: Splines, group: int) -> tuple[Lanes, Lanes]:
    """What multiplies the cosine and the sine of the phase, in one k's part of `combination`."""
    in_phase = in_quadrature = splat(0.0)
    first = splines.groups[group, 0]
    for j in range(first, splines.groups[group, 1]):
        in_phase += splines.weights[j] * splines.columns[j, 0]
    if splines.groups[group, 2]:
        for j in range(first, splines.groups[group, 1], 2):
            in_quadrature += splines.weights[j + 1] * splines.columns[j, 0]
            in_quadrature -= splines.weights[j] * splines.columns[j + 1, 0]
    return in_phase, in_quadrature


def cell_splines(bloch: Bloch, which: int) -> Splines:
    """For one of its sets of orbitals, with no spheres."""
    table: Storage = spline_table(bloch, which)
    groups = bloch.groups[which]
    columns = bloch.columns(which)
    width = table.shape[1]
    duals = bloch.cell.reciprocal / (2 * np.pi)
    axes = np.ascontiguousarray(bloch.grid[:, None] * duals)
    knots = bloch.grid + PADDING
    sums = zeros(Lanes, WIDTH, PARTS, width // WIDTH)
    edges = np.cumsum([0, *(group.columns for group in groups)])
    in_pairs = np.array([group.in_pairs for group in groups], dtype=bool)
    return Splines(
        is_complex=bloch.is_complex,
        scratch=zeros(Jet, columns),
        duals=in_every_lane(Vector, duals),
        grid=bloch.grid.astype(float),
        strides=np.array([knots[1] * knots[2], knots[2], 1]),
        axes=axes,
        metric=axes @ axes.T,
        table=table.reshape(-1).view(float),
        single_table=table.reshape(-1).view(np.float32),
        chunks=width // WIDTH,
        is_single=table.dtype == np.float32,
        groups=np.column_stack([edges[:-1], edges[1:], in_pairs]),
        fractions=np.reshape([group.fraction for group in groups], (-1, 3)),
        cells=zeros(Lanes, 3),
        factors=zeros(Lanes, 3, 3, 4),
        planar=zeros(Lanes, 16, _PLANAR),
        columns=zeros(Lanes, width, PARTS),
        sums=sums,
        sums_by_column=sums.reshape(WIDTH, PARTS, width),
        weights=np.zeros(columns),
    )
