"""Elementary functions and vector geometry on lanes, accurate to a few units in the last place."""

import math
from collections.abc import Callable

import numpy as np

from pyqmc_mpi.simd.annotations import Lanes, Singles, Vector
from pyqmc_mpi.simd.compiler import kernel
from pyqmc_mpi.simd.intrinsics import INTEGER_SHIFT, SINGLE_SHIFT
from pyqmc_mpi.simd.primitives import (
    biased_exponent,
    dot,
    maximum,
    minimum,
    nearest_integer,
    polynomial,
    sqrt,
    times_power_of_two,
    vector,
    where,
)

_LN2_HEAD = 0.6931471803691238
_LN2_TAIL = 1.9082149292705877e-10
_LOG2_E = 1 / math.log(2)
_SQRT2 = math.sqrt(2)
_EXP = tuple(1 / math.factorial(k) for k in range(13))
_ATANH = tuple(2 / (2 * k + 1) for k in range(11))
_SIN = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))
_COS = tuple((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(11))
_ERFC_END = 8.0  # erfc is 1e-29 here, and is taken as constant beyond
_ERFC_PIVOT = 3.0
_ERFC_STRETCH = 2 * (_ERFC_END + _ERFC_PIVOT) / _ERFC_END


def interpolant(function: Callable[[float], float], degree: int) -> tuple[float, ...]:
    """The powers' coefficients in a polynomial that is near the best for `function` on [-1, 1]."""
    series = np.polynomial.Chebyshev.interpolate(np.vectorize(function), degree)
    return tuple(np.polynomial.chebyshev.cheb2poly(series.coef).tolist())


def _scaled_erfc(node: float) -> float:
    """exp(x^2) erfc(x), where node = stretch x / (x + pivot) - 1 runs over [-1, 1]."""
    x = _ERFC_PIVOT * (node + 1) / (_ERFC_STRETCH - node - 1)
    return math.exp(x * x) * math.erfc(x)


_ERFC = interpolant(_scaled_erfc, 17)
_EXP2, _SINGLE_EXP2 = (
    tuple(c * 2**k for k, c in enumerate(interpolant(lambda x: 2 ** (x / 2), degree)))
    for degree in (10, 5)
)


@kernel
def exp2_in_range(x: Lanes) -> Lanes:
    """2^x for |x| <= 1000; meaningless beyond. Cheaper than e^x where x can be scaled for free."""
    shifted = x + INTEGER_SHIFT
    return times_power_of_two(polynomial(x - (shifted - INTEGER_SHIFT), _EXP2), shifted)


@kernel
def single_exp2(x: Singles) -> Singles:
    """The same in single precision, to 2e-7, for |x| <= 120."""
    shifted = x + SINGLE_SHIFT
    return times_power_of_two(polynomial(x - (shifted - SINGLE_SHIFT), _SINGLE_EXP2), shifted)


@kernel
def exp(x: Lanes) -> Lanes:
    """e^x with x held to [-300, 300], which keeps products clear of slow subnormal numbers."""
    x = minimum(300.0, maximum(-300.0, x))
    shifted = x * _LOG2_E + INTEGER_SHIFT
    k = shifted - INTEGER_SHIFT  # the product below passes a NaN on
    return polynomial(x - k * _LN2_HEAD - k * _LN2_TAIL, _EXP) * times_power_of_two(1.0, shifted)


@kernel
def log(x: Lanes) -> Lanes:
    """ln x for 1e-300 < x < 1e300."""
    k = biased_exponent(x * _SQRT2) - 1023.0
    mantissa = x * times_power_of_two(1.0, INTEGER_SHIFT - k)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return s * polynomial(s * s, _ATANH) + k * _LN2_TAIL + k * _LN2_HEAD


@kernel
def sincos_turns(turns: Lanes) -> tuple[Lanes, Lanes]:
    """The sine and cosine of 2 pi `turns`."""
    x = turns - nearest_integer(turns)
    half_sine = x * polynomial(x * x, _SIN)
    half_cosine = polynomial(x * x, _COS)
    return 2.0 * half_sine * half_cosine, 1.0 - 2.0 * half_sine * half_sine


@kernel
def erfc(x: Lanes) -> Lanes:
    size = minimum(abs(x), _ERFC_END)
    node = _ERFC_STRETCH * size / (size + _ERFC_PIVOT) - 1.0
    tail = exp(-size * size) * polynomial(node, _ERFC)
    return where(x < 0.0, 2.0 - tail, tail)


@kernel
def norm(v: Vector) -> Lanes:
    """|v|, never below 1e-30, so that coinciding particles give large numbers and no NaN."""
    return sqrt(dot(v, v) + 1e-60)


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@kernel
def uniform_direction(u1: Lanes, u2: Lanes) -> Vector:
    """A uniformly random unit vector, from two uniform numbers."""
    z = 2.0 * u1 - 1.0
    width = sqrt(1.0 - z * z)
    sine, cosine = sincos_turns(u2)
    return vector(width * cosine, width * sine, z)


@kernel
def perpendicular(axis: Vector) -> Vector:
    """Some unit vector at right angles to the unit vector `axis`."""
    other = where(abs(axis.z) < 0.7, vector(-axis.y, axis.x, 0.0), vector(0.0, -axis.z, axis.y))
    return other / norm(other)
