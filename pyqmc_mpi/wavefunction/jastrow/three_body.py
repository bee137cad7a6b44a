"""The electron-electron-nucleus term and its parameters."""

import numpy as np

from pyqmc_mpi.simd import Lanes, Vector, VectorList, in_every_lane, zeros
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.jastrow.polynomials import flat_shapes
from pyqmc_mpi.wavefunction.jastrow.term import Term, elements_of
from pyqmc_mpi.wavefunction.jastrow.three_body_kernel import (
    HEAVY,
    LIGHT,
    LIKE,
    ROWS,
    UNLIKE,
    TripleKernel,
)


def _bumps(count: int) -> Floats:
    """(count, count): the bumps of `flat_shapes` in terms of the kernel's functions."""
    p = np.arange(1, count + 1)
    powers = np.zeros((count + 2, count))
    powers[p, p - 1], powers[p + 1, p - 1] = p + 1, -p
    bumps = flat_shapes(count + 1, count + 2)
    return np.linalg.solve(powers[1:-1], bumps[1:-1]).astype(float)


def _functions(symbol: str) -> int:
    return LIGHT if symbol == "H" else HEAVY


def _element_map(size: int) -> Floats:
    """From one element's parameters, (k, pairs l <= m), to its coefficients, (k, l, m)."""
    a, b = np.pad(_bumps(size), [(0, HEAVY - size), (0, 0)]), np.eye(ROWS)
    b[1 : 1 + LIKE, 1 : 1 + LIKE], b[-UNLIKE:, -UNLIKE:] = _bumps(LIKE), _bumps(UNLIKE)
    first, second = np.triu_indices(size)
    products = a[:, None, first] * a[None, :, second]
    symmetric = (products + products.transpose(1, 0, 2)).reshape(HEAVY * HEAVY, -1)
    return np.asarray(np.kron(b, symmetric), float)


class ThreeBody(Term):
    """`parameters` lists each element's in turn: 15 for hydrogen, and 50 for any other."""

    @classmethod
    def start(cls, scale: float, system: System) -> "ThreeBody":
        return cls(scale, np.zeros(cls(scale, np.zeros(0)).feature_map(system).shape[1]))

    def feature_map(self, system: System) -> Floats:
        maps = [_element_map(_functions(symbol)) for symbol in elements_of(system)[0]]
        return np.block([[m if m is row else np.zeros_like(m) for m in maps] for row in maps])

    def kernel(self, system: System, positions: VectorList) -> TripleKernel:
        nuclei, electrons = system.nuclei, system.electrons
        coefficients = self.feature_map(system) @ self.parameters
        return TripleKernel(
            positions=positions,
            up=system.up,
            scale=self.scale,
            nuclei=in_every_lane(Vector, np.array([atom.position for atom in nuclei])),
            element=np.array(elements_of(system)[1]),
            functions=np.array([_functions(atom.symbol) for atom in nuclei]),
            coefficients=coefficients.reshape(-1, ROWS * HEAVY * HEAVY),
            nuclear=zeros(Lanes, len(nuclei), HEAVY, electrons),
            pair=zeros(Lanes, 3, electrons, UNLIKE),
            separation=zeros(Vector, electrons),
            pair_weights=zeros(Lanes, electrons, UNLIKE),
        )
