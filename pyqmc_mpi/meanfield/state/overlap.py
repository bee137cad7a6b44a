"""The overlap matrix of an expansion's basis functions, and their images under rotations."""

from functools import cache

import numpy as np

from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.point_group import images
from pyqmc_mpi.wavefunction.polynomials import solid_harmonics
from pyqmc_mpi.wavefunction.shell import Shell

_POLAR_POINTS = 12
_RADIAL_STEP = 0.2


class Basis:
    """The functions of `shells`, with their `overlap` (functions, functions)."""

    def __init__(self, system: System, shells: tuple[Shell, ...], overlap: Floats) -> None:
        self.system = system
        self.shells = shells
        self.overlap = overlap
        ends = np.cumsum([shell.size for shell in shells]).tolist()
        self._rows = [slice(end - shell.size, end) for shell, end in zip(shells, ends, strict=True)]
        self._rows_of = {
            (shell.atom, _shape(shell)): rows
            for shell, rows in zip(shells, self._rows, strict=True)
        }

    def transformed(self, operation: Floats, orbitals: Floats) -> Floats:
        """phi(R^-1 r) for `orbitals` (functions, orbitals), with R about the centre of charge.

        A function whose image is not in the basis, as on a ghost atom, is left out.
        """
        targets = images(self.system, operation).tolist()
        momenta = {shell.momentum for shell in self.shells}
        matrices = {momentum: _harmonic_rotation(momentum, operation) for momentum in momenta}
        result = np.zeros_like(orbitals)
        for shell, rows in zip(self.shells, self._rows, strict=True):
            if image := self._rows_of.get((targets[shell.atom], _shape(shell))):
                result[image] += matrices[shell.momentum] @ orbitals[rows]
        return result

    def matrix(self, operation: Floats, orbitals: Floats) -> Floats:
        """(orbitals, orbitals): <phi_i|R|phi_j>."""
        return np.asarray(orbitals.T @ self.overlap @ self.transformed(operation, orbitals))


def _shape(shell: Shell) -> tuple[int, int, bytes, bytes]:
    return shell.momentum, shell.power, shell.exponents.tobytes(), shell.coefficients.tobytes()


def _harmonic_rotation(momentum: int, operation: Floats) -> Floats:
    """(2l+1, 2l+1): the integral of Y_lm(r) Y_lm'(R^-1 r) over the unit sphere."""
    points, weights = _sphere(momentum + 1)
    rotated = solid_harmonics(momentum, points @ operation)
    return np.asarray(solid_harmonics(momentum, points).T * weights @ rotated)


@cache
def _sphere(order: int) -> tuple[Floats, Floats]:
    """Points and weights that integrate polynomials of degree below 2 `order` exactly."""
    heights, weights = np.polynomial.legendre.leggauss(order)
    z, azimuth = (a.ravel() for a in np.meshgrid(heights, np.arange(2 * order) * np.pi / order))
    radius = np.sqrt(1 - z**2)
    points = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])
    return points, np.tile(weights, 2 * order) * np.pi / order


def gaussian_overlap(system: System, shells: tuple[Shell, ...]) -> Floats:
    """(functions, functions), exact."""
    from pyqmc_mpi.meanfield.basis.mole import mole_of_shells, overlap_of, quiet_pyscf

    with quiet_pyscf():
        return overlap_of(*mole_of_shells(system, shells))


def slater_overlap(system: System, shells: tuple[Shell, ...]) -> Floats:
    """(functions, functions), by quadrature. The atoms share space in proportion to r^-6."""
    exponents = np.concatenate([shell.exponents for shell in shells])
    limits = np.log([1e-3 / exponents.max(), 40 / exponents.min()])
    radii = np.exp(np.arange(limits[0], limits[1], _RADIAL_STEP))
    directions, angular = _sphere(_POLAR_POINTS)
    offsets = np.multiply.outer(radii, directions).reshape(-1, 3)
    volumes = np.outer(_RADIAL_STEP * radii**3, angular).ravel()
    parts = []
    for atom, centre in enumerate(system.positions):
        vectors = centre + offsets - system.positions[:, None]
        distances = np.linalg.norm(vectors, axis=2).clip(min=1e-30)
        share = 1 / np.sum((distances[atom] / distances) ** 6, axis=0)
        values = np.hstack([_slater_values(s, vectors[s.atom], distances[s.atom]) for s in shells])
        parts.append(values.T * (volumes * share) @ values)
    return np.asarray(np.sum(parts, axis=0))


def _slater_values(shell: Shell, vectors: Floats, r: Floats) -> Floats:
    radial = r**shell.power * (np.exp(-np.outer(r, shell.exponents)) @ shell.coefficients)
    return np.asarray(radial[:, None] * solid_harmonics(shell.momentum, vectors))
