"""The Coulomb energy of the electrons in a cell, with their images and a neutralising background.

E = sum_{i<j} erfc(alpha r_ij) / r_ij + sum_G w_G |rho_G|^2 + constant. The first sum ends at the
radius R of the Wigner-Seitz cell, so that one image does, and the second at G = 2 alpha^2 R. Both
then lose terms of the size exp(-alpha^2 R^2), whose mean for uniform electrons is in the constant.
"""

import math

import numpy as np

from pyqmc_mpi.cell import Cell, ewald_constant, ewald_weights
from pyqmc_mpi.simd import (
    Bundle,
    FloatCube,
    IntTable,
    LaneCube,
    LaneList,
    Lanes,
    Vector,
    VectorList,
    erfc,
    in_every_lane,
    kernel,
    method,
    splat,
    where,
    zeros,
)
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.distances import INVERSE, Distances
from pyqmc_mpi.wavefunction.periodic.waves import Phase, first_power, times

SHARPNESS = 3.25  # alpha R


class Ewald(Bundle):
    """The waves lie on lines (n1, n2, -m..m) of the reciprocal lattice."""

    distances: Distances
    alpha: float
    least_inverse: float  # 1 / R
    constant: float
    duals: VectorList
    lines: IntTable  # (lines, 3): n1 >= 0, n2 and m
    weights: FloatCube  # (lines, n3 >= 0, 2): w_G at +n3 and at -n3
    cosines: LaneCube  # (axis, n >= 0, electron): of n b.r
    sines: LaneCube
    line_cosines: LaneList  # per electron: of (n1 b1 + n2 b2).r
    line_sines: LaneList

    @method
    def energy(self) -> Lanes:
        _fill_powers(self)
        total = _short_range(self) + self.constant
        for line in range(len(self.lines)):
            _fill_line(self, line)
            for n in range(self.lines[line, 2] + 1):
                total += _pair_of_waves(self, line, n)
        return total


@kernel
def _short_range(ewald: Ewald) -> Lanes:
    total = splat(0.0)
    for e in range(len(ewald.line_cosines)):
        for other in range(e):
            inverse = ewald.distances.table[e, other, INVERSE]
            total += where(
                inverse > ewald.least_inverse, erfc(ewald.alpha / inverse) * inverse, 0.0
            )
    return total


@kernel
def _fill_powers(ewald: Ewald) -> None:
    for axis in range(3):
        for e in range(len(ewald.line_cosines)):
            first = first_power(ewald.duals[axis], ewald.distances.particles[e])
            power = splat(1.0), splat(0.0)
            for n in range(len(ewald.cosines[axis])):
                ewald.cosines[axis, n, e], ewald.sines[axis, n, e] = power
                power = times(power, first)


@kernel
def _power(ewald: Ewald, axis: int, n: int, e: int) -> Phase:
    sign = 1.0 if n >= 0 else -1.0
    return ewald.cosines[axis, abs(n), e], sign * ewald.sines[axis, abs(n), e]


@kernel
def _fill_line(ewald: Ewald, line: int) -> None:
    for e in range(len(ewald.line_cosines)):
        first = _power(ewald, 0, ewald.lines[line, 0], e)
        second = _power(ewald, 1, ewald.lines[line, 1], e)
        ewald.line_cosines[e], ewald.line_sines[e] = times(first, second)


@kernel
def _pair_of_waves(ewald: Ewald, line: int, n: int) -> Lanes:
    """w_G |rho_G|^2 at n3 = n and -n, which share four sums over the electrons."""
    cosines = ewald.cosines[2, n]
    sines = ewald.sines[2, n]
    cc = ss = cs = sc = splat(0.0)
    for e in range(len(cosines)):
        cc += ewald.line_cosines[e] * cosines[e]
        ss += ewald.line_sines[e] * sines[e]
        cs += ewald.line_cosines[e] * sines[e]
        sc += ewald.line_sines[e] * cosines[e]
    above = (cc - ss) * (cc - ss) + (sc + cs) * (sc + cs)
    below = (cc + ss) * (cc + ss) + (sc - cs) * (sc - cs)
    return ewald.weights[line, n, 0] * above + ewald.weights[line, n, 1] * below


def build_ewald(cell: Cell, distances: Distances, sharpness: float = SHARPNESS) -> Ewald:
    """`distances` are those between the electrons."""
    electrons = len(distances.particles)
    alpha = sharpness / cell.radius
    indices = cell.waves_within(2 * alpha * sharpness)
    lines, weights = _by_line(indices, ewald_weights(cell.volume, alpha, indices @ cell.reciprocal))
    powers = int(abs(indices).max()) + 1
    constant = ewald_constant(cell.volume, alpha, np.ones(electrons))
    return Ewald(
        distances=distances,
        alpha=alpha,
        least_inverse=1 / cell.radius,
        constant=constant + _mean_of_tails(electrons, cell.volume, alpha, sharpness),
        duals=in_every_lane(Vector, cell.reciprocal / (2 * np.pi)),
        lines=lines,
        weights=weights,
        cosines=zeros(Lanes, 3, powers, electrons),
        sines=zeros(Lanes, 3, powers, electrons),
        line_cosines=zeros(Lanes, electrons),
        line_sines=zeros(Lanes, electrons),
    )


def _by_line(indices: Integers, weights: Floats) -> tuple[Integers, Floats]:
    """The kernel's `lines` and `weights`."""
    planar, line = np.unique(indices[:, :2], axis=0, return_inverse=True)
    heights = abs(indices[:, 2])
    table = np.zeros((len(planar), heights.max() + 1, 2))
    table[line.ravel(), heights, (indices[:, 2] < 0).astype(int)] = weights
    highest = np.zeros(len(planar), dtype=np.int64)
    np.maximum.at(highest, line.ravel(), heights)
    return np.column_stack([planar, highest]), table


def _mean_of_tails(electrons: int, volume: float, alpha: float, sharpness: float) -> float:
    """The integrals of both sums beyond their ends, with uniform pairs and |rho_G|^2 = N."""
    tail = math.erfc(sharpness)
    gaussian = math.exp(-(sharpness**2)) / math.sqrt(math.pi)
    moment = (0.25 - sharpness**2 / 2) * tail + sharpness * gaussian / 2  # of x erfc(x)
    real = 2 * math.pi * electrons * (electrons - 1) / (volume * alpha**2) * moment
    return real + electrons * alpha / math.sqrt(math.pi) * tail
