"""The factorized three-body term and its parameters."""

from typing import NamedTuple

import numpy as np

from pyqmc_mpi.simd import Jet, Lanes, zeros
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.wavefunction.distances import DistanceTables
from pyqmc_mpi.wavefunction.jastrow.factorized.kernel import FactorizedKernel
from pyqmc_mpi.wavefunction.jastrow.factorized.tables import HEAVY, LIGHT, LIKE, ROWS, UNLIKE
from pyqmc_mpi.wavefunction.jastrow.radial import bernstein_in_radial_functions, symmetric_products
from pyqmc_mpi.wavefunction.jastrow.term import Term, elements_of


class Coefficients(NamedTuple):
    """The `nuclei`, `pair_coefficients` and `site_coefficients` of `Tables`."""

    nuclei: Integers
    pairs: Floats
    sites: Floats


def _function_counts(system: System) -> list[int]:
    return [LIGHT if symbol == "H" else HEAVY for symbol in elements_of(system)[0]]


def _block_diagonal(*blocks: Floats) -> Floats:
    from scipy.linalg import block_diag  # slow to import, and only large molecules need it

    return np.asarray(block_diag(*blocks))


def _pair_map(counts: list[int]) -> Floats:
    """From the parameters (l, k) of the pair part to its coefficients (l, k)."""
    constant = np.ones((1, 1))
    a = _block_diagonal(constant, *map(bernstein_in_radial_functions, counts))
    like, unlike = (bernstein_in_radial_functions(count - 1) for count in (LIKE, UNLIKE))
    return np.asarray(np.kron(a, _block_diagonal(constant, like, constant, unlike)), float)


def _site_map(count: int) -> Floats:
    """From one element's parameters (pairs l <= m) to its coefficients (l, m < HEAVY)."""
    symmetric = np.pad(symmetric_products(count), [(0, 0), (0, HEAVY - count), (0, 0)])
    return symmetric.reshape(count * HEAVY, -1)


class FactorizedThreeBody(Term):
    """`parameters` lists the c as (l, k), and then the d as (like or unlike, element, l <= m)."""

    @classmethod
    def start(cls, scale: float, system: System, cutoff: float) -> "FactorizedThreeBody":
        count = cls(scale, np.zeros(0), cutoff).feature_map(system).shape[1]
        return cls(scale, np.zeros(count), cutoff)

    def feature_map(self, system: System) -> Floats:
        counts = _function_counts(system)
        of_constant = np.zeros((HEAVY, 0))  # A_0 belongs to no nucleus
        sites = _block_diagonal(of_constant, *map(_site_map, counts))
        return _block_diagonal(_pair_map(counts), sites, sites)

    def coefficients(self, system: System) -> Coefficients:
        counts = _function_counts(system)
        *firsts, size = (1 + np.cumsum([0, *counts])).tolist()
        pairs, sites = np.split(self.feature_map(system) @ self.parameters, [size * ROWS])
        nuclei = np.array([(firsts[kind], counts[kind]) for kind in elements_of(system)[1]])
        return Coefficients(nuclei, pairs.reshape(size, ROWS), sites.reshape(2, size, HEAVY))

    def kernel(self, tables: DistanceTables) -> FactorizedKernel:
        system = tables.system
        electrons = system.electrons
        nuclei = len(system.nuclei)
        coefficients = self.coefficients(system)
        size = len(coefficients.pairs)
        return FactorizedKernel(
            positions=tables.positions,
            up=system.up,
            scale=self.scale,
            inverse_square_cutoff=self.inverse_square_cutoff,
            to_electrons=tables.between_electrons(self.scale),
            to_nuclei=tables.to_nuclei(self.scale),
            nuclei=coefficients.nuclei,
            pair_coefficients=coefficients.pairs,
            site_coefficients=coefficients.sites,
            a_jets=zeros(Jet, electrons + 1, size),
            f_jets=zeros(Jet, electrons + 1, ROWS),
            f_values=zeros(Lanes, electrons, ROWS),
            site_sums=zeros(Lanes, nuclei, 2, HEAVY),
            moving=zeros(Lanes, 2, nuclei, HEAVY),
            site_factors=zeros(Lanes, nuclei, HEAVY),
        )
