"""Drift and diffusion: a Gaussian of variance tau about x + v tau, with tau = `size`."""

import math

from pyqmc_mpi.sampling.proposals.proposal import Proposal, averaged_drift_factor
from pyqmc_mpi.simd import Lanes, Vector, dot, exp, kernel, method, splat
from pyqmc_mpi.simd.random import Stream, normal_vector


class Drift(Proposal):
    limit: float  # a in the averaged drift; 0 leaves the drift as it is

    @method
    def draw(
        self, start: Vector, drift: Vector, stream: Stream, first_draw: int
    ) -> tuple[Vector, Lanes, Lanes]:
        chi = normal_vector(stream, first_draw)
        point = _drifted(self, start, drift) + math.sqrt(self.size[0]) * chi
        return point, exp(-0.5 * dot(chi, chi)), self.size[0] * dot(chi, chi)

    @method
    def density(self, start: Vector, drift: Vector, end: Vector) -> Lanes:
        diffusion = end - _drifted(self, start, drift)
        return exp(-0.5 / self.size[0] * dot(diffusion, diffusion))


@kernel
def _drifted(proposal: Drift, start: Vector, drift: Vector) -> Vector:
    timestep = proposal.size[0]
    return (
        start
        + timestep
        * averaged_drift_factor(dot(drift, drift), splat(proposal.limit), timestep)
        * drift
    )
