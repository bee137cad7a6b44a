"""Plane waves exp(i G.r), from the powers of one factor for each axis of the reciprocal cell."""

import numpy as np

from pyqmc_mpi.cell import Cell
from pyqmc_mpi.simd import (
    Bundle,
    FloatList,
    FloatTable,
    IntTable,
    Jet,
    JetList,
    LaneList,
    Lanes,
    LaneTable,
    Vector,
    VectorList,
    dot,
    in_every_lane,
    jet,
    kernel,
    method,
    sincos_turns,
    splat,
    vector,
    zero_of,
    zeros,
)
from pyqmc_mpi.system import Integers
from pyqmc_mpi.wavefunction.orbitals import OrbitalKernel

Phase = tuple[Lanes, Lanes]  # the real and the imaginary part


@kernel
def times(a: Phase, b: Phase) -> Phase:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@kernel
def first_power(dual: Vector, point: Vector) -> Phase:
    """exp(i b.r), for b = 2 pi `dual`."""
    sine, cosine = sincos_turns(dot(dual, point))
    return cosine, sine


class Waves(Bundle):
    """`fill` puts cos G.r and sin G.r of each wave into `cosines` and `sines`."""

    duals: VectorList
    places: IntTable  # (waves, 3): of each wave's factor, among the powers of each axis
    vectors: FloatTable  # (waves, 3): G
    squares: FloatList  # G^2
    power_cosines: LaneTable  # (3, 2 m + 1): for the powers from -m to m
    power_sines: LaneTable
    cosines: LaneList
    sines: LaneList

    @method
    def fill(self, point: Vector) -> None:
        for axis in range(3):
            _fill_powers(self, axis, first_power(self.duals[axis], point))
        for k in range(len(self.places)):
            planar = times(_factor(self, k, 0), _factor(self, k, 1))
            self.cosines[k], self.sines[k] = times(planar, _factor(self, k, 2))


@kernel
def _fill_powers(waves: Waves, axis: int, first: Phase) -> None:
    cosines = waves.power_cosines[axis]
    sines = waves.power_sines[axis]
    middle = len(cosines) // 2
    power = splat(1.0), splat(0.0)
    for n in range(middle + 1):
        cosines[middle - n] = cosines[middle + n] = power[0]
        sines[middle - n] = -power[1]
        sines[middle + n] = power[1]
        power = times(power, first)


@kernel
def _factor(waves: Waves, k: int, axis: int) -> Phase:
    place = waves.places[k, axis]
    return waves.power_cosines[axis, place], waves.power_sines[axis, place]


@kernel
def along_wave(waves: Waves, k: int, size: Lanes) -> Vector:
    """`size` times G."""
    g = waves.vectors[k]
    return vector(g[0] * size, g[1] * size, g[2] * size)


def build_waves(cell: Cell, indices: Integers) -> Waves:
    """`indices` (waves, 3) are in the cell's reciprocal vectors."""
    highest = int(abs(indices).max(initial=0))
    vectors = indices @ cell.reciprocal
    return Waves(
        duals=in_every_lane(Vector, cell.reciprocal / (2 * np.pi)),
        places=np.ascontiguousarray(indices + highest),
        vectors=vectors,
        squares=np.square(vectors).sum(axis=1),
        power_cosines=zeros(Lanes, 3, 2 * highest + 1),
        power_sines=zeros(Lanes, 3, 2 * highest + 1),
        cosines=zeros(Lanes, len(indices)),
        sines=zeros(Lanes, len(indices)),
    )


class PlaneWaveOrbitals(OrbitalKernel):
    """1, and then the cosine and the sine of each wave. They span the closed shells at Gamma."""

    waves: Waves

    @method
    def evaluate(self, point: Vector, out: JetList) -> None:
        waves = self.waves
        waves.fill(point)
        out[0] = jet(splat(1.0), zero_of(waves.duals), splat(0.0))
        for k in range(len(waves.places)):
            cosine = waves.cosines[k]
            sine = waves.sines[k]
            out[2 * k + 1] = jet(cosine, along_wave(waves, k, -sine), -waves.squares[k] * cosine)
            out[2 * k + 2] = jet(sine, along_wave(waves, k, cosine), -waves.squares[k] * sine)


def plane_wave_orbitals(cell: Cell, electrons: int) -> PlaneWaveOrbitals:
    """For so many electrons of one spin, which must fill whole shells."""
    waves = build_waves(cell, cell.shortest_waves(electrons // 2)[0])
    return PlaneWaveOrbitals(scratch=zeros(Jet, electrons), waves=waves)
