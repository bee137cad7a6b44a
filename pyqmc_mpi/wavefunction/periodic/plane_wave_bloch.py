"""Bloch orbitals as plane waves and atomic spheres, and the knots of their splines."""

import hashlib
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.arrays import Complexes
from pyqmc_mpi.wavefunction.periodic.bloch import PADDING, Bloch, Group, Table, spline_gain
from pyqmc_mpi.wavefunction.periodic.spheres import Spheres

_SUMS_AT_A_TIME = 4  # whose columns make one vector at each knot


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """Those of one group: sum_G c_G exp(i (k + G).r) gives two columns, as its two parts.

    So where the bands are real, one sum holds two of them.

    indices       (waves, 3): G, in `Cell.reciprocal`. All have less than half a cycle per knot.
    coefficients  (sums, waves): c
    radial        (sums, rows): the knots of any spheres
    """

    indices: NDArray[np.int16]
    coefficients: NDArray[np.complex64]
    radial: NDArray[np.complex64]


@dataclass(frozen=True, eq=False)
class PlaneWaveBloch(Bloch):
    """It has `amplitudes` for each group of each of its `sets`.

    They are large, and only `fill` needs them. So a checkpoint and a pickle leave them out, and
    know them by their `checksum`. In a run, only rank 0 has them.

    rounding_bias  the most by which single precision could change the energy, per electron
    """

    sets: list[list[Group]]
    spheres: Spheres | None
    is_single: bool
    rounding_bias: float
    checksum: str = ""
    amplitudes: list[list[Amplitudes]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)} | {"amplitudes": None}

    @property
    def groups(self) -> list[list[Group]]:
        return self.sets

    @property
    def digest(self) -> str:
        return f"{self.checksum} {self.dtype}"

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32 if self.is_single else np.float64)

    @property
    def form(self) -> Literal["plain", "hybrid"]:
        return "hybrid" if self.spheres else "plain"

    @property
    def rows(self) -> int:
        return self.knots + (int(self.spheres.rows.sum()) if self.spheres else 0)

    @property
    def held_amplitudes(self) -> list[list[Amplitudes]]:
        assert self.amplitudes is not None, "a checkpoint or a pickle has left them out"
        return self.amplitudes

    @property
    def held_bytes(self) -> int:
        parts = (vars(one).values() for own in self.amplitudes or () for one in own)
        return sum(array.nbytes for arrays in parts for array in arrays)

    def entry(self) -> dict[str, Any]:
        spheres = self.spheres and {"radii": self.spheres.radii, "momenta": self.spheres.momenta}
        return super().entry() | {"rounding_bias": self.rounding_bias, "spheres": spheres}

    def holding(self, amplitudes: list[list[Amplitudes]]) -> "PlaneWaveBloch":
        """With these, and their checksum."""
        digest = hashlib.sha256(self.grid.tobytes())
        for groups, own in zip(self.sets, amplitudes, strict=True):
            digest.update(repr([group.columns for group in groups]).encode())
            for group, one in zip(groups, own, strict=True):
                for part in (group.fraction, one.indices, one.coefficients, one.radial):
                    digest.update(part.tobytes())
        return replace(self, amplitudes=amplitudes, checksum=digest.hexdigest())

    def fill(self, which: int, table: Table) -> None:
        start = 0
        for group, own in zip(self.sets[which], self.held_amplitudes[which], strict=True):
            columns = table[:, start : start + group.columns]
            _write_parts(own.radial.T, columns[self.knots :])
            for first in range(0, len(own.coefficients), _SUMS_AT_A_TIME):
                sums = own.coefficients[first : first + _SUMS_AT_A_TIME]
                out = columns[: self.knots, 2 * first : 2 * (first + _SUMS_AT_A_TIME)]
                _fill_knots(own.indices, sums, group.fraction, self.grid, out)
            start += group.columns
        table[:, start:] = 0.0


def _write_parts(sums: NDArray[np.complexfloating], out: Table) -> None:
    """(rows, sums) as real columns. An odd number of those leaves out the last part."""
    out[...] = np.ascontiguousarray(sums).view(sums.real.dtype)[:, : out.shape[1]]


def _fill_knots(
    indices: NDArray[np.int16],
    sums: NDArray[np.complex64],
    fraction: Floats,
    grid: Integers,
    out: Table,
) -> None:
    """The transforms skip the lines that hold no wave. After the first, a plane fits the cache."""
    lowest = indices.min(axis=0).astype(int)
    box = np.zeros((*(indices.max(axis=0) - lowest + 1), len(sums)), dtype=complex)
    box[tuple((indices - lowest).T)] = sums.T
    first, second, third = map(_Axis, lowest + fraction, box.shape, grid.tolist())
    planes = first.transformed(box, 0)
    for knot, rows in enumerate(np.split(out, len(first.places))):
        plane = planes[first.places[knot]] * first.phases[knot]
        plane = third.knots(second.knots(plane, 0), 1)
        _write_parts(plane.reshape(len(rows), -1), rows)


class _Axis:
    """From `count` waves, whose frequencies rise from the `lowest`, to the knots of an axis."""

    def __init__(self, lowest: float, count: int, size: int) -> None:
        knots = np.arange(-1, size + PADDING - 1)
        self.size = size
        self.gains = spline_gain((lowest + np.arange(count)) / size)
        self.places = knots % size
        self.phases = np.exp(2j * np.pi * lowest * knots / size)

    def transformed(self, waves: Complexes, axis: int) -> Complexes:
        """The knots within the cell, less their `phases`. It overwrites the `waves`."""
        from scipy import fft

        waves *= _along(self.gains, axis, waves.ndim)
        return np.asarray(fft.ifft(waves, self.size, axis, "forward", overwrite_x=True))

    def knots(self, waves: Complexes, axis: int) -> Complexes:
        values = self.transformed(waves, axis).take(self.places, axis=axis)
        values *= _along(self.phases, axis, waves.ndim)
        return values


def _along(values: NDArray[Any], axis: int, axes: int) -> NDArray[Any]:
    return values.reshape(-1, *[1] * (axes - 1 - axis))
