"""Functions of a distance as polynomials in t = 1 / (1 + kappa r), which all vanish at infinity."""

import math

import numpy as np

from pyqmc_mpi.simd import FloatList, LaneList, Lanes, kernel, splat
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.distances import INVERSE, SCALED
from pyqmc_mpi.wavefunction.orbitals import horner


def flat_shapes(degree: int, terms: int) -> Floats:
    """(terms, degree - 1): the coefficients of t^k in a basis of functions with no slope at r = 0.

    They are the Bernstein polynomials of `degree`, with the innermost two joined and the outermost
    left out. Each is a bump of height near 1, so a small step in a parameter is a small change.
    """
    bumps = np.zeros((terms, degree + 1))
    for k in range(degree + 1):  # C(n, k) t^k (1 - t)^(n - k)
        for extra in range(degree - k + 1):
            weight = math.comb(degree, k) * math.comb(degree - k, extra)
            bumps[k + extra, k] = (-1) ** extra * weight
    bumps[:, degree - 1] += bumps[:, degree]
    return bumps[:, 1:degree]


@kernel
def radial_polynomial(
    coefficients: FloatList, terms: int, distance: LaneList, scale: float
) -> tuple[Lanes, Lanes, Lanes]:
    """u, u'/r and the Laplacian of u(r) = sum_k coefficients[k] t^k."""
    t, inverse = distance[SCALED], distance[INVERSE]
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
    push: Lanes,
    scale: float,
    movers: float,
) -> None:
    """out[first + k] -= (movers lap / 2 + v.grad) t^k, for 0 < k < terms. `push` is v.r."""
    t, inverse = distance[SCALED], distance[INVERSE]
    along, power = push + movers, splat(scale) * t
    for k in range(1, terms):
        power *= t
        out[first + k] += k * power * (along * inverse - 0.5 * movers * (k + 1) * scale * t)
