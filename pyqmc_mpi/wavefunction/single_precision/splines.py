"""Bloch orbitals from a table in single precision, with a column in each lane.

The B-splines and the phases still come from periodic/splines.py, for eight points at once.
"""

from typing import Any

import numpy as np

from pyqmc_mpi.simd import (
    SINGLE_WIDTH,
    WIDTH,
    LaneList,
    Lanes,
    LaneTable,
    ListOf,
    Mask,
    Single,
    Singles,
    TableOf,
    Vector,
    aligned,
    any_lane,
    by_lane,
    in_lane,
    jet,
    kernel,
    lane_of,
    method,
    numbers_of,
    single,
    sum_lanes,
    vector,
    zeros,
)
from pyqmc_mpi.simd.singles import registers_for, singles_from, store_singles
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch
from pyqmc_mpi.wavefunction.periodic.hybrid import (
    HybridSplines,
    build_splines,
    fill_jets,
    fill_values,
    locate_in_spheres,
)
from pyqmc_mpi.wavefunction.periodic.splines import (
    Splines,
    cell_splines,
    fill_planar,
    locate,
    phase,
)
from pyqmc_mpi.wavefunction.periodic.tables import spline_table
from pyqmc_mpi.wavefunction.single_precision.rows import PARTS, RowSums, WalkerOrbitals, store_jet

_KNOTS = 64  # that reach a point
_SINE, _COSINE = range(2)
_VALUES = 1  # the first row of `parts` that is in use


class WalkerSplines(WalkerOrbitals):
    """With the phase p = k.L, column j becomes x_j cos p + (b_j x_j-1 + a_j x_j+1) sin p.

    Entry n of the point in a lane has its weights in the place WIDTH n + lane.
    """

    splines: Splines
    spheres: list[HybridSplines]  # one, or none
    of_cell: RowSums
    of_sphere: RowSums  # with the same table and weights
    before: ListOf[Single]  # b_j: 1 for the second column of a pair, and else 0
    after: ListOf[Single]  # a_j: -1 for the first
    group_phases: LaneTable  # (k, sine or cosine), with a point in each lane
    phases: TableOf[Single]  # (sine or cosine, column), of one point
    parts: TableOf[Single]  # (part, column) before the phases, between two spare rows
    parts_in_a_row: ListOf[Single]  # the same memory
    weights: TableOf[Single]  # for `combination`: (of the sine or the cosine, column)
    results: LaneList

    @method
    def evaluate(self, point: Vector, walkers: Mask, out: TableOf[Single]) -> None:
        rows = locate(self.splines, point)
        _store_knot_jets(self)
        _fill_group_phases(self)
        for walker in range(WIDTH):
            if in_lane(walkers, walker):
                _fill_phases(self, walker)
                row = int(lane_of(rows, walker))
                self.of_cell.sum_jets(_KNOTS, row, walker, self.parts, _VALUES)
                _write_jets(self, walker, out, False)
        if len(self.spheres):
            self.add_sphere_jets(point, walkers, out)

    @method
    def add_sphere_jets(self, point: Vector, walkers: Mask, out: TableOf[Single]) -> None:
        spheres = self.spheres[0]
        d, rows, counts = locate_in_spheres(spheres, point)
        inside = walkers & (counts > 0.0)
        if not any_lane(inside):
            return
        fill_jets(spheres, d)
        for m in range(len(spheres.places)):
            for knot in range(4):
                store_jet(self.of_sphere.weights, WIDTH * (4 * m + knot), spheres.jets[knot, m])
        _fill_group_phases(self)
        for walker in range(WIDTH):
            if in_lane(inside, walker):
                _fill_phases(self, walker)
                count = _list_sphere(self.of_sphere, int(lane_of(counts, walker)))
                row = int(lane_of(rows, walker))
                self.of_sphere.sum_jets(count, row, walker, self.parts, _VALUES)
                _write_jets(self, walker, out, True)

    @method
    def combine(self, weights: ListOf[Single]) -> None:
        for j in _registers(self):
            store_singles(self.parts[_VALUES], j, singles_from(weights, j))
            store_singles(self.weights[_COSINE], j, singles_from(weights, j))
        for j in _registers(self):
            store_singles(self.weights[_SINE], j, -_partners(self, _VALUES, j))

    @method
    def combination(self, points: Vector, count: int) -> Lanes:
        rows = locate(self.splines, points)
        _store_knot_values(self)
        _fill_group_phases(self)
        self.results[0] = 0.0
        for lane in range(count):
            self.add_value(self.of_cell, _KNOTS, int(lane_of(rows, lane)), lane)
        if len(self.spheres):
            self.add_sphere_values(points, count)
        return self.results[0]

    @method
    def add_sphere_values(self, points: Vector, count: int) -> None:
        spheres = self.spheres[0]
        d, rows, counts = locate_in_spheres(spheres, points)
        if not any_lane(counts > 0.0):
            return
        fill_values(spheres, d)
        weights = self.of_sphere.weights[0]
        for m in range(len(spheres.places)):
            for knot in range(4):
                store_singles(weights, WIDTH * (4 * m + knot), spheres.values[knot, m])
        _fill_group_phases(self)
        for lane in range(count):
            if in_lane(counts > 0.0, lane):
                entries = _list_sphere(self.of_sphere, int(lane_of(counts, lane)))
                self.add_value(self.of_sphere, entries, int(lane_of(rows, lane)), lane)

    @method
    def add_value(self, sums: RowSums, count: int, row: int, lane: int) -> None:
        """Add `count` entries from a `row` on to the result for the point in one lane."""
        _fill_phases(self, lane)
        sums.sum_values(count, row, lane, self.parts, _VALUES)
        total = single(0.0)
        for j in _registers(self):
            weight = singles_from(self.phases[_SINE], j) * singles_from(self.weights[_SINE], j)
            weight += singles_from(self.phases[_COSINE], j) * singles_from(self.weights[_COSINE], j)
            total += weight * singles_from(self.parts[_VALUES], j)
        numbers_of(self.results)[lane] += sum_lanes(total)


