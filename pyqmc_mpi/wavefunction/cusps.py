"""Gives Gaussian orbitals the electron-nucleus cusp.

Near a nucleus an orbital is phi(r) + eta, with phi made of that atom's s functions. Within r_c,
phi is replaced by a polynomial that joins it with two continuous derivatives and obeys Kato's
condition, phi'(0) = -Z (phi(0) + eta(0)). Its three remaining coefficients minimise the residual
of the radial equation. All is linear in the orbital's size, so a node near the nucleus, or an
orbital that vanishes there, needs no special case, and mixtures of such orbitals keep the cusp.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.orbitals import CUSP_TERMS, OrbitalSet, build_orbitals

_RADIUS_TIMES_CHARGE = 1.0
_SHARE_OF_BOND = 0.35
_GRID = (np.arange(48) + 0.5) / 48


def cusp_radii(system: System) -> Floats:
    """r_c for each atom; 0 for ghosts and pseudopotentials."""
    radii = np.zeros(len(system.atoms))
    for index, atom in enumerate(system.atoms):
        if atom.cusp:
            others = [other.position for other in system.nuclei if other is not atom]
            nearest = min((np.linalg.norm(p - atom.position) for p in others), default=np.inf)
            radii[index] = min(_RADIUS_TIMES_CHARGE / atom.cusp, _SHARE_OF_BOND * float(nearest))
    return radii


def fit_cusps(system: System, plain: OrbitalSet, radii: Floats) -> Floats:
    """The polynomials (atoms, CUSP_TERMS, orbitals) for orbitals that have none yet."""
    at_nuclei = build_orbitals(plain).at(system.positions)[:, :, 0]
    cusps = np.zeros((len(radii), CUSP_TERMS, plain.coefficients.shape[1]))
    for index in np.flatnonzero(radii):
        distances = radii[index] * np.array([0.0, 1.0, *_GRID])
        own = _s_part(plain, int(index), distances)
        eta = at_nuclei[index] - own[0, :, 0]
        cusps[index] = _fit(system.atoms[index].cusp, radii[index], own[1], own[2:, :, 0], eta)
    return cusps


def _s_part(plain: OrbitalSet, atom: int, distances: Floats) -> Floats:
    """(distances, orbitals, 3): phi, phi' and the Laplacian of phi."""
    own = [shell.atom == atom and shell.momentum == 0 for shell in plain.shells]
    rows = np.repeat(own, [shell.size for shell in plain.shells])
    orbitals = build_orbitals(replace(plain, coefficients=plain.coefficients * rows[:, None]))
    return orbitals.at(plain.centres[atom] + np.outer(distances, [1, 0, 0]))[:, :, [0, 1, 4]]


def _fit(charge: int, radius: float, edge: Floats, inside: Floats, eta: Floats) -> Floats:
    """Coefficients (CUSP_TERMS, orbitals), given phi's `edge` (orbitals, 3) and values `inside`.

    In x = r / r_c, the whole orbital is psi = psi_0 + sum_k a_k (1 - x)^3 x^(k+1) + a_0 b(x), where
    psi_0 meets all four conditions, and b and the other terms leave them as they are.
    """
    z = charge * radius
    x = Polynomial([0, 1])
    slope = edge[:, 1] * radius
    taylor = [edge[:, 0] + eta, slope, (edge[:, 2] * radius**2 - 2 * slope) / 2]
    repair = (1 - x) ** 3 * x
    shapes = [(x - 1) ** k for k in range(3)] + [(1 - x) ** 3 * x**k for k in (0, 2, 3)]
    shapes = [p - (p.deriv()(0) + z * p(0)) * repair for p in shapes]
    table = np.array([np.pad(p.coef, (0, CUSP_TERMS - len(p.coef))) for p in shapes]).T
    # x (-lap/2 - z/x) psi: with the weight x^2 of a volume, its square gives the energy's variance.
    action = np.array([(-x * p.deriv(2) / 2 - p.deriv() - z * p)(_GRID) for p in shapes]).T
    free = []
    for j, fixed in enumerate(np.transpose(taylor)):
        smooth = (_GRID * (inside[:, j] + eta[j]))[:, None] * np.vander(_GRID**2, 2)
        smooth /= np.linalg.norm(smooth) or 1.0
        columns = np.column_stack([action[:, 3:], smooth])  # energy and screening: e_0 + e_2 x^2
        free.append(np.linalg.lstsq(columns, -action[:, :3] @ fixed, rcond=None)[0][:3])
    coefficients: Floats = table @ np.vstack([taylor, np.transpose(free)])
    coefficients[0] -= eta
    return coefficients / radius ** np.arange(CUSP_TERMS)[:, None]
