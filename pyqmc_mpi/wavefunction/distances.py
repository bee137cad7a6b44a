"""Tables of distances, which the Jastrow terms and the Coulomb energy share.

A square root and a division cost more than all the rest of a pair's term. So each distance is
worked out once, when a move is proposed, and kept until one of its ends moves.
The tables also give the displacements, so no term need know of the boundary.
"""

from typing import Annotated, Any

import numpy as np

from pyqmc_mpi.simd import (
    Bundle,
    FloatList,
    LaneCube,
    Lanes,
    Mask,
    TableOf,
    Vector,
    VectorList,
    broadcast,
    in_every_lane,
    kernel,
    method,
    norm,
    where,
    zeros,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.periodic.lattice import Lattice, build_lattice, minimum_image

SCALED, INVERSE = range(2)  # t = 1 / (1 + kappa r), and 1/r


class DistanceTable(Bundle):
    """From each electron to each of `particles`: the nuclei, or if `mutual` the electrons.

    Row e of `table` is electron e's, and row `trial`, the last, is that of a proposed
    position. An electron is infinitely far from itself.
    """

    particles: VectorList
    mutual: bool
    scales: FloatList  # kappa, per particle
    table: Annotated[LaneCube, 2]  # (row, particle, SCALED or INVERSE)
    trial: int
    separations: TableOf[Vector]  # in a cell, (row, particle): from the nearest image; else empty

    @method
    def fill_trial(self, e: int, point: Vector) -> None:
        """Fill the trial row, for electron e of each walker at `point`."""
        row = self.table[self.trial]
        for k in range(len(row)):
            d = point - self.particles[k]
            row[k, SCALED], row[k, INVERSE] = scaled_distance(d, self.scales[k])
        _exclude_itself(self, e)

    @method
    def fill_trial_of_walker(self, walker: int, e: int, points: Vector) -> None:
        """Fill its t alone, for electron e of one walker at a different point in each lane."""
        row = self.table[self.trial]
        for k in range(len(row)):
            d = points - broadcast(self.particles[k], walker)
            row[k, SCALED] = 1.0 / (1.0 + self.scales[k] * norm(d))
        _exclude_itself(self, e)

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        """Make the trial row electron e's, in the lanes `accepted`."""
        _accept_distances(self, e, accepted)


class PeriodicTable(DistanceTable):
    """To the nearest image of each particle. Electrons are never moved back into the cell."""

    lattice: Lattice

    @method
    def fill_trial(self, e: int, point: Vector) -> None:
        row = self.table[self.trial]
        for k in range(len(row)):
            d = minimum_image(self.lattice, point - self.particles[k])
            self.separations[self.trial, k] = d
            row[k, SCALED], row[k, INVERSE] = scaled_distance(d, self.scales[k])
        _exclude_itself(self, e)

    @method
    def fill_trial_of_walker(self, walker: int, e: int, points: Vector) -> None:
        row = self.table[self.trial]
        for k in range(len(row)):
            d = minimum_image(self.lattice, points - broadcast(self.particles[k], walker))
            self.separations[self.trial, k] = d
            row[k, SCALED] = 1.0 / (1.0 + self.scales[k] * norm(d))
        _exclude_itself(self, e)

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        _accept_distances(self, e, accepted)
        row = self.separations[e]
        for k in range(len(row)):
            row[k] = kept = where(accepted, self.separations[self.trial, k], row[k])
            if self.mutual:
                self.separations[k, e] = -1.0 * kept


@kernel
def _accept_distances(distances: DistanceTable, e: int, accepted: Mask) -> None:
    row = distances.table[e]
    trial = distances.table[distances.trial]
    for k in range(len(row)):
        for part in range(2):
            row[k, part] = kept = where(accepted, trial[k, part], row[k, part])
            if distances.mutual:
                distances.table[k, e, part] = kept


@kernel
def _has_images(distances: DistanceTable) -> bool:
    return len(distances.separations) > 0


@kernel
def displacement(distances: DistanceTable, row: int, k: int, point: Vector) -> Vector:
    """From particle k to `point`, which is that of this row."""
    if _has_images(distances):
        return distances.separations[row, k]
    return point - distances.particles[k]


@kernel
def displacement_of_walker(distances: DistanceTable, walker: int, k: int, points: Vector) -> Vector:
    """From particle k of one walker to `points`, which are those of the trial row."""
    if _has_images(distances):
        return distances.separations[distances.trial, k]
    return points - broadcast(distances.particles[k], walker)


@kernel
def nearest_image(distances: DistanceTable, row: int, k: int, point: Vector) -> Vector:
    """Where the `displacement` begins."""
    if _has_images(distances):
        return point - distances.separations[row, k]
    return distances.particles[k]


@kernel
def fill_displacements(distances: DistanceTable, walker: int, e: int, points: Vector) -> None:
    """As much of `fill_trial_of_walker` as the trial row's displacements need."""
    if _has_images(distances):
        distances.fill_trial_of_walker(walker, e, points)


@kernel
def _exclude_itself(distances: DistanceTable, e: int) -> None:
    if distances.mutual:
        distances.table[distances.trial, e, SCALED] = 0.0
        distances.table[distances.trial, e, INVERSE] = 0.0


@kernel
def scaled_distance(d: Vector, scale: float) -> tuple[Lanes, Lanes]:
    """t and 1/r, from one square root and one division."""
    r = norm(d)
    stretch = 1.0 + scale * r
    both = 1.0 / (r * stretch)
    return both * r, both * stretch


class DistanceTables:
    """The positions of a tile's electrons, and one table for each kappa that is asked for."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.positions: VectorList = zeros(Vector, system.electrons)
        self.nuclei = in_every_lane(Vector, system.nuclear_positions)
        self.all: list[DistanceTable] = []

    def between_electrons(self, scale: float | None = None) -> DistanceTable:
        """With no `scale`, any table will do."""
        return self._table(self.positions, scale)

    def to_nuclei(self, scales: Floats | float | None = None) -> DistanceTable:
        return self._table(self.nuclei, scales)

    def without_rows(self, particles: VectorList) -> DistanceTable:
        """One that is never filled. It only gives the displacements of an open boundary."""
        return DistanceTable(
            particles=particles,
            mutual=particles is self.positions,
            scales=np.zeros(0),
            table=zeros(Lanes, 0, 0, 2),
            trial=len(self.positions),
            separations=zeros(Vector, 0, 0),
        )

    def _table(self, particles: VectorList, scales: Floats | float | None) -> DistanceTable:
        for table in self.all:
            if table.particles is particles and (
                scales is None or np.all(np.asarray(table.scales) == scales)
            ):
                return table
        self.all.append(self._new_table(particles, 0.0 if scales is None else scales))
        return self.all[-1]

    def _new_table(self, particles: VectorList, scales: Floats | float) -> DistanceTable:
        rows = len(self.positions) + 1
        fields: dict[str, Any] = {
            "particles": particles,
            "mutual": particles is self.positions,
            "scales": np.full(len(particles), scales, dtype=float),
            "table": zeros(Lanes, rows, len(particles), 2),
            "trial": rows - 1,
        }
        if not self.system.boundary.is_periodic:
            return DistanceTable(**fields, separations=zeros(Vector, 0, 0))
        separations = zeros(Vector, rows, len(particles))
        lattice = build_lattice(self.system.cell)
        return PeriodicTable(**fields, separations=separations, lattice=lattice)
