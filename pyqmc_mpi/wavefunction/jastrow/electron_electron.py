"""The electron-electron term, with the cusps 1/4 for like spins and 1/2 for unlike ones."""

import numpy as np

from pyqmc_mpi.simd import (
    FloatTable,
    Jet,
    JetList,
    LaneList,
    Lanes,
    Vector,
    VectorList,
    jet,
    kernel,
    method,
    splat,
    where,
    zero_of,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.jastrow.polynomials import (
    add_power_energies,
    add_powers,
    flat_shapes,
    radial_polynomial,
    scaled_distance,
)
from pyqmc_mpi.wavefunction.jastrow.term import Term, TermKernel

_TERMS = 7
_CUSPS = np.array([0.25, 0.5])


class PairKernel(TermKernel):
    scale: float
    coefficients: FloatTable  # (like, unlike) x powers of t

    @method
    def partial(self, e: int, point: Vector) -> tuple[Lanes, Vector]:
        value, gradient = splat(0.0), zero_of(self.positions)
        for other in range(len(self.positions)):
            if other != e:
                pair = _pair(self, e, other, point)
                value, gradient = value + pair.value, gradient + pair.gradient
        return value, gradient

    @method
    def partial_value(self, s: int, electron: Lanes, point: Vector) -> Lanes:
        value = splat(0.0)
        for other in range(len(self.positions)):
            value += where(electron == other, 0.0, _pair(self, s * self.up, other, point).value)
        return value

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            own = out[e]
            for other in range(e):
                pair = _pair(self, e, other, self.positions[e])
                own += pair
                out[other] += jet(0.0, -pair.gradient, pair.laplacian)
            out[e] = own

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        for e in range(len(drift)):
            for other in range(e):
                d = self.positions[e] - self.positions[other]
                first = _unlike(self, e, other) * _TERMS
                add_powers(values, first, _TERMS, scaled_distance(d, self.scale)[0], splat(1.0))
                add_power_energies(
                    energies, first, _TERMS, d, drift[e] - drift[other], self.scale, 2.0
                )

    @method
    def add_partial_features(
        self, s: int, electron: Lanes, point: Vector, weight: Lanes, out: LaneList
    ) -> None:
        for other in range(len(self.positions)):
            t = scaled_distance(point - self.positions[other], self.scale)[0]
            first = _unlike(self, s * self.up, other) * _TERMS
            add_powers(out, first, _TERMS, t, where(electron == other, 0.0, weight))


@kernel
def _unlike(term: PairKernel, e: int, other: int) -> int:
    return int((e < term.up) != (other < term.up))


@kernel
def _pair(term: PairKernel, e: int, other: int, point: Vector) -> Jet:
    d = point - term.positions[other]
    t, inverse = scaled_distance(d, term.scale)
    coefficients = term.coefficients[_unlike(term, e, other)]
    value, slope, laplacian = radial_polynomial(coefficients, _TERMS, t, inverse, term.scale)
    return jet(value, slope * d, laplacian)


class ElectronElectron(Term):
    """u(r) = -cusp t / kappa + sum_k p_k f_k(t), with `parameters` (like, unlike) x (order - 1).

    Up to a constant, the first part is the Pade function cusp r / (1 + kappa r).
    """

    @classmethod
    def start(cls, scale: float, order: int) -> "ElectronElectron":
        return cls(scale, np.zeros((2, order - 1)))

    def feature_map(self, system: System) -> Floats:
        return np.asarray(np.kron(np.eye(2), flat_shapes(self.parameters.shape[1] + 1, _TERMS)))

    def kernel(self, system: System, positions: VectorList) -> PairKernel:
        coefficients = (self.feature_map(system) @ self.parameters.ravel()).reshape(2, _TERMS)
        coefficients[:, 1] -= _CUSPS / self.scale
        return PairKernel(
            positions=positions, up=system.up, scale=self.scale, coefficients=coefficients
        )
