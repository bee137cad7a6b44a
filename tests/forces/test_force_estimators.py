"""The DMC estimators on H2+ with a poor trial function, where quadrature gives their limits.

B turns the mixed average of E_L' into the pure one. So with Phi the exact state,

    reynolds         = <E_L'> over Psi Phi + 2 <(E_L - E) (ln Psi)'> over Psi Phi
    drift_diffusion  = <E_L'> over Phi^2   + the same second term
"""

import itertools

import numpy as np
import pytest
from scipy.linalg import eigh

from support.cases import assert_near, diatomic, molecule, run
from support.forces import component

BOND = 2.0
ZETA = 1.108858  # 1 + exp(-zeta R), which gives the sum of two 1s functions its cusps
EXACT_ENERGY = -0.6026342
SHIFT = 1e-5


class Grid:
    """Gauss' points in the prolate spheroidal coordinates, for a bond of 2 bohr."""

    def __init__(self):
        t, radial = np.polynomial.laguerre.laggauss(60)
        eta, angular = np.polynomial.legendre.leggauss(80)
        self.xi, self.eta = (a.ravel() for a in np.meshgrid(1 + t / 6, eta))
        self.area = np.outer(angular, radial * np.exp(t)).ravel()
        self.volume = self.area * (self.xi**2 - self.eta**2)
        self.z = self.xi * self.eta
        self.rho = np.sqrt((self.xi**2 - 1) * (1 - self.eta**2))

    def exact_state(self):
        """By Rayleigh and Ritz, in the functions exp(-1.5 xi) xi^i eta^j."""
        xi = self.xi[:, None]
        eta = self.eta[:, None]
        i, j = np.transpose(list(itertools.product(range(5), (0, 2, 4, 6))))
        values = np.exp(-1.5 * xi) * xi**i * eta**j
        along_xi = values * (i / xi - 1.5) * np.sqrt(xi**2 - 1)
        along_eta = values * j / eta * np.sqrt(1 - eta**2)
        kinetic = sum(slope.T * self.area @ slope for slope in (along_xi, along_eta)) / 2
        attraction = values.T * (2 * self.xi * self.area) @ values
        energies, vectors = eigh(kinetic - attraction, values.T * self.volume @ values)
        assert energies[0] + 1 / BOND == pytest.approx(EXACT_ENERGY, abs=1e-6)
        return abs(values @ vectors[:, 0])

    def warp(self, z):
        first, second = (np.hypot(self.rho, z - centre) ** -4 for centre in (-1, 1))
        return second / (first + second)

    def moved(self, shift):
        """E_L, and ln Psi with half that of the Jacobian, once the second nucleus has moved."""
        z = self.z + shift * self.warp(self.z)
        jacobian = 1 + shift * (self.warp(self.z + SHIFT) - self.warp(self.z - SHIFT)) / (2 * SHIFT)
        r = np.array([np.hypot(self.rho, z - centre) for centre in (-1, 1 + shift)])
        parts = np.exp(-ZETA * r)
        kinetic = (parts * (ZETA / r - ZETA**2 / 2)).sum(axis=0) / parts.sum(axis=0)
        energy = kinetic - (1 / r).sum(axis=0) + 1 / (BOND + shift)
        return np.array([energy, np.log(parts.sum(axis=0)) + np.log(jacobian) / 2])


def limits():
    """The forces of `reynolds` and of `drift_diffusion`."""
    grid = Grid()
    exact = grid.exact_state()
    energy, logarithm = grid.moved(0.0)
    of_energy, of_logarithm = (grid.moved(SHIFT) - grid.moved(-SHIFT)) / (2 * SHIFT)
    mixed = grid.volume * exact * np.exp(logarithm)
    pulay = 2 * np.average((energy - EXACT_ENERGY) * of_logarithm, weights=mixed)
    return [-np.average(of_energy, weights=w) - pulay for w in (mixed, grid.volume * exact**2)]


def test_each_estimator_reaches_its_own_limit():
    functions = [{"atom": atom, "type": "1s", "zeta": ZETA} for atom in (1, 2)]
    orbitals = {"slater": {"functions": functions, "up": [[1.0, 1.0]]}}
    setup = molecule(diatomic("H", "H", BOND), orbitals, "none", charge=1)
    stage = {"dmc": {"walkers": 1024, "timestep": 0.02, "steps": 20_000}}
    (entry,) = run(setup, stage, observables={"forces": True})["stages"]
    reynolds, drift_diffusion = limits()
    assert abs(reynolds - drift_diffusion) > 5e-3
    assert_near(component(entry["other_forces"][0], 1, 2), reynolds, 7e-4)
    assert_near(component(entry["forces"], 1, 2), drift_diffusion, 7e-4)
