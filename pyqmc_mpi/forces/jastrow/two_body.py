"""The gradients of the electron-electron and electron-nucleus terms."""

from pyqmc_mpi.forces.jastrow.term import TermGradients
from pyqmc_mpi.simd import Lanes, Vector, jet, kernel, method, zero_of
from pyqmc_mpi.wavefunction.gradients import add_pair
from pyqmc_mpi.wavefunction.jastrow.electron_electron import PairKernel, pair_kind
from pyqmc_mpi.wavefunction.jastrow.electron_nucleus import NucleusKernel
from pyqmc_mpi.wavefunction.third_derivatives import (
    Radial,
    Separation,
    at_points,
    cut_off,
    gradient_of,
    polynomial,
    scaled_variable,
    tabulated,
)


class PairGradients(TermGradients):
    term: PairKernel

    @method
    def add_at_points(self, walker: int, e: int, points: Vector, weights: Lanes) -> Vector:
        term = self.term
        total = zero_of(self.drift)
        for other in range(len(self.drift)):
            if other != e:
                x = at_points(term.distances, walker, other, points)
                gradient = weights * _pair_function(term, e, other, x).first * x.vector
                self.out.by_point[walker, other] -= gradient
                total += gradient
        return total

    @method
    def add(self) -> None:
        term = self.term
        for e in range(len(self.drift)):
            for other in range(e):
                x = tabulated(term.distances, term.positions, e, other)
                u = _pair_function(term, e, other, x)
                weights = jet(0.0, self.drift[other] - self.drift[e], -1.0)
                add_pair(self.out.energy, e, other, gradient_of(u, x.vector, weights))


class NucleusGradients(TermGradients):
    term: NucleusKernel

    @method
    def add_at_points(self, walker: int, e: int, points: Vector, weights: Lanes) -> Vector:
        distances = self.term.distances
        total = zero_of(self.drift)
        for n in range(len(distances.particles)):
            x = at_points(distances, walker, n, points)
            gradient = weights * _nucleus_function(self.term, n, x).first * x.vector
            self.out.by_point[walker, self.out.electrons + n] -= gradient
            total += gradient
        return total

    @method
    def add(self) -> None:
        term = self.term
        out = self.out
        for e in range(len(self.drift)):
            weights = jet(0.0, -self.drift[e], -0.5)
            for n in range(len(term.kinds)):
                x = tabulated(term.distances, term.positions, e, n)
                chi = _nucleus_function(term, n, x)
                add_pair(out.energy, e, out.electrons + n, gradient_of(chi, x.vector, weights))
                out.logarithm[out.electrons + n] -= chi.first * x.vector


@kernel
def _pair_function(term: PairKernel, e: int, other: int, x: Separation) -> Radial:
    coefficients = term.coefficients[pair_kind(term, e, other)]
    u = polynomial(coefficients, 0, len(coefficients), scaled_variable(x, term.scale))
    return cut_off(u, x, term.inverse_square_cutoff)


@kernel
def _nucleus_function(term: NucleusKernel, n: int, x: Separation) -> Radial:
    coefficients = term.coefficients[term.kinds[n]]
    t = scaled_variable(x, term.distances.scales[n])
    chi = polynomial(coefficients, 0, len(coefficients), t)
    return cut_off(chi, x, term.inverse_square_cutoff)
