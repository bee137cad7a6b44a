"""Contracted Gaussians as programs write them, and their conversion into Shells."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import gamma, pi, sqrt

import numpy as np

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.polynomials import cartesian_to_harmonic, momenta
from pyqmc_mpi.wavefunction.shell import Shell

HIGHEST_MOMENTUM = 4
POWERS = range(-2, 5)  # of r, in the terms of a pseudopotential
_ROUNDING_NOISE = 1e-12
# A spherical calculation printed in Cartesians leaves about this much in the extra functions.
_PRINTING_NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class Contraction:
    """sum_k c_k exp(-a_k r^2), with no other factor, times each angular function in turn.

    Those are r^l Y_lm for m = -l..l as in Shell or, if `cartesian`, the bare monomials of degree
    l in alphabetical order.
    """

    atom: int
    momentum: int
    cartesian: bool
    exponents: Floats
    coefficients: Floats

    @property
    def size(self) -> int:
        degree = self.momentum
        return (degree + 1) * (degree + 2) // 2 if self.cartesian else 2 * degree + 1


def to_shells(
    contractions: Sequence[Contraction], orbitals: Floats
) -> tuple[tuple[Shell, ...], Floats]:
    """Normalised Shells, and `orbitals` (sets, functions, orbitals) expressed in them."""
    shells = []
    blocks = []
    start = 0
    for contraction in contractions:
        rows = orbitals[:, start : start + contraction.size]
        start += contraction.size
        for shell, block in _split(contraction, rows):
            if shell.power == 0 or np.abs(block).max() > _PRINTING_NOISE:
                shells.append(shell)
                blocks.append(block)
    result = np.concatenate(blocks, axis=1)
    return tuple(shells), np.where(np.abs(result) < _ROUNDING_NOISE, 0.0, result)


def libcint_contractions(bas: Integers, env: Floats, cartesian: bool) -> list[Contraction]:
    """The basis in PySCF's arrays `_bas` and `_env`, in the order of its functions."""
    contractions = []
    for atom, momentum, primitives, count, _, exponents, first in bas[:, :7].tolist():
        table = env[first : first + primitives * count].reshape(count, primitives)
        # Its p functions are always x, y, z, and its Cartesian s and p include the factor of Y_lm.
        monomial = momentum == 1 or (cartesian and momentum > 1)
        factor = libcint_factor(momentum) if monomial else 1.0
        contractions += [
            Contraction(atom, momentum, monomial, env[exponents:][:primitives], factor * row)
            for row in table
        ]
    return contractions


def libcint_factor(degree: int) -> float:
    """The constant that PySCF's integral library puts before a Cartesian function."""
    return sqrt((2 * degree + 1) / (4 * pi)) if degree < 2 else 1.0


def _split(contraction: Contraction, rows: Floats) -> list[tuple[Shell, Floats]]:
    degree = contraction.momentum
    used = contraction.coefficients != 0
    exponents = contraction.exponents[used]
    coefficients = contraction.coefficients[used]
    norm = radial_norm(degree, exponents, coefficients)
    if contraction.cartesian:
        rows = cartesian_to_harmonic(degree) @ rows
    parts = []
    start = 0
    for momentum in momenta(degree) if contraction.cartesian else [degree]:
        shell = Shell(contraction.atom, momentum, degree - momentum, exponents, coefficients / norm)
        parts.append((shell, norm * rows[:, start : start + shell.size]))
        start += shell.size
    return parts


def radial_norm(degree: int, exponents: Floats, coefficients: Floats) -> float:
    """The square root of the integral of (r^degree sum_k c_k exp(-a_k r^2))^2 r^2 dr."""
    overlap = gamma(degree + 1.5) / (2 * np.add.outer(exponents, exponents) ** (degree + 1.5))
    return sqrt(coefficients @ overlap @ coefficients)
