"""The distances from one point to all particles of one walker. None is kept for later."""

from typing import Annotated, Any

import numpy as np

from pyqmc_mpi.simd import (
    SINGLE_WIDTH,
    WIDTH,
    Bundle,
    ListOf,
    Mask,
    Singles,
    SingleVector,
    TableOf,
    Vector,
    VectorList,
    aligned,
    by_lane,
    dot,
    in_every_lane,
    in_lane,
    kernel,
    lane_of,
    maximum,
    method,
    nearest_integer,
    numbers_of,
    single,
    sqrt,
    vector,
    where,
    with_sign,
    zeros,
)
from pyqmc_mpi.simd.singles import along_lanes, registers_for
from pyqmc_mpi.simd.views import Storage
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.wavefunction.distances import INVERSE, SCALED
from pyqmc_mpi.wavefunction.single_precision.neighbours import compact_order, middle_of

SQUARE = 2  # the column of r^2, after SCALED and INVERSE
_ABSENT = 1e24  # the r^2 of an empty lane, and of an electron from itself
_TOUCHING = 1e-12  # is added to every other, so that particles that coincide give no NaN


class Distances(Bundle):
    """To the nuclei or, if `mutual`, to the electrons. t and 1/r are 0 where no particle is.

    The down electrons begin a new register, so that all of one register have the same spin.
    """

    origin: VectorList  # amid the atoms, where single precision is finest
    mutual: bool
    up: int
    up_registers: int
    particles: TableOf[SingleVector]  # (walker, register): coordinates. The nuclei have one row
    scales: ListOf[Singles]  # kappa
    additions: ListOf[Singles]  # to r^2
    table: Annotated[TableOf[Singles], 3]  # (register, SCALED or INVERSE or SQUARE)
    displacements: ListOf[SingleVector]  # from each particle, in bohr

    @method
    def coordinates(self, point: Vector) -> Vector:
        """Those that `particles` holds, and that the other methods take."""
        return point - self.origin[0]

    @method
    def fill(self, walker: int, e: int, point: SingleVector) -> None:
        """The whole `table` and the `displacements`, for electron e at `point`."""
        particles = _begin(self, walker, e)
        for k in range(len(particles)):
            self.displacements[k] = d = point - particles[k]
            _store_all(self, k, dot(d, d))
        _end(self, e)

    @method
    def fill_scaled(self, walker: int, e: int, point: SingleVector) -> None:
        """Only t and r^2."""
        particles = _begin(self, walker, e)
        for k in range(len(particles)):
            d = point - particles[k]
            _store_scaled(self, k, dot(d, d))
        _end(self, e)

    @method
    def place(self, e: int, coordinates: Vector, walkers: Mask) -> None:
        """Note that electron e has moved."""
        if self.mutual:
            register, lane = divmod(slot_of(self, e), SINGLE_WIDTH)
            for walker in range(WIDTH):
                if in_lane(walkers, walker):
                    own = by_lane(self.particles[walker])
                    own[3 * register, lane] = lane_of(coordinates.x, walker)
                    own[3 * register + 1, lane] = lane_of(coordinates.y, walker)
                    own[3 * register + 2, lane] = lane_of(coordinates.z, walker)


class PeriodicDistances(Distances):
    """In fractional coordinates. A distance is right up to the cell's radius R, where terms end.

    Rounding brings a vector d into the cell. At most one shift L then takes it to within R,
    by a gain of |d.L| - L^2 / 2 in r^2 / 2.
    """

    duals: VectorList
    rows: ListOf[SingleVector]
    shifts: ListOf[SingleVector]
    half_squares: ListOf[Singles]  # of the shifts
    radius_square: float

    @method
    def coordinates(self, point: Vector) -> Vector:
        x = dot(point, self.duals[0])
        y = dot(point, self.duals[1])
        z = dot(point, self.duals[2])
        return _wrapped(vector(x, y, z))

    @method
    def fill(self, walker: int, e: int, point: SingleVector) -> None:
        particles = _begin(self, walker, e)
        for k in range(len(particles)):
            self.displacements[k] = _cartesian(self, _wrapped(point - particles[k]))
        for n in range(len(self.shifts)):
            shift = self.shifts[n]
            for k in range(len(particles)):
                d = self.displacements[k]
                along = dot(d, shift)
                gain = abs(along) - self.half_squares[n]
                is_within = dot(d, d) - 2.0 * gain < self.radius_square
                self.displacements[k] = d - where(is_within, with_sign(1.0, along), 0.0) * shift
        for k in range(len(particles)):
            _store_all(self, k, dot(self.displacements[k], self.displacements[k]))
        _end(self, e)

    @method
    def fill_scaled(self, walker: int, e: int, point: SingleVector) -> None:
        particles = _begin(self, walker, e)
        for k in range(len(particles)):
            d = _cartesian(self, _wrapped(point - particles[k]))
            gain = single(0.0)
            for n in range(len(self.shifts)):
                gain = maximum(abs(dot(d, self.shifts[n])) - self.half_squares[n], gain)
            self.table[k, SQUARE] = dot(d, d) - 2.0 * gain
        for k in range(len(particles)):
            _store_scaled(self, k, self.table[k, SQUARE])
        _end(self, e)


@kernel
def slot_of(distances: Distances, e: int) -> int:
    """Electron e's place among the lanes of all registers."""
    return e if e < distances.up else e - distances.up + SINGLE_WIDTH * distances.up_registers


