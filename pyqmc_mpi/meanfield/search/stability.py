"""Whether a stationary determinant is a minimum, and the way down where it is not."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.meanfield.search.descent import minimum
from pyqmc_mpi.meanfield.search.mean_field import MeanField, Point
from pyqmc_mpi.system import Floats

Admissible = Callable[[Point], bool]
"""Whether a determinant is of the kind that the search is for."""

SIGNIFICANT = 1e-6
"""In hartree. A smaller fall in energy is no reason to change the orbitals."""

_FINITE_STEP = 1e-4
_UNSTABLE = -2e-3
_FEWEST_ITERATIONS = 6
_MOST_ITERATIONS = 40
_MOST_INSTABILITIES = 12


class Mode(NamedTuple):
    """A unit vector of rotation angles, and the curvature along it.

    `stiffness` is that curvature over its estimate from the orbital energies alone: 1 for
    electrons that do not interact, and negative at a saddle point.
    """

    stiffness: float
    angles: Floats


def stable(field: MeanField, point: Point, admissible: Admissible) -> Point:
    """Follow instabilities downhill until a minimum is reached. Returns `point` if it is one."""
    for _ in range(_MOST_INSTABILITIES):
        canonical = point.canonical()
        mode = softest_mode(field, canonical)
        if mode.stiffness > _UNSTABLE:
            break
        lower = minimum(field, _downhill(field, canonical, mode.angles))
        if lower.energy > point.energy - SIGNIFICANT or not admissible(lower):
            break
        point = lower
    return point


def without_constraints(point: Point) -> Point:
    """The same determinant, free to break spin and spatial symmetry."""
    return replace(point, determinant=point.determinant.unrestricted().without_symmetry())


def softest_mode(field: MeanField, point: Point, threshold: float = _UNSTABLE) -> Mode:
    """The lowest eigenvector of the orbital Hessian, scaled by its estimated diagonal.

    The scaling keeps the signs of the eigenvalues and narrows their range, so Lanczos's method
    needs few Fock builds. It stops early once the eigenvalue is clearly above `threshold`.
    """
    scale = 1 / np.sqrt(point.curvature)
    if scale.size == 0:
        return Mode(1.0, scale)
    vectors = []
    products = []
    residual = _first_vector(point, scale)
    for count in range(1, _MOST_ITERATIONS + 1):
        vectors.append(residual / np.linalg.norm(residual))
        products.append(scale * _hessian_product(field, point, scale * vectors[-1]))
        basis = np.array(vectors)
        projected = basis @ np.transpose(products)
        values, eigenvectors = np.linalg.eigh((projected + projected.T) / 2)
        lowest = eigenvectors[:, 0] @ basis
        residual = eigenvectors[:, 0] @ np.array(products) - values[0] * lowest
        residual -= basis.T @ (basis @ residual)
        error = np.linalg.norm(residual)
        converged = error < max(abs(values[0] - threshold) / 4, 5e-3)
        if error < 1e-6 or (converged and count >= _FEWEST_ITERATIONS):
            break
    return Mode(float(values[0]), scale * lowest / np.linalg.norm(scale * lowest))


def _first_vector(point: Point, scale: Floats) -> Floats:
    """Fixed random numbers, which reach every irrep, weighted towards the frontier orbitals."""
    vector = np.random.default_rng(0).normal(size=len(scale)) * scale**4
    orbitals = point.determinant.orbitals
    occupied = point.determinant.occupied
    if len(orbitals) == 2 and np.array_equal(*occupied) and np.array_equal(*orbitals):
        # Of a closed shell's modes, those that turn the two spins oppositely are the softer.
        half = len(vector) // 2
        vector[half:] = -vector[:half]
    return np.asarray(vector)


def _hessian_product(field: MeanField, point: Point, angles: Floats) -> Floats:
    step = _FINITE_STEP / np.linalg.norm(angles)
    moved = field.at(point.determinant.rotated(step * angles))
    return np.asarray((moved.gradient - point.gradient) / step)


def _downhill(field: MeanField, point: Point, angles: Floats) -> Point:
    """The lowest point along a mode, from steps that double while the energy falls."""
    direction = -angles if angles @ point.gradient > 0 else angles
    best = field.at(point.determinant.rotated(0.05 * direction))
    for length in (0.1, 0.2, 0.4, 0.8, 1.6):
        trial = field.at(point.determinant.rotated(length * direction))
        if trial.energy > best.energy:
            break
        best = trial
    return best
