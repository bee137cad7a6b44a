"""The gradients of the term that gives Gaussian orbitals an exponential tail."""

from pyqmc_mpi.forces.jastrow.term import TermGradients
from pyqmc_mpi.simd import (
    Jet,
    Lanes,
    Mask,
    Vector,
    any_lane,
    dot,
    exp,
    jet,
    kernel,
    method,
    where,
    zero_of,
)
from pyqmc_mpi.wavefunction.gradients import add_pair
from pyqmc_mpi.wavefunction.jastrow.tail import (
    ONSET,
    SHARPNESS,
    TailKernel,
    derivatives_by_sum,
    is_outside,
)
from pyqmc_mpi.wavefunction.third_derivatives import Radial, composition, distance, gradient_of


class TailGradients(TermGradients):
    term: TailKernel

    @method
    def add_at_points(self, walker: int, e: int, points: Vector, weights: Lanes) -> Vector:
        return zero_of(self.drift)

    @method
    def add(self) -> None:
        for e in range(len(self.drift)):
            outside = is_outside(self.term, self.term.positions[e])
            if any_lane(outside):
                _add_electron(self, e, outside)


@kernel
def _add_electron(gradients: TailGradients, e: int, outside: Mask) -> None:
    """chi depends on the atoms through the jet of S alone, and S is a sum over them."""
    term = gradients.term
    out = gradients.out
    s = term.exponential_sum(term.positions[e])
    _, first, second, third = derivatives_by_sum(s.value)
    weights = _weights_of_sum(s, gradients.drift[e], first, second, third)
    for atom in range(len(term.centres)):
        d = term.positions[e] - term.centres[atom]
        summand = _summand(dot(d, d), term.scales[atom])
        of_energy = where(outside, gradient_of(summand, d, weights), 0.0)
        add_pair(out.energy, e, out.of_atoms[atom], of_energy)
        out.logarithm[out.of_atoms[atom]] -= where(outside, first * summand.first * d, 0.0)


@kernel
def _weights_of_sum(s: Jet, drift: Vector, first: Lanes, second: Lanes, third: Lanes) -> Jet:
    """The derivatives of -L chi by S, grad S and lap S, given those of chi by S.

    L chi = chi' (lap S / 2 + v . grad S) + chi'' |grad S|^2 / 2.
    """
    generator = 0.5 * s.laplacian + dot(drift, s.gradient)
    by_value = second * generator + 0.5 * third * dot(s.gradient, s.gradient)
    return jet(-by_value, -(first * drift + second * s.gradient), -0.5 * first)


@kernel
def _summand(square: Lanes, scale: float) -> Radial:
    """exp(-beta (k r - u_0)), given r^2 and k."""
    r = distance(square)
    rate = -SHARPNESS * scale
    value = exp(rate * r.value + SHARPNESS * ONSET)
    first = rate * value
    second = rate * first
    return composition(Radial(value, first, second, rate * second), r)