@kernel
def own_point(distances: Distances, walker: int, e: int) -> SingleVector:
    """The coordinates of electron e, from `mutual` distances."""
    register, lane = divmod(slot_of(distances, e), SINGLE_WIDTH)
    own = by_lane(distances.particles[walker])
    return vector(
        single(own[3 * register, lane]), own[3 * register + 1, lane], own[3 * register + 2, lane]
    )


@kernel
def _begin(distances: Distances, walker: int, e: int) -> ListOf[SingleVector]:
    """Gives the walker's particles, of which electron e is absent until `_end`."""
    if not distances.mutual:
        return distances.particles[0]
    numbers_of(distances.additions)[slot_of(distances, e)] = _ABSENT
    return distances.particles[walker]


@kernel
def _end(distances: Distances, e: int) -> None:
    if distances.mutual:
        numbers_of(distances.additions)[slot_of(distances, e)] = _TOUCHING


@kernel
def _store_all(distances: Distances, k: int, square: Singles) -> None:
    row = distances.table[k]
    row[SQUARE] = square = square + distances.additions[k]
    r = sqrt(square)
    stretch = 1.0 + distances.scales[k] * r
    both = where(square < 0.5 * _ABSENT, 1.0 / (r * stretch), 0.0)
    row[SCALED] = both * r
    row[INVERSE] = both * stretch


@kernel
def _store_scaled(distances: Distances, k: int, square: Singles) -> None:
    row = distances.table[k]
    row[SQUARE] = square = square + distances.additions[k]
    t = 1.0 / (1.0 + distances.scales[k] * sqrt(square))
    row[SCALED] = where(square < 0.5 * _ABSENT, t, 0.0)


@kernel
def _wrapped(f: Vector) -> Vector:
    return f - vector(nearest_integer(f.x), nearest_integer(f.y), nearest_integer(f.z))


@kernel
def _cartesian(distances: PeriodicDistances, f: SingleVector) -> SingleVector:
    return f.x * distances.rows[0] + f.y * distances.rows[1] + f.z * distances.rows[2]


class WalkerDistances:
    """One `Distances` for each kind of particle and each kappa that is asked for.

    `nuclear_order` lists the nuclei lane by lane: the hydrogens last, and neighbours together.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.nuclear_order = _nuclear_order(system)
        self._made: dict[tuple[float, ...], Distances] = {}

    @property
    def all(self) -> list[Distances]:
        return list(self._made.values())

    def between_electrons(self, scale: float) -> Distances:
        system = self.system
        spins = [along_lanes(np.ones(count)) for count in (system.up, system.down)]
        is_present = np.vstack(spins)
        particles = zeros(SingleVector, WIDTH, len(is_present))
        return self._distances(True, particles, is_present, scale * is_present)

    def to_nuclei(self, scales: Floats | float) -> Distances:
        system = self.system
        coordinates = self.of_nuclei(_coordinates(system, system.nuclear_positions))
        is_present = self.of_nuclei(np.ones(len(system.nuclei)))
        each = self.of_nuclei(np.full(len(system.nuclei), scales))
        return self._distances(False, coordinates[None], is_present, each)

    def of_nuclei(self, values: Floats) -> Storage:
        """`values` (nuclei, ...) as a view (registers, ...) of `Singles`."""
        return along_lanes(values[self.nuclear_order])

    def _distances(
        self, mutual: bool, particles: Storage, is_present: Floats, scales: Floats
    ) -> Distances:
        key = (mutual, *scales.ravel().tolist())
        if key in self._made:
            return self._made[key]
        system = self.system
        fields: dict[str, Any] = {
            "origin": in_every_lane(Vector, middle_of(system.positions)[None]),
            "mutual": mutual,
            "up": system.up,
            "up_registers": registers_for(system.up),
            "particles": particles,
            "scales": aligned(Singles, scales),
            "additions": aligned(Singles, np.where(is_present, _TOUCHING, _ABSENT)),
            "table": zeros(Singles, len(scales), 3),
            "displacements": zeros(SingleVector, len(scales)),
        }
        self._made[key] = _within_boundary(system, fields)
        return self._made[key]


def _nuclear_order(system: System) -> Integers:
    is_light = np.array([atom.symbol == "H" for atom in system.nuclei])
    kinds = np.flatnonzero(~is_light), np.flatnonzero(is_light)
    return np.concatenate([own[compact_order(system.nuclear_positions[own])] for own in kinds])


def _coordinates(system: System, points: Floats) -> Floats:
    """As the kernels' `coordinates`."""
    if not system.boundary.is_periodic:
        return points - middle_of(system.positions)
    fractions = points @ system.cell.reciprocal.T / (2 * np.pi)
    return np.asarray(fractions - np.rint(fractions))


def _within_boundary(system: System, fields: dict[str, Any]) -> Distances:
    if not system.boundary.is_periodic:
        return Distances(**fields)
    cell = system.cell
    shifts = cell.shifts_within(cell.radius)
    return PeriodicDistances(
        **fields,
        duals=in_every_lane(Vector, cell.reciprocal / (2 * np.pi)),
        rows=in_every_lane(SingleVector, cell.reduced),
        shifts=in_every_lane(SingleVector, shifts),
        half_squares=in_every_lane(Singles, np.square(shifts).sum(axis=1) / 2),
        radius_square=cell.radius**2,
    )
