"""Plane waves exp(i G.r), from the powers of one factor for each axis of the reciprocal cell."""

import numpy as np

from pyqmc_mpi.simd import (
    Bundle,
    FloatList,
    FloatTable,
    IntTable,
    LaneList,
    Lanes,
    LaneTable,
    Vector,
    VectorList,
    dot,
    in_every_lane,
    kernel,
    method,
    sincos_turns,
    splat,
    vector,
    zeros,
)
from pyqmc_mpi.system import Integers
from pyqmc_mpi.system.cell import Cell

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

    duals: VectorList  # the three axes', and then any twist's, which is added to every G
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
        if len(self.duals) > 3:
            _add_twist(self, first_power(self.duals[3], point))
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
def _add_twist(waves: Waves, phase: Phase) -> None:
    for n in range(len(waves.power_cosines[0])):
        power = waves.power_cosines[0, n], waves.power_sines[0, n]
        waves.power_cosines[0, n], waves.power_sines[0, n] = times(power, phase)


@kernel
def _factor(waves: Waves, k: int, axis: int) -> Phase:
    place = waves.places[k, axis]
    return waves.power_cosines[axis, place], waves.power_sines[axis, place]


@kernel
def along_wave(waves: Waves, k: int, size: Lanes) -> Vector:
    """`size` times G."""
    g = waves.vectors[k]
    return vector(g[0] * size, g[1] * size, g[2] * size)


def build_waves(cell: Cell, indices: Integers, twisted: bool = False) -> Waves:
    """`indices` (waves, 3) are in the cell's reciprocal vectors."""
    highest = int(abs(indices).max(initial=0))
    twist = cell.twist_vector[None] if twisted and any(cell.twist) else np.zeros((0, 3))
    vectors = indices @ cell.reciprocal + twist.sum(axis=0)
    return Waves(
        duals=in_every_lane(Vector, np.vstack([cell.reciprocal, twist]) / (2 * np.pi)),
        places=np.ascontiguousarray(indices + highest),
        vectors=vectors,
        squares=np.square(vectors).sum(axis=1),
        power_cosines=zeros(Lanes, 3, 2 * highest + 1),
        power_sines=zeros(Lanes, 3, 2 * highest + 1),
        cosines=zeros(Lanes, len(indices)),
        sines=zeros(Lanes, len(indices)),
    )
