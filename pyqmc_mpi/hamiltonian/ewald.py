"""The Coulomb energy in a cell. The electrons and the nuclei each have a uniform background.

E = sum_{i<j} erfc(alpha r_ij) / r_ij + sum_G w_G |rho_G|^2 + constant. The first sum ends at the
radius R of the Wigner-Seitz cell, so that one image does, and the second at G = 2 alpha^2 R. Both
then lose terms of the size exp(-alpha^2 R^2), whose mean for uniform electrons is in the constant.
"""

import math
from typing import Any

import numpy as np

from pyqmc_mpi.hamiltonian.coulomb import Coulomb, coulomb_fields
from pyqmc_mpi.simd import (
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
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.cell import ewald_constant, ewald_weights
from pyqmc_mpi.wavefunction.distances import INVERSE
from pyqmc_mpi.wavefunction.periodic.waves import Phase, first_power, times
from pyqmc_mpi.wavefunction.psi import Psi

SHARPNESS = 3.25  # alpha R


class Ewald(Coulomb):
    """The waves lie on lines (n1, n2, -m..m) of the reciprocal lattice."""

    alpha: float
    least_inverse: float  # 1 / R
    constant: float
    nuclear_constant: float
    duals: VectorList
    lines: IntTable  # (lines, 3): n1 >= 0, n2 and m
    weights: FloatCube  # (lines, n3 >= 0, 6): w_G and -2 w_G rho_G of the nuclei, at +n3 and -n3
    cosines: LaneCube  # (axis, n >= 0, electron): of n b.r
    sines: LaneCube
    line_cosines: LaneList  # per electron: of (n1 b1 + n2 b2).r
    line_sines: LaneList

    @method
    def energies(self) -> tuple[Lanes, Lanes]:
        """The first holds each electron's energy with its own images too."""
        _fill_powers(self)
        repulsion, attraction = self.short_range()
        for line in range(len(self.lines)):
            _fill_line(self, line)
            for n in range(self.lines[line, 2] + 1):
                above, below = _densities(self, n)
                w = self.weights[line, n]
                repulsion += w[0] * _square(above) + w[3] * _square(below)
                attraction += w[1] * above[0] + w[2] * above[1] + w[4] * below[0] + w[5] * below[1]
        return repulsion, attraction

    @method
    def short_range(self) -> tuple[Lanes, Lanes]:
        """The first sum, with the constants."""
        repulsion = splat(self.constant)
        attraction = splat(self.nuclear_constant)
        for e in range(len(self.line_cosines)):
            for other in range(e):
                repulsion += _screened(self, self.to_electrons.table[e, other, INVERSE])
            for n in range(len(self.charges)):
                attraction -= self.charges[n] * _screened(self, self.to_nuclei.table[e, n, INVERSE])
        return repulsion, attraction


@kernel
def _screened(ewald: Ewald, inverse: Lanes) -> Lanes:
    return where(inverse > ewald.least_inverse, erfc(ewald.alpha / inverse) * inverse, 0.0)


@kernel
def _square(density: Phase) -> Lanes:
    return density[0] * density[0] + density[1] * density[1]


@kernel
def _fill_powers(ewald: Ewald) -> None:
    for axis in range(3):
        for e in range(len(ewald.line_cosines)):
            first = first_power(ewald.duals[axis], ewald.to_electrons.particles[e])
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
def _densities(ewald: Ewald, n: int) -> tuple[Phase, Phase]:
    """rho_G on the present line at n3 = n and -n, which share four sums over the electrons."""
    cosines = ewald.cosines[2, n]
    sines = ewald.sines[2, n]
    cc = ss = cs = sc = splat(0.0)
    for e in range(len(cosines)):
        cc += ewald.line_cosines[e] * cosines[e]
        ss += ewald.line_sines[e] * sines[e]
        cs += ewald.line_cosines[e] * sines[e]
        sc += ewald.line_sines[e] * cosines[e]
    return (cc - ss, sc + cs), (cc + ss, sc - cs)


def build_ewald(system: System, psi: Psi, sharpness: float = SHARPNESS) -> Ewald:
    return Ewald(**ewald_fields(system, psi, sharpness))


def ewald_fields(system: System, psi: Psi, sharpness: float) -> dict[str, Any]:
    cell = system.cell
    electrons = system.electrons
    alpha = sharpness / cell.radius
    indices = cell.waves_within(2 * alpha * sharpness)
    lines, weights = _by_line(
        indices, _weights(system, cell.volume, alpha, indices @ cell.reciprocal)
    )
    powers = int(abs(indices).max()) + 1
    real_tail, reciprocal_tail = _tails(cell.volume, alpha, sharpness)
    tails = electrons * ((electrons - 1) / 2 * real_tail + reciprocal_tail)
    background = np.pi / (cell.volume * alpha**2)
    return coulomb_fields(system, psi) | {
        "alpha": alpha,
        "least_inverse": 1 / cell.radius,
        "constant": ewald_constant(cell.volume, alpha, np.ones(electrons)) + tails,
        "nuclear_constant": float(electrons * system.charges.sum() * (background - real_tail)),
        "duals": in_every_lane(Vector, cell.reciprocal / (2 * np.pi)),
        "lines": lines,
        "weights": weights,
        "cosines": zeros(Lanes, 3, powers, electrons),
        "sines": zeros(Lanes, 3, powers, electrons),
        "line_cosines": zeros(Lanes, electrons),
        "line_sines": zeros(Lanes, electrons),
    }


def _weights(system: System, volume: float, alpha: float, waves: Floats) -> Floats:
    """(waves, 3): w_G, and the two parts of -2 w_G rho_G of the nuclei."""
    weights = ewald_weights(volume, alpha, waves)
    nuclear = -2 * weights * (np.exp(1j * waves @ system.positions.T) @ system.charges)
    return np.column_stack([weights, nuclear.real, nuclear.imag])


def _by_line(indices: Integers, weights: Floats) -> tuple[Integers, Floats]:
    """The kernel's `lines` and `weights`."""
    planar, line = np.unique(indices[:, :2], axis=0, return_inverse=True)
    heights = abs(indices[:, 2])
    table = np.zeros((len(planar), heights.max() + 1, 2, 3))
    table[line.ravel(), heights, (indices[:, 2] < 0).astype(int)] = weights
    highest = np.zeros(len(planar), dtype=np.int64)
    np.maximum.at(highest, line.ravel(), heights)
    return np.column_stack([planar, highest]), table.reshape(len(planar), -1, 6)


def _tails(volume: float, alpha: float, sharpness: float) -> tuple[float, float]:
    """The integrals of the two sums beyond their ends: for a uniform pair, and for one electron."""
    tail = math.erfc(sharpness)
    gaussian = math.exp(-(sharpness**2)) / math.sqrt(math.pi)
    moment = (0.25 - sharpness**2 / 2) * tail + sharpness * gaussian / 2  # of x erfc(x)
    return 4 * math.pi / (volume * alpha**2) * moment, alpha / math.sqrt(math.pi) * tail
