"""The factor f that tames the local energy in the DMC weight, near nodes where it diverges."""

import math

from pyqmc_mpi.sampling.moves import Moves
from pyqmc_mpi.sampling.proposals.proposal import averaged_drift_factor
from pyqmc_mpi.simd import Bundle, Lanes, dot, erfc, maximum, method, minimum, splat, sqrt

_CUTOFF = 0.2
_ERF_SCALE = 3.5


class WeightFactor(Bundle):
    """None: the plain short-time weight."""

    timestep: float
    length: float  # the system's `length_scale`

    @method
    def factor(self, moves: Moves, deviation: Lanes) -> Lanes:
        """f, for the walkers that `moves` has just measured, given E_est - E_L."""
        return splat(1.0)


class DriftRatio(WeightFactor):
    """Umrigar, Nightingale and Runge (1993): the averaged drift's norm over the drift's."""

    @method
    def factor(self, moves: Moves, deviation: Lanes) -> Lanes:
        plain = splat(1e-60)
        averaged = splat(1e-60)
        for e in range(len(moves.drift)):
            square = dot(moves.drift[e], moves.drift[e])
            limit = moves.proposal.limit_at(moves.tile.psi.positions[e], moves.drift[e])
            share = averaged_drift_factor(square, limit, self.timestep)
            plain = plain + square
            averaged = averaged + share * share * square
        return sqrt(averaged / plain)


class Cutoff(WeightFactor):
    """Zen et al. (2016): |E_est - E_L| f is held to 0.2 sqrt(N / tau)."""

    @method
    def factor(self, moves: Moves, deviation: Lanes) -> Lanes:
        return minimum(_CUTOFF * math.sqrt(len(moves.drift) / self.timestep) / abs(deviation), 1.0)


class ErrorFunction(WeightFactor):
    """Anderson, Per and Umrigar (2024): f = (sqrt(pi) / 2) erf(x) / x, x = c tau V / sqrt(N).

    That x is a length, and so is taken in units of `length`.
    """

    @method
    def factor(self, moves: Moves, deviation: Lanes) -> Lanes:
        square = splat(0.0)
        for e in range(len(moves.drift)):
            square += dot(moves.drift[e], moves.drift[e])
        speed = sqrt(square * (1.0 / len(moves.drift)))
        x = maximum(_ERF_SCALE * self.timestep / self.length * speed, 1e-4)
        return 0.5 * math.sqrt(math.pi) * (1.0 - erfc(x)) / x


WEIGHT_FACTORS: dict[str, type[WeightFactor]] = {
    "plain": WeightFactor,
    "unr": DriftRatio,
    "cutoff": Cutoff,
    "erf": ErrorFunction,
}
