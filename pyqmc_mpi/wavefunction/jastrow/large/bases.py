"""Bases of polynomials in t that suit single precision.

In the plain powers of t, an optimised term has coefficients of 10^4 that cancel to about 1.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from pyqmc_mpi.simd import ListOf, Singles, TableOf, kernel, single, single_registers
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.distances import SCALED
from pyqmc_mpi.wavefunction.jastrow.factorized.tables import HEAVY
from pyqmc_mpi.wavefunction.jastrow.radial import (
    LAPLACIAN,
    SLOPE,
    VALUE,
    Radial,
    cutoff_function,
    from_derivatives_in_t,
    times,
)
from pyqmc_mpi.wavefunction.orbitals import horner

_BINOMIALS = np.array(
    [[math.comb(n, k) for k in range(HEAVY + 2)] for n in range(HEAVY + 2)], float
)


def centred(coefficients: Floats, least: float) -> Floats:
    """Those (..., powers) of Q, for u = t Q(x). x runs from -1 to 1 as t does from `least` to 1."""
    t = Polynomial([(1 + least) / 2, (1 - least) / 2])
    count = coefficients.shape[-1] - 1
    powers = np.array([np.pad((t**k).coef, (0, count - 1 - k)) for k in range(count)])
    return np.asarray(coefficients[..., 1:] @ powers)


@kernel
def centred_polynomial(
    coefficients: ListOf[Singles],
    terms: int,
    least: float,
    distance: ListOf[Singles],
    scale: Singles,
) -> Radial:
    """u, u'/r and the Laplacian of u, from so many `centred` coefficients."""
    t = distance[SCALED]
    stretch = 2.0 / (1.0 - least)
    q, first, half_second = horner(coefficients, terms, stretch * t + (1.0 - stretch))
    along = stretch * t
    half_curve = stretch * (first + along * half_second)
    return from_derivatives_in_t(t * q, q + along * first, half_curve, distance, scale)


def into_cumulative(count: int) -> Floats:
    """(count, count): row p - 1 has `radial_function` p in terms of the `cumulative_functions`."""
    t = np.linspace(0.1, 1, count)[:, None]
    p = np.arange(1, count + 1)
    k = np.arange(count + 2)
    bernstein = _BINOMIALS[count + 1, k] * t**k * (1 - t) ** (count + 1 - k)
    cumulative = bernstein @ (k[:, None] >= p)
    return np.asarray(np.linalg.solve(cumulative, t**p * (1 + p - p * t)).T)


@kernel
def cumulative_functions(
    t: Singles,
    square: Singles,
    count: int,
    scale: float,
    inverse_square_cutoff: float,
    a: TableOf[Singles],
) -> TableOf[Singles]:
    """Fill and give a[VALUE or SLOPE or LAPLACIAN, m], for the cutoff function times I_m.

    I_m is the sum of the Bernstein polynomials of degree `count` + 1, from number m + 1 on. With
    s = 1 - t = kappa r t, its derivative in t is a multiple of t^m s^(count - m).
    """
    s = 1.0 - t
    powers = single_registers(1, HEAVY)[0]
    powers[0] = 1.0
    for m in range(1, count):
        powers[m] = powers[m - 1] * t
    cutoff = cutoff_function(square, inverse_square_cutoff)
    steepness = -(count + 1) * scale * scale * (t * t * t)
    value = powers[count - 1] * (t * t)
    rest = single(1.0)
    for step in range(count):
        m = count - 1 - step
        product = powers[m] * rest
        value += _BINOMIALS[count + 1, m + 1] * product * (t * s)
        slope = _BINOMIALS[count, m] * product * steepness
        function = value, slope, slope * ((count + 2) * t - m)
        a[VALUE, m], a[SLOPE, m], a[LAPLACIAN, m] = times(function, cutoff, square)
        rest *= s
    return a
