"""The nearest periodic image of a vector."""

import numpy as np

from pyqmc_mpi.simd import (
    Bundle,
    FloatList,
    Vector,
    VectorList,
    dot,
    in_every_lane,
    kernel,
    nearest_integer,
    splat,
    where,
)
from pyqmc_mpi.system.cell import Cell


class Lattice(Bundle):
    rows: VectorList  # reduced
    duals: VectorList  # their products with a point are its fractional coordinates
    shifts: VectorList  # as Cell has them
    half_squares: FloatList  # of the shifts


def build_lattice(cell: Cell, reach: float | None = None) -> Lattice:
    """With a `reach`, in bohr, an image need be the nearest only if it lies within that."""
    shifts = cell.shifts if reach is None else cell.shifts_within(reach)
    return Lattice(
        rows=in_every_lane(Vector, cell.reduced),
        duals=in_every_lane(Vector, cell.reciprocal / (2 * np.pi)),
        shifts=in_every_lane(Vector, shifts),
        half_squares=np.square(shifts).sum(axis=1) / 2,
    )


@kernel
def minimum_image(lattice: Lattice, d: Vector) -> Vector:
    """Rounding brings d into the cell. In a skewed one, a shift L may then gain |d.L| - L^2 / 2."""
    rounded = d
    for axis in range(3):
        rounded = rounded - nearest_integer(dot(d, lattice.duals[axis])) * lattice.rows[axis]
    nearest = rounded
    best = splat(0.0)
    for k in range(len(lattice.shifts)):
        shift = lattice.shifts[k]
        along = dot(rounded, shift)
        gain = abs(along) - lattice.half_squares[k]
        nearest = where(gain > best, where(along > 0.0, rounded - shift, rounded + shift), nearest)
        best = where(gain > best, gain, best)
    return nearest
