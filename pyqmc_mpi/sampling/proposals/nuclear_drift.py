"""The drift-diffusion move of Umrigar, Nightingale and Runge, which minds nodes and nuclei.

The drift is averaged over the step and stops at the nearest nucleus. With the probability q that
diffusion would have carried the electron past that nucleus, it is drawn from an exponential
about the nucleus instead:

    T = (1 - q) (2 pi tau)^(-3/2) exp(-|y - m|^2 / 2 tau) + q (zeta^3 / pi) exp(-2 zeta |y - X|)
"""

import math

from pyqmc_mpi.sampling.proposals.proposal import Proposal, averaged_drift_factor, nearest_nucleus
from pyqmc_mpi.simd import (
    FloatList,
    Lanes,
    Vector,
    VectorList,
    any_lane,
    dot,
    erfc,
    exp,
    kernel,
    log,
    maximum,
    method,
    norm,
    sqrt,
    where,
)
from pyqmc_mpi.simd.random import Stream, normal_vector

Mixture = tuple[Vector, Vector, Lanes, Lanes]  # m, X, q, zeta


class NuclearDrift(Proposal):
    nuclei: VectorList  # the all-electron ones
    charges: FloatList

    @method
    def draw(
        self, start: Vector, drift: Vector, stream: Stream, first_draw: int
    ) -> tuple[Vector, Lanes, Lanes]:
        mixture = _mixture(self, start, drift)
        drifted, nucleus, overshoot, zeta = mixture
        chi = normal_vector(stream, first_draw)
        choice, u1, u2, u3 = stream.uniforms(first_draw + 1)
        point = drifted + math.sqrt(self.size[0]) * chi
        if any_lane(choice < overshoot):
            near = nucleus - log(u1 * u2 * u3) / (2.0 * zeta * norm(chi)) * chi
            point = where(choice < overshoot, near, point)
        return point, _density(self, mixture, point), dot(point - drifted, point - drifted)

    @method
    def density(self, start: Vector, drift: Vector, end: Vector) -> Lanes:
        return _density(self, _mixture(self, start, drift), end)

    @method
    def limit_at(self, start: Vector, drift: Vector) -> Lanes:
        nucleus, charge = nearest_nucleus(self.nuclei, self.charges, start)
        z = norm(start - nucleus)
        return _limit(dot(drift, start - nucleus) / (z * norm(drift)), charge * z)


@kernel
def _limit(cosine: Lanes, scaled_distance: Lanes) -> Lanes:
    """a: near 0 for a drift towards a close nucleus, and near 1 for one away from a node."""
    square = scaled_distance * scaled_distance
    return 0.5 + 0.5 * cosine + 0.1 * square / (4.0 + square)


@kernel
def _mixture(proposal: NuclearDrift, start: Vector, drift: Vector) -> Mixture:
    timestep = proposal.size[0]
    nucleus, charge = nearest_nucleus(proposal.nuclei, proposal.charges, start)
    z = norm(start - nucleus)
    speed = norm(drift)
    outward = (start - nucleus) / z
    radial = dot(drift, outward)
    time = timestep * averaged_drift_factor(
        speed * speed, _limit(radial / speed, charge * z), timestep
    )
    reach = z + time * radial
    height = maximum(reach, 0.0)
    sideways = 2.0 * height / (z + height) * time * (drift - radial * outward)
    overshoot = 0.5 * erfc(reach * (1.0 / math.sqrt(2.0 * timestep)))
    zeta = sqrt(charge * charge + 1.0 / timestep)
    return nucleus + height * outward + sideways, nucleus, overshoot, zeta


@kernel
def _density(proposal: NuclearDrift, mixture: Mixture, end: Vector) -> Lanes:
    drifted, nucleus, overshoot, zeta = mixture
    timestep = proposal.size[0]
    gaussian = exp(-0.5 / timestep * dot(end - drifted, end - drifted))
    exponential = zeta * zeta * zeta * exp(-2.0 * zeta * norm(end - nucleus))
    balance = 2.0 * timestep * math.sqrt(2.0 * math.pi * timestep)  # (2 pi tau)^(3/2) / pi
    return (1.0 - overshoot) * gaussian + balance * overshoot * exponential
