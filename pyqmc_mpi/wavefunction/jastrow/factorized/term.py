"""The factorized three-body term and its parameters."""

import numpy as np
from scipy.linalg import block_diag

from pyqmc_mpi.simd import Jet, Lanes, zeros
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.distances import Geometry
from pyqmc_mpi.wavefunction.jastrow.factorized.kernel import FactorizedKernel
from pyqmc_mpi.wavefunction.jastrow.factorized.pair_tables import TABLES
from pyqmc_mpi.wavefunction.jastrow.factorized.sums import HEAVY, LIGHT, LIKE, ROWS, UNLIKE
from pyqmc_mpi.wavefunction.jastrow.radial import bernstein_in_radial_functions
from pyqmc_mpi.wavefunction.jastrow.term import Term, elements_of


def _function_counts(system: System) -> list[int]:
    return [LIGHT if symbol == "H" else HEAVY for symbol in elements_of(system)[0]]


def _nuclear_basis(system: System) -> Floats:
    """(the kernel's A, the parameters' A). The kernel has an even number."""
    basis = block_diag(1.0, *map(bernstein_in_radial_functions, _function_counts(system)))
    return np.pad(basis, [(0, len(basis) % 2), (0, 0)])


def _pair_basis() -> Floats:
    like, unlike = (bernstein_in_radial_functions(count - 1) for count in (LIKE, UNLIKE))
    return np.asarray(block_diag(1.0, like, 1.0, unlike))


class FactorizedThreeBody(Term):
    """`parameters` is (k, pairs l <= m), with the A in the order of the elements after A_0."""

    @classmethod
    def start(cls, scale: float, system: System, cutoff: float) -> "FactorizedThreeBody":
        size = 1 + sum(_function_counts(system))
        return cls(scale, np.zeros((ROWS, size * (size + 1) // 2)), cutoff)

    def feature_map(self, system: System) -> Floats:
        a = _nuclear_basis(system)
        first, second = np.triu_indices(a.shape[1])
        products = a[:, None, first] * a[None, :, second]
        symmetric = (products + products.transpose(1, 0, 2)).reshape(len(a) ** 2, -1)
        return np.asarray(np.kron(_pair_basis(), symmetric), float)

    def kernel(self, geometry: Geometry) -> FactorizedKernel:
        system = geometry.system
        electrons = system.electrons
        counts = _function_counts(system)
        firsts = 1 + np.cumsum([0, *counts])
        size = len(_nuclear_basis(system))
        coefficients = self.feature_map(system) @ self.parameters.ravel()
        return FactorizedKernel(
            positions=geometry.positions,
            up=system.up,
            scale=self.scale,
            pair_cutoff=self.inverse_square_cutoff,
            nuclear_cutoff=self.inverse_square_cutoff,
            to_electrons=geometry.between_electrons(self.scale),
            to_nuclei=geometry.to_nuclei(self.scale),
            nuclei=np.array([(firsts[kind], counts[kind]) for kind in elements_of(system)[1]]),
            coefficients=coefficients.reshape(ROWS, size, size),
            jets=zeros(Jet, electrons + 1, size),
            values=zeros(Lanes, electrons, size),
            pair_tables=zeros(Lanes, TABLES, electrons, UNLIKE),
            contracted=zeros(Lanes, size, UNLIKE),
            sums=zeros(Lanes, size, UNLIKE),
            factors=zeros(Lanes, size),
        )
