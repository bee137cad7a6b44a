"""The conventions in which programs write Molden files, and which of them a file follows.

A file does not name its conventions, and programs combine them freely. Each combination is tried,
and the right one shows in that it makes the orbitals orthonormal.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from math import pi, prod, sqrt

import numpy as np

from pyqmc_mpi.formats.orbitals.content import (
    OCCUPIED_TOLERANCE,
    VIRTUAL_TOLERANCE,
    OrbitalFile,
    check_numbers,
)
from pyqmc_mpi.meanfield.basis.gaussians import Contraction, radial_norm
from pyqmc_mpi.meanfield.basis.mole import mole_of_contractions, overlap_of
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.polynomials import monomials

_Scale = Callable[[int], Floats | float]
# Rounding can favour a wrong dialect slightly, so the earlier of two that are this close is taken.
_CLOSE_FACTOR = 2.0
_EXACT = 1e-5  # As a share of the tolerance: no other dialect needs to be tried.


def in_standard_dialect(content: OrbitalFile) -> OrbitalFile:
    """`content`, which was read as if it followed the standard, with its dialect undone."""
    check_numbers(content)
    readings: list[tuple[float, list[Contraction], Floats]] = []
    for basis, overlap, scale in _dialects(content):
        error = _orthonormality_error(content, scale[:, None] * overlap * scale)
        readings.append((error, basis, scale))
        if error < _EXACT:
            break
    least = min(error for error, _, _ in readings)
    limit = min(_CLOSE_FACTOR * least, 1.0) if least <= 1 else _CLOSE_FACTOR * least
    _, basis, scale = next((entry for entry in readings if entry[0] <= limit), readings[0])
    orbitals = [scale[:, None] * coefficients for coefficients in content.orbitals]
    return replace(content, contractions=basis, orbitals=orbitals)


def _dialects(content: OrbitalFile) -> Iterator[tuple[list[Contraction], Floats, Floats]]:
    """A basis, its overlap matrix, and the factor (functions,) on each orbital coefficient."""
    for bare in (False, True):
        basis = [_of_bare_primitives(c) if bare else c for c in content.contractions]
        overlap = overlap_of(*mole_of_contractions(content.atoms, basis))
        tried = set()
        for (spherical, orca_signs), normalise, cartesian in product(
            _spherical_conventions(bare), (False, True), _CARTESIAN_SCALES
        ):
            parts = [
                (cartesian(c.momentum) if c.cartesian else spherical(c.momentum))
                * _signs(c, orca_signs)
                / (_norm(c) if normalise else 1.0)
                for c in basis
            ]
            scale = np.concatenate(parts)
            if (key := scale.round(9).tobytes()) not in tried:
                tried.add(key)
                yield basis, overlap, scale


def _spherical_conventions(bare: bool) -> list[tuple[_Scale, bool]]:
    """Each scale, with and without ORCA's signs.

    An atom's orbitals are orthonormal with either sign, so known programs' conventions come first.
    """
    orca = (_orca_norm, True)
    early_psi4 = (_axial_norm, False)
    known: list[tuple[_Scale, bool]] = [orca, early_psi4] if bare else [(_unit_norm, False)]
    return [*known, *product((_unit_norm, _orca_norm, _axial_norm), (False, True))]


def _orthonormality_error(content: OrbitalFile, overlap: Floats) -> float:
    """The orbitals' departure from orthonormality, as a share of what the checks allow."""
    assert content.occupations is not None
    errors = []
    for orbitals, numbers in zip(content.orbitals, content.occupations, strict=True):
        occupied = np.abs(numbers - 1.5) < 1
        # Virtual orbitals that have lost functions say nothing about the dialect.
        tested = occupied if content.lacks_high_momenta else orbitals.any(axis=0)
        columns = orbitals[:, tested]
        error = np.abs(columns.T @ overlap @ columns - np.eye(tested.sum()))
        among_occupied = error[np.ix_(occupied[tested], occupied[tested])]
        errors.append(among_occupied.max(initial=0) / OCCUPIED_TOLERANCE)
        errors.append(error.max(initial=0) / VIRTUAL_TOLERANCE)
    return float(max(errors))


def _of_bare_primitives(contraction: Contraction) -> Contraction:
    """ORCA and early Psi4 include (2a/pi)^(3/4) (4a)^(l/2) in each primitive's coefficient."""
    exponents = contraction.exponents
    included = (2 * exponents / pi) ** 0.75 * (4 * exponents) ** (contraction.momentum / 2)
    return replace(contraction, coefficients=contraction.coefficients / included)


def _norm(contraction: Contraction) -> float:
    """Molden itself normalises contractions, so CFOUR and others do not."""
    return radial_norm(contraction.momentum, contraction.exponents, contraction.coefficients)


def _signs(contraction: Contraction, orca: bool) -> Floats:
    """ORCA's spherical functions with |m| = 3 and 4 have the opposite sign."""
    if contraction.cartesian or not orca:
        return np.ones(contraction.size)
    orders = np.abs(np.arange(-contraction.momentum, contraction.momentum + 1))
    return np.where(np.isin(orders, (3, 4)), -1.0, 1.0)


def _odd_double_factorial(n: int) -> int:
    """(2n - 1)!!"""
    return prod(range(1, 2 * n, 2))


def _monomial_norms(degree: int) -> Floats:
    """(monomials,): sqrt((2a-1)!! (2b-1)!! (2c-1)!!), the relative norm of x^a y^b z^c."""
    return np.sqrt([prod(map(_odd_double_factorial, powers)) for powers in monomials(degree)])


def _unit_norm(degree: int) -> float:
    """The standard's: every function is normalised."""
    return 1.0


def _orca_norm(degree: int) -> float:
    """That of xy, xyz and x^2 y z, which ORCA takes for its d, f and g functions."""
    return sqrt(3) if degree == 4 else 1.0


def _axial_norm(degree: int) -> float:
    """That of x^degree."""
    return sqrt(_odd_double_factorial(degree))


def _radial_only(degree: int) -> Floats | float:
    """Beyond p, PySCF's Cartesian functions have only their radial part normalised."""
    angular = sqrt(4 * pi / _odd_double_factorial(degree + 1))
    return angular * _monomial_norms(degree) if degree > 1 else 1.0


# The norms of the functions that a file's coefficients multiply, given the shell's degree.
_CARTESIAN_SCALES: tuple[_Scale, ...] = (
    _unit_norm,
    _axial_norm,  # Turbomole
    _monomial_norms,  # CFOUR
    lambda degree: _monomial_norms(degree) / _axial_norm(degree),  # Psi4 to 1.3
    _radial_only,
)
