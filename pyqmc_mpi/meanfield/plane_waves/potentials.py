"""A semilocal pseudopotential between plane waves.

On waves up to some q, the kernel int r^2 j_l(q r) v_l(r) j_l(q' r) dr has a low rank. Its leading
eigenvectors make a separable form that is exact to a set tolerance. That of Kleinman and Bylander
has a single term, and is exact for the free atom alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from pyqmc_mpi.hamiltonian.radial import reach
from pyqmc_mpi.system import Floats, Pseudopotential

_STEP = 0.1  # 1/bohr, between the tabulated q
_TOLERANCE = 1e-6  # hartree, for an orbital that falls as 1 / (1 + (q / _SOFT)^2)
_SOFT = 2.0  # 1/bohr


@dataclass(frozen=True, eq=False)
class Projectors:
    """The kernel of one l is sum_n `strengths`_n beta_n(q) beta_n(q'). `radial` gives (q, n)."""

    momentum: int
    strengths: Floats
    radial: CubicSpline


def _quadrature(ecp: Pseudopotential, largest_wave: float) -> tuple[Floats, Floats]:
    """Radii and their volumes r^2 dr, enough for the product of two waves."""
    half = max(reach(ecp.terms), 1.0) * 0.6
    nodes, weights = np.polynomial.legendre.leggauss(48 + round(1.5 * half * largest_wave))
    radii = half * (nodes + 1)
    return radii, half * weights * radii**2


def local_transform(ecp: Pseudopotential, largest_wave: float) -> CubicSpline:
    """That of the local part less -Z/r, in hartree bohr^3."""
    radii, volumes = _quadrature(ecp, largest_wave)
    q = np.arange(0, largest_wave + 2 * _STEP, _STEP / 2)
    values = np.sinc(np.outer(q, radii) / np.pi) @ (4 * np.pi * volumes * ecp.channel(-1, radii))
    return CubicSpline(q, values)


def separable_form(ecp: Pseudopotential, largest_wave: float) -> list[Projectors]:
    radii, volumes = _quadrature(ecp, largest_wave)
    q = np.arange(0, largest_wave + 2 * _STEP, _STEP)
    # With this measure, an eigenvalue is the energy that its term can add to such an orbital.
    measure = np.sqrt(2 / np.pi * _STEP) * q / (1 + (q / _SOFT) ** 2)
    found = []
    for momentum in range(ecp.highest_channel + 1):
        bessels = spherical_jn(momentum, np.outer(q, radii))
        kernel = bessels * (volumes * ecp.channel(momentum, radii)) @ bessels.T
        strengths, vectors = np.linalg.eigh(measure[:, None] * kernel * measure)
        if (kept := abs(strengths) > _TOLERANCE).any():
            radial = kernel @ (measure[:, None] * vectors[:, kept]) / strengths[kept]
            found.append(Projectors(momentum, strengths[kept], CubicSpline(q, radial)))
    return found
