"""Cartesian monomials as sums of real spherical harmonics."""

from functools import cache
from math import comb, factorial, pi, sqrt

import numpy as np

from pyqmc_mpi.system import Floats

Powers = tuple[int, int, int]


def monomials(degree: int) -> list[Powers]:
    """The powers of x, y and z in alphabetical order: xx, xy, xz, yy, yz, zz."""
    return [
        (a, b, degree - a - b) for a in range(degree, -1, -1) for b in range(degree - a, -1, -1)
    ]


def momenta(degree: int) -> range:
    """The angular momenta within a Cartesian shell, highest first."""
    return range(degree, -1, -2)


@cache
def harmonic_polynomials(momentum: int, power: int) -> Floats:
    """(monomials, 2l+1): r^power r^l Y_lm for m = -l..l, in monomials of degree l + power."""
    index = {powers: row for row, powers in enumerate(monomials(momentum + power))}
    table = np.zeros((len(index), 2 * momentum + 1))
    for m in range(-momentum, momentum + 1):
        for powers, value in _terms(momentum, m, power):
            table[index[powers], m + momentum] += value
    return table


@cache
def cartesian_to_harmonic(degree: int) -> Floats:
    """(functions, monomials): each monomial in the functions r^degree Y_lm, l in `momenta`."""
    blocks = [harmonic_polynomials(momentum, degree - momentum) for momentum in momenta(degree)]
    inverse = np.linalg.inv(np.hstack(blocks))
    return np.where(np.abs(inverse) < 1e-13, 0.0, inverse)


def _terms(momentum: int, m: int, power: int) -> list[tuple[Powers, float]]:
    """r^l Y_lm = N [Re or Im (x + iy)^|m|] sum_k p_k z^(l-|m|-2k) r^(2k), multiplied out.

    p_k are the coefficients of the |m|-th derivative of the Legendre polynomial P_l.
    """
    order = abs(m)
    ratio = factorial(momentum - order) / factorial(momentum + order)
    norm = sqrt((2 if m else 1) * (2 * momentum + 1) / (4 * pi) * ratio)
    legendre = np.polynomial.Legendre.basis(momentum).deriv(order)
    in_z = np.polynomial.legendre.leg2poly(legendre.coef)[::-2]
    terms = []
    first_power_of_y = 1 if m < 0 else 0  # Im has the odd powers of y, and Re the even ones.
    for j in range(first_power_of_y, order + 1, 2):
        planar = norm * comb(order, j) * (-1) ** (j // 2)
        for k, p in enumerate(in_z):
            for a, b, c in monomials(k + power // 2):
                count = comb(a + b + c, a) * comb(b + c, b)
                powers = (order - j + 2 * a, j + 2 * b, momentum - order - 2 * k + 2 * c)
                terms.append((powers, planar * float(p) * count))
    return terms


def solid_harmonics(momentum: int, points: Floats) -> Floats:
    """(points, 2l+1): r^l Y_lm."""
    powers = np.array([points**n for n in range(momentum + 1)])
    terms = [powers[a, :, 0] * powers[b, :, 1] * powers[c, :, 2] for a, b, c in monomials(momentum)]
    return np.asarray(np.transpose(terms) @ harmonic_polynomials(momentum, 0))
