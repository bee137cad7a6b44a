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
    broadcast,
    jet,
    kernel,
    method,
    splat,
    zero_of,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.distances import SCALED, Distances, Geometry, is_periodic, separation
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

_TERMS = 7
_CUSPS = np.array([0.25, 0.5])


class PairKernel(TermKernel):
    scale: float
    inverse_square_cutoff: float
    distances: Distances
    coefficients: Annotated[FloatTable, _TERMS]  # (like, unlike) x powers of t

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        return _partial(self, e, row, point, False)

    @method
    def values_at(self, walker: int, e: int, points: Vector) -> Lanes:
        value = splat(0.0)
        for other in range(len(self.positions)):
            d = points - broadcast(self.positions[other], walker)
            value += _pair(self, e, self.distances.trial, other, d)[0]
        return value

    @method
    def add_derivatives(self, out: JetList) -> None:
        _add_derivatives(self, out, False)

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        _add_features(self, drift, values, energies, False)

    @method
    def add_features_at(
        self, walker: int, e: int, points: Vector, weights: Lanes, out: LaneList
    ) -> None:
        row = self.distances.table[self.distances.trial]
        for other in range(len(self.positions)):
            d = points - broadcast(self.positions[other], walker)
            if is_periodic(self.distances):
                d = self.distances.separations[self.distances.trial, other]
            weight = weights * cutoff_factor(d, self.inverse_square_cutoff)
            add_powers(out, _unlike(self, e, other) * _TERMS, _TERMS, row[other, SCALED], weight)


class PeriodicPairKernel(PairKernel):
    """Between nearest images. Its cutoff lies within the Wigner-Seitz cell."""

    @method
    def values_at(self, walker: int, e: int, points: Vector) -> Lanes:
        value = splat(0.0)
        trial = self.distances.trial
        for other in range(len(self.positions)):
            value += _pair(self, e, trial, other, self.distances.separations[trial, other])[0]
        return value

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        return _partial(self, e, row, point, True)

    @method
    def add_derivatives(self, out: JetList) -> None:
        _add_derivatives(self, out, True)

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        _add_features(self, drift, values, energies, True)


@kernel
def _partial(
    term: PairKernel, e: int, row: int, point: Vector, periodic: bool
) -> tuple[Lanes, Vector]:
    value = splat(0.0)
    gradient = zero_of(term.positions)
    for other in range(len(term.positions)):
        if other != e:
            d = separation(term.distances, row, other, point, periodic)
            u, slope, _ = _pair(term, e, row, other, d)
            value = value + u
            gradient = gradient + slope * d
    return value, gradient


@kernel
def _add_derivatives(term: PairKernel, out: JetList, periodic: bool) -> None:
    for e in range(len(out)):
        own = out[e]
        point = term.positions[e]
        for other in range(e):
            d = separation(term.distances, e, other, point, periodic)
            u, slope, laplacian = _pair(term, e, e, other, d)
            gradient = slope * d
            theirs = out[other]
            own += jet(u, gradient, laplacian)
            out[other] = jet(theirs.value, theirs.gradient - gradient, theirs.laplacian + laplacian)
        out[e] = own


@kernel
def _add_features(
    term: PairKernel, drift: VectorList, values: LaneList, energies: LaneList, periodic: bool
) -> None:
    cutoff = term.inverse_square_cutoff
    for e in range(len(drift)):
        for other in range(e):
            first = _unlike(term, e, other) * _TERMS
            distance = term.distances.table[e, other]
            d = separation(term.distances, e, other, term.positions[e], periodic)
            relative = drift[e] - drift[other]
            add_powers(values, first, _TERMS, distance[SCALED], cutoff_factor(d, cutoff))
            add_power_energies(
                energies, first, _TERMS, distance, d, relative, term.scale, cutoff, 2.0
            )


@kernel
def _unlike(term: PairKernel, e: int, other: int) -> int:
    return int((e < term.up) != (other < term.up))


@kernel
def _pair(term: PairKernel, e: int, row: int, other: int, d: Vector) -> Radial:
    coefficients = term.coefficients[_unlike(term, e, other)]
    u = radial_polynomial(coefficients, _TERMS, term.distances.table[row, other], term.scale)
    return cut_off(u, d, term.inverse_square_cutoff)


class ElectronElectron(Term):
    """u(r) = -cusp t / kappa + sum_k p_k f_k(t), with `parameters` (like, unlike) x (order - 1).

    Up to a constant, the first part is the Pade function cusp r / (1 + kappa r).
    """

    @classmethod
    def start(cls, scale: float, order: int, cutoff: float | None = None) -> "ElectronElectron":
        return cls(scale, np.zeros((2, order - 1)), cutoff)

    def feature_map(self, system: System) -> Floats:
        return np.asarray(np.kron(np.eye(2), cuspless_basis(self.parameters.shape[1] + 1, _TERMS)))

    def coefficients(self, system: System) -> Floats:
        """(like, unlike) x powers of t, with the cusps."""
        coefficients = (self.feature_map(system) @ self.parameters.ravel()).reshape(2, _TERMS)
        coefficients[:, 1] -= _CUSPS / self.scale
        return np.asarray(coefficients)

    def kernel(self, geometry: Geometry) -> PairKernel:
        system = geometry.system
        kind = PeriodicPairKernel if system.boundary.is_periodic else PairKernel
        return kind(
            positions=geometry.positions,
            up=system.up,
            scale=self.scale,
            inverse_square_cutoff=self.inverse_square_cutoff,
            distances=geometry.between_electrons(self.scale),
            coefficients=self.coefficients(system),
        )
