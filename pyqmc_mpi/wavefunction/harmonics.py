"""Real solid harmonics and their gradients, by recurrence.

With C_lm + i S_lm = r^l P_l^m(cos theta) e^(i m phi) / (l + m)!, each derivative of a harmonic is
half the sum or difference of two harmonics of the level below, and Euler's theorem, l f = r.grad f,
then gives its value.
"""

import math
from typing import Any

import numpy as np

from pyqmc_mpi.simd import Bundle, LaneList, Lanes, Vector, VectorList, dot, kernel, vector, zeros
from pyqmc_mpi.system import Integers

HIGHEST_MOMENTUM = 6
_LEVEL = 2 * (HIGHEST_MOMENTUM + 2)  # room for zeros at m > l, which the recurrence reads
_CENTRE = (HIGHEST_MOMENTUM + 1) * _LEVEL + 1  # odd, so that centres do not share sets of the cache


class Harmonics(Bundle):
    """C_lm at `place(centre, l, m)` and S_lm at `place(centre, l, -m)`."""

    value: LaneList
    gradient: VectorList


def place(centre: int, momentum: int, m: int) -> int:
    return centre * _CENTRE + momentum * _LEVEL + 2 * abs(m) + (m < 0)


@kernel
def place_in_level(momentum: int, number: int) -> int:
    """That at centre 0 of one of the 2 l + 1 harmonics: C_l0, C_l1, S_l1, C_l2, and so on."""
    return momentum * _LEVEL + number + (number > 0)


def number_in_level(places: Integers) -> Integers:
    """The reverse, at any centre."""
    return np.maximum(places % _CENTRE % _LEVEL - 1, 0)


def quantum_numbers(index: int) -> tuple[int, int]:
    """l and |m| of the harmonic at a `place`."""
    momentum, within_level = divmod(int(index) % _CENTRE, _LEVEL)
    return momentum, within_level // 2


def normalisation(momentum: int, m: int) -> float:
    """r^l Y_lm, with Y_lm orthonormal, divided by the harmonic that is stored."""
    factorials = math.factorial(momentum - abs(m)) * math.factorial(momentum + abs(m))
    return math.sqrt((2 * momentum + 1) / (4 * math.pi) * factorials * (2 if m else 1))


def zero_harmonics(centres: int) -> Harmonics:
    """For `fill_harmonics_along`."""
    size = centres * _CENTRE
    return Harmonics(value=zeros(Lanes, size), gradient=zeros(Vector, size))


def new_harmonics(centres: int) -> Harmonics:
    """For `fill_harmonics`."""
    return Harmonics(**harmonic_tables(centres, Lanes, Vector))


def harmonic_tables(centres: int, lanes: Any, vectors: Any) -> dict[str, Any]:
    """Its fields, in the precision of the two types."""
    value = zeros(lanes, centres * _CENTRE)
    gradient = zeros(vectors, centres * _CENTRE)
    value[place(0, 0, 0) :: _CENTRE] = gradient[place(0, 1, 0) :: _CENTRE, 2] = 1.0
    gradient[place(0, 1, 1) :: _CENTRE, 0] = gradient[place(0, 1, -1) :: _CENTRE, 1] = 0.5
    return {"value": value, "gradient": gradient}


@kernel
def fill_harmonics(
    harmonics: Harmonics, centre: int, r: Vector, highest: int, gradients: bool
) -> None:
    """All of a centre's harmonics up to l = `highest`, at r from it."""
    f = harmonics.value
    first = centre * _CENTRE
    f[first + _LEVEL] = r.z
    f[first + _LEVEL + 2] = 0.5 * r.x
    f[first + _LEVEL + 3] = 0.5 * r.y
    # The common levels are called with a constant, so that their loops unroll.
    if highest >= 2:
        _fill_level(harmonics, first, 2, r, gradients)
    if highest >= 3:
        _fill_level(harmonics, first, 3, r, gradients)
    for level in range(4, highest + 1):
        _fill_level(harmonics, first, level, r, gradients)


@kernel
def fill_harmonics_along(along: Harmonics, centre: int, r: Vector, p: Vector, highest: int) -> None:
    """The same for their derivatives p . grad, which obey the same recurrence at degree l - 1."""
    first = centre * _CENTRE
    fill_harmonics(along, centre, p, 1, False)
    for level in range(2, highest + 1):
        _fill_level(along, first, level, (level / (level - 1)) * r, True)


@kernel
def _fill_level(harmonics: Harmonics, first: int, level: int, r: Vector, gradients: bool) -> None:
    f = harmonics.value
    euler = (1.0 / level) * r
    below = first + (level - 1) * _LEVEL
    axial = vector(-f[below + 2], -f[below + 3], f[below])
    _store(harmonics, below + _LEVEL, axial, euler, gradients)
    for m in range(1, level + 1):
        k = below + 2 * m
        c_less = f[k - 2]
        s_less = f[k - 1]
        c_more = f[k + 2]
        s_more = f[k + 3]
        cosine = vector(0.5 * (c_less - c_more), -0.5 * (s_less + s_more), f[k])
        sine = vector(0.5 * (s_less - s_more), 0.5 * (c_less + c_more), f[k + 1])
        _store(harmonics, k + _LEVEL, cosine, euler, gradients)
        _store(harmonics, k + _LEVEL + 1, sine, euler, gradients)


@kernel
def _store(harmonics: Harmonics, k: int, gradient: Vector, euler: Vector, gradients: bool) -> None:
    harmonics.value[k] = dot(euler, gradient)
    if gradients:
        harmonics.gradient[k] = gradient
