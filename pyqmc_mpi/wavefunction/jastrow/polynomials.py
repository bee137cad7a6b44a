"""Functions of a distance as polynomials in t = 1 / (1 + kappa r), which all vanish at infinity."""

import math

import numpy as np

from pyqmc_mpi.simd import FloatList, LaneList, Lanes, kernel, splat
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.distances import INVERSE, SCALED
from pyqmc_mpi.wavefunction.orbitals import horner


def cuspless_basis(degree: int, terms: int) -> Floats:
    """(terms, degree - 1): the coefficients of t^k in a basis of functions with no slope at r = 0.

    They are the Bernstein polynomials of `degree`, with the innermost two joined and the outermost
    left out. Each is a bump of height near 1, so a small step in a parameter is a small change.
    """
    bernstein = np.zeros((terms, degree + 1))
    for k in range(degree + 1):  # C(n, k) t^k (1 - t)^(n - k)
        for extra in range(degree - k + 1):
            weight = math.comb(degree, k) * math.comb(degree - k, extra)
            bernstein[k + extra, k] = (-1) ** extra * weight
    bernstein[:, degree - 1] += bernstein[:, degree]
    return bernstein[:, 1:degree]


@kernel
def radial_polynomial(
    coefficients: FloatList, terms: int, distance: LaneList, scale: float
) -> tuple[Lanes, Lanes, Lanes]:
    """u, u'/r and the Laplacian of u(r) = sum_k coefficients[k] t^k."""
    t = distance[SCALED]
    inverse = distance[INVERSE]
    value, first, half_second = horner(coefficients, terms, t)
    rate = -scale * (t * t)  # dt/dr
    slope = rate * inverse * first
    # u'' + 2 u'/r, in which 1/r - kappa t = t/r
    return value, slope, 2.0 * (rate * rate * half_second + t * slope)


@kernel
def add_powers(out: LaneList, first: int, terms: int, t: Lanes, weight: Lanes) -> None:
    """out[first + k] += weight t^k, for 0 < k < terms."""
    for k in range(1, terms):
        weight *= t
        out[first + k] += weight


@kernel
def add_power_energies(
    out: LaneList,
    first: int,
    terms: int,
    distance: LaneList,
    drift_dot_r: Lanes,
    scale: float,
    moving_particles: float,
) -> None:
    """out[first + k] -= (moving_particles lap / 2 + v.grad) t^k, for 0 < k < terms."""
    t = distance[SCALED]
    inverse = distance[INVERSE]
    along = drift_dot_r + moving_particles
    power = splat(scale) * t
    for k in range(1, terms):
        power *= t
        out[first + k] += (
            k * power * (along * inverse - 0.5 * moving_particles * (k + 1) * scale * t)
        )