@kernel
def _registers(orbitals: WalkerSplines) -> range:
    """The first column of each."""
    return range(0, len(orbitals.before), SINGLE_WIDTH)


@kernel
def _store_knot_jets(orbitals: WalkerSplines) -> None:
    splines = orbitals.splines
    fill_planar(splines)
    along = splines.factors[2]
    for line in range(16):
        w = splines.planar[line]
        in_plane = _along_axis(splines, 0, w[1]) + _along_axis(splines, 1, w[2])
        across = _along_axis(splines, 2, w[0])
        for k in range(4):
            gradient = along[0, k] * in_plane + along[1, k] * across
            laplacian = w[3] * along[0, k] + w[4] * along[1, k] + w[5] * along[2, k]
            weight = jet(w[0] * along[0, k], gradient, laplacian)
            store_jet(orbitals.of_cell.weights, WIDTH * (4 * line + k), weight)


@kernel
def _along_axis(splines: Splines, axis: int, slope: Lanes) -> Vector:
    """The gradient that a `slope` along one axis of the grid makes."""
    direction = splines.axes[axis]
    return vector(direction[0] * slope, direction[1] * slope, direction[2] * slope)


@kernel
def _store_knot_values(orbitals: WalkerSplines) -> None:
    factors = orbitals.splines.factors
    for line in range(16):
        planar = factors[0, 0, line // 4] * factors[1, 0, line % 4]
        for k in range(4):
            weight = planar * factors[2, 0, k]
            store_singles(orbitals.of_cell.weights[0], WIDTH * (4 * line + k), weight)


@kernel
def _list_sphere(sums: RowSums, harmonics: int) -> int:
    """Gives the number of entries."""
    for m in range(harmonics):
        for knot in range(4):
            sums.rows[4 * m + knot] = knot * harmonics + m
    return 4 * harmonics


@kernel
def _fill_group_phases(orbitals: WalkerSplines) -> None:
    for group in range(len(orbitals.group_phases)):
        own = orbitals.group_phases[group]
        own[_SINE], own[_COSINE] = phase(orbitals.splines, group)


@kernel
def _fill_phases(orbitals: WalkerSplines, lane: int) -> None:
    """Whole registers are written, and the next group overwrites what went too far."""
    groups = orbitals.splines.groups
    for group in range(len(groups)):
        own = by_lane(orbitals.group_phases[group])
        sine = single(own[_SINE, lane])
        cosine = single(own[_COSINE, lane])
        j = groups[group, 0]
        while j < groups[group, 1]:
            store_singles(orbitals.phases[_SINE], j, sine)
            store_singles(orbitals.phases[_COSINE], j, cosine)
            j += SINGLE_WIDTH


@kernel
def _partners(orbitals: WalkerSplines, row: int, j: int) -> Singles:
    """b_j x_j-1 + a_j x_j+1, for one row of `parts`."""
    place = row * len(orbitals.before) + j
    earlier = singles_from(orbitals.before, j) * singles_from(orbitals.parts_in_a_row, place - 1)
    later = singles_from(orbitals.after, j) * singles_from(orbitals.parts_in_a_row, place + 1)
    return earlier + later


@kernel
def _write_jets(orbitals: WalkerSplines, walker: int, out: TableOf[Single], adds: bool) -> None:
    for part in range(PARTS):
        row = out[PARTS * walker + part]
        for j in _registers(orbitals):
            own = singles_from(orbitals.parts[_VALUES + part], j)
            turned = singles_from(orbitals.phases[_COSINE], j) * own
            turned += singles_from(orbitals.phases[_SINE], j) * _partners(
                orbitals, _VALUES + part, j
            )
            store_singles(row, j, turned + singles_from(row, j) if adds else turned)


def build_walker_splines(bloch: Bloch, which: int) -> WalkerSplines:
    """For one of its sets of orbitals."""
    whole = build_splines(bloch, which)
    spheres = [whole] if isinstance(whole, HybridSplines) else []
    splines = cell_splines(bloch, which) if not spheres else spheres[0].splines
    width = SINGLE_WIDTH * registers_for(bloch.columns(which))
    is_first = np.zeros(width)
    for first, end, in_pairs in np.asarray(splines.groups):
        is_first[first:end:2] = in_pairs
    parts = zeros(Single, PARTS + 2, width)
    knots = np.array(list(np.ndindex(4, 4, 4))) @ np.asarray(splines.strides)
    entries = max([_KNOTS, *(4 * len(one.places) for one in spheres)])
    shared: dict[str, Any] = {
        "table": spline_table(bloch, which),
        "weights": zeros(Single, PARTS, WIDTH * entries),
        "places": WIDTH * np.arange(entries),
    }
    return WalkerSplines(
        count=bloch.columns(which),
        is_complex=bloch.is_complex,
        splines=splines,
        spheres=spheres,
        of_cell=RowSums(**shared, rows=knots),
        of_sphere=RowSums(**shared, rows=np.zeros(entries, dtype=np.int64)),
        before=aligned(Single, np.roll(is_first, 1)),
        after=aligned(Single, -is_first),
        group_phases=zeros(Lanes, len(splines.groups), 2),
        phases=zeros(Single, 2, width + SINGLE_WIDTH),
        parts=parts,
        parts_in_a_row=parts.reshape(-1),
        weights=zeros(Single, 2, width),
        results=zeros(Lanes, 1),
    )
