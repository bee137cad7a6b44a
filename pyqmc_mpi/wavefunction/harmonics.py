"""Real solid harmonics and their gradients, by recurrence.

With C_lm + i S_lm = r^l P_l^m(cos theta) e^(i m phi) / (l + m)!, each derivative of a harmonic is
half the sum or difference of two harmonics of the level below, and Euler's theorem, l f = r.grad f,
then gives its value.
"""

import math

from pyqmc_mpi.simd import Bundle, LaneList, Lanes, Vector, VectorList, dot, kernel, vector, zeros

HIGHEST_MOMENTUM = 6
_LEVEL = 2 * (HIGHEST_MOMENTUM + 2)  # room for zeros at m > l, which the recurrence reads


class Harmonics(Bundle):
    """C_lm at `place(l, m)` and S_lm at `place(l, -m)`."""

    value: LaneList
    gradient: VectorList


def place(momentum: int, m: int) -> int:
    return momentum * _LEVEL + 2 * abs(m) + (m < 0)


def normalisation(momentum: int, m: int) -> float:
    """r^l Y_lm, with Y_lm orthonormal, divided by the harmonic that is stored."""
    factorials = math.factorial(momentum - abs(m)) * math.factorial(momentum + abs(m))
    return math.sqrt((2 * momentum + 1) / (4 * math.pi) * factorials * (2 if m else 1))


def new_harmonics() -> Harmonics:
    size = (HIGHEST_MOMENTUM + 1) * _LEVEL
    harmonics = Harmonics(value=zeros(Lanes, size), gradient=zeros(Vector, size))
    harmonics.value[place(0, 0)] = 1.0
    harmonics.gradient[place(1, 0), 2] = 1.0
    harmonics.gradient[place(1, 1), 0] = harmonics.gradient[place(1, -1), 1] = 0.5
    return harmonics


@kernel
def fill_harmonics(harmonics: Harmonics, r: Vector, highest: int, gradients: bool) -> None:
    """All harmonics up to l = `highest` at r."""
    f = harmonics.value
    f[_LEVEL], f[_LEVEL + 2], f[_LEVEL + 3] = r.z, 0.5 * r.x, 0.5 * r.y
    for level in range(2, highest + 1):
        euler = (1.0 / level) * r
        below = (level - 1) * _LEVEL
        axial = vector(-f[below + 2], -f[below + 3], f[below])
        _store(harmonics, below + _LEVEL, axial, euler, gradients)
        for m in range(1, level + 1):
            k = below + 2 * m
            c_less, s_less, c_more, s_more = f[k - 2], f[k - 1], f[k + 2], f[k + 3]
            cosine = vector(0.5 * (c_less - c_more), -0.5 * (s_less + s_more), f[k])
            sine = vector(0.5 * (s_less - s_more), 0.5 * (c_less + c_more), f[k + 1])
            _store(harmonics, k + _LEVEL, cosine, euler, gradients)
            _store(harmonics, k + _LEVEL + 1, sine, euler, gradients)


@kernel
def _store(harmonics: Harmonics, k: int, gradient: Vector, euler: Vector, gradients: bool) -> None:
    harmonics.value[k] = dot(euler, gradient)
    if gradients:
        harmonics.gradient[k] = gradient
