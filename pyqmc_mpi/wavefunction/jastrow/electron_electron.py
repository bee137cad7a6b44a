"""The electron-electron term, with the cusps 1/4 for like spins and 1/2 for unlike ones."""

from typing import Annotated

import numpy as np

from pyqmc_mpi.simd import (
    FloatTable,
    JetList,
    LaneList,
    Lanes,
    Vector,
    VectorList,
    dot,
    jet,
    kernel,
    method,
    splat,
    zero_of,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.distances import SCALED, Distances, Geometry
from pyqmc_mpi.wavefunction.jastrow.polynomials import (
    add_power_energies,
    add_powers,
    cuspless_basis,
    radial_polynomial,
)
from pyqmc_mpi.wavefunction.jastrow.term import Term, TermKernel

_TERMS = 7
_CUSPS = np.array([0.25, 0.5])


class PairKernel(TermKernel):
    scale: float
    distances: Distances
    coefficients: Annotated[FloatTable, _TERMS]  # (like, unlike) x powers of t

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        value = splat(0.0)
        gradient = zero_of(self.positions)
        for other in range(len(self.positions)):
            if other != e:
                u, slope, _ = _pair(self, e, row, other)
                value = value + u
                gradient = gradient + slope * (point - self.positions[other])
        return value, gradient

    @method
    def trial_value(self, s: int) -> Lanes:
        value = splat(0.0)
        for other in range(len(self.positions)):
            value += _pair(self, s * self.up, self.distances.trial, other)[0]
        return value

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            own = out[e]
            point = self.positions[e]
            for other in range(e):
                u, slope, laplacian = _pair(self, e, e, other)
                gradient = slope * (point - self.positions[other])
                theirs = out[other]
                own += jet(u, gradient, laplacian)
                out[other] = jet(
                    theirs.value, theirs.gradient - gradient, theirs.laplacian + laplacian
                )
            out[e] = own

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        for e in range(len(drift)):
            for other in range(e):
                first = _unlike(self, e, other) * _TERMS
                distance = self.distances.table[e, other]
                drift_dot_r = dot(
                    drift[e] - drift[other], self.positions[e] - self.positions[other]
                )
                add_powers(values, first, _TERMS, distance[SCALED], splat(1.0))
                add_power_energies(energies, first, _TERMS, distance, drift_dot_r, self.scale, 2.0)

    @method
    def add_partial_features(self, s: int, row: int, weight: Lanes, out: LaneList) -> None:
        for other in range(len(self.positions)):
            first = _unlike(self, s * self.up, other) * _TERMS
            add_powers(out, first, _TERMS, self.distances.table[row, other, SCALED], weight)


@kernel
def _unlike(term: PairKernel, e: int, other: int) -> int:
    return int((e < term.up) != (other < term.up))


@kernel
def _pair(term: PairKernel, e: int, row: int, other: int) -> tuple[Lanes, Lanes, Lanes]:
    coefficients = term.coefficients[_unlike(term, e, other)]
    return radial_polynomial(coefficients, _TERMS, term.distances.table[row, other], term.scale)


class ElectronElectron(Term):
    """u(r) = -cusp t / kappa + sum_k p_k f_k(t), with `parameters` (like, unlike) x (order - 1).

    Up to a constant, the first part is the Pade function cusp r / (1 + kappa r).
    """

    @classmethod
    def start(cls, scale: float, order: int) -> "ElectronElectron":
        return cls(scale, np.zeros((2, order - 1)))

    def feature_map(self, system: System) -> Floats:
        return np.asarray(np.kron(np.eye(2), cuspless_basis(self.parameters.shape[1] + 1, _TERMS)))

    def kernel(self, geometry: Geometry) -> PairKernel:
        system = geometry.system
        coefficients = (self.feature_map(system) @ self.parameters.ravel()).reshape(2, _TERMS)
        coefficients[:, 1] -= _CUSPS / self.scale
        return PairKernel(
            positions=geometry.positions,
            up=system.up,
            scale=self.scale,
            distances=geometry.between_electrons(self.scale),
            coefficients=coefficients,
        )
