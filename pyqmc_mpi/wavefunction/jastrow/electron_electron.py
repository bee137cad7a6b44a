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
    jet,
    kernel,
    method,
    splat,
    zero_of,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.distances import (
    SCALED,
    DistanceTable,
    DistanceTables,
    displacement,
    displacement_of_walker,
)
from pyqmc_mpi.wavefunction.jastrow.radial import (
    Radial,
    add_power_energies,
    add_powers,
    cuspless_basis,
    cut_off,
    cutoff_factor,
    radial_polynomial,
)
from pyqmc_mpi.wavefunction.jastrow.term import Term, TermKernel

TERMS = 7
_CUSPS = np.array([0.25, 0.5])


class PairKernel(TermKernel):
    scale: float
    inverse_square_cutoff: float
    distances: DistanceTable
    coefficients: Annotated[FloatTable, TERMS]  # (like, unlike) x powers of t

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        value = splat(0.0)
        gradient = zero_of(self.positions)
        for other in range(len(self.positions)):
            if other != e:
                d = displacement(self.distances, row, other, point)
                u, slope, _ = _pair(self, e, row, other, d)
                value = value + u
                gradient = gradient + slope * d
        return value, gradient

    @method
    def values_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        value = splat(0.0)
        for other in range(len(self.positions)):
            d = displacement_of_walker(self.distances, walker, other, points)
            value += _pair(self, e, self.distances.trial, other, d)[0]
        return value

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            own = out[e]
            point = self.positions[e]
            for other in range(e):
                d = displacement(self.distances, e, other, point)
                u, slope, laplacian = _pair(self, e, e, other, d)
                gradient = slope * d
                old = out[other]
                own += jet(u, gradient, laplacian)
                out[other] = jet(old.value, old.gradient - gradient, old.laplacian + laplacian)
            out[e] = own

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        cutoff = self.inverse_square_cutoff
        for e in range(len(drift)):
            for other in range(e):
                first = pair_kind(self, e, other) * TERMS
                distance = self.distances.table[e, other]
                d = displacement(self.distances, e, other, self.positions[e])
                relative = drift[e] - drift[other]
                add_powers(values, first, TERMS, distance[SCALED], cutoff_factor(d, cutoff))
                add_power_energies(
                    energies, first, TERMS, distance, d, relative, self.scale, cutoff, 2.0
                )

    @method
    def add_features_at(
        self, walker: int, e: int, points: Vector, weights: Lanes, out: LaneList
    ) -> None:
        row = self.distances.table[self.distances.trial]
        for other in range(len(self.positions)):
            d = displacement_of_walker(self.distances, walker, other, points)
            weight = weights * cutoff_factor(d, self.inverse_square_cutoff)
            add_powers(out, pair_kind(self, e, other) * TERMS, TERMS, row[other, SCALED], weight)


@kernel
def pair_kind(term: PairKernel, e: int, other: int) -> int:
    """0 for like spins, and 1 for unlike ones."""
    return int((e < term.up) != (other < term.up))


@kernel
def _pair(term: PairKernel, e: int, row: int, other: int, d: Vector) -> Radial:
    coefficients = term.coefficients[pair_kind(term, e, other)]
    u = radial_polynomial(coefficients, TERMS, term.distances.table[row, other], term.scale)
    return cut_off(u, d, term.inverse_square_cutoff)


class ElectronElectron(Term):
    """u(r) = -cusp t / kappa + sum_k p_k f_k(t), with `parameters` (like, unlike) x (order - 1).

    Up to a constant, the first part is the Pade function cusp r / (1 + kappa r).
    """

    @classmethod
    def start(cls, scale: float, order: int, cutoff: float | None = None) -> "ElectronElectron":
        return cls(scale, np.zeros((2, order - 1)), cutoff)

    def feature_map(self, system: System) -> Floats:
        return np.asarray(np.kron(np.eye(2), cuspless_basis(self.parameters.shape[1] + 1, TERMS)))

    def coefficients(self, system: System) -> Floats:
        """(like, unlike) x powers of t, with the cusps."""
        coefficients = (self.feature_map(system) @ self.parameters.ravel()).reshape(2, TERMS)
        coefficients[:, 1] -= _CUSPS / self.scale
        return np.asarray(coefficients)

    def kernel(self, tables: DistanceTables) -> PairKernel:
        system = tables.system
        return PairKernel(
            positions=tables.positions,
            up=system.up,
            scale=self.scale,
            inverse_square_cutoff=self.inverse_square_cutoff,
            distances=tables.between_electrons(self.scale),
            coefficients=self.coefficients(system),
        )
