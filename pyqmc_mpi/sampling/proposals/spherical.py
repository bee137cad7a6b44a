"""Umrigar's move in spherical-polar coordinates about the nearest nucleus (PRL 71, 408).

The radius s lies within a factor `size` of the present one, with density near sqrt(s) |U(s)|.
U = (1 + c s) exp(-zeta s) has the slope of Psi at the electron, and its cusp at the nucleus. That
density is interpolated linearly between a few radii, so it is sampled with no rejection loop and
known exactly. The direction lies in a cone that opens near the nucleus, and leans to the drift.
"""

import numpy as np

from pyqmc_mpi.sampling.proposals.proposal import Proposal, nearest_nucleus
from pyqmc_mpi.simd import (
    FloatList,
    LaneList,
    Lanes,
    Vector,
    VectorList,
    cross,
    dot,
    exp,
    in_every_lane,
    kernel,
    maximum,
    method,
    minimum,
    norm,
    perpendicular,
    sincos_turns,
    splat,
    sqrt,
    where,
    zeros,
)
from pyqmc_mpi.simd.random import Stream
from pyqmc_mpi.system import Atom

_RADIAL_RATIO = 5.0
_CONE = 1.0  # 1 - cos(theta_max), far from the nucleus
_NODES = 9


class Spherical(Proposal):
    nuclei: VectorList
    charges: FloatList  # negative for a pseudopotential, which has no cusp
    nodes: FloatList  # s / r
    roots: FloatList  # their square roots
    heights: LaneList  # the radial density at the nodes, unnormalised

    @method
    def draw(
        self, start: Vector, drift: Vector, stream: Stream, first_draw: int
    ) -> tuple[Vector, Lanes, Lanes]:
        nucleus, charge = nearest_nucleus(self.nuclei, self.charges, start)
        r = norm(start - nucleus)
        outward = (start - nucleus) / r
        area = self.tabulate(r, dot(drift, outward), maximum(charge, 0.0))
        u1, u2, u3, u4 = stream.uniforms(first_draw)
        ratio, height = _draw_radius(self, u1 * area)
        middle = 0.5 * r * (1.0 + ratio)
        cone = _cone(charge * middle)
        drop = cone * u2
        sine, cosine = sincos_turns(u3)
        side = perpendicular(outward)
        across = sqrt(drop * (2.0 - drop)) * (cosine * side + sine * cross(outward, side))
        bias = _azimuthal_bias(drift, outward, across, middle)
        turn = where(2.0 * u4 < 1.0 + bias, 1.0, -1.0)
        point = nucleus + r * ratio * ((1.0 - drop) * outward + turn * across)
        density = height * (1.0 + turn * bias) / (area * cone * ratio * ratio * r * r * r)
        return point, density, dot(point - start, point - start)

    @method
    def density(self, start: Vector, drift: Vector, end: Vector) -> Lanes:
        nucleus, charge = nearest_nucleus(self.nuclei, self.charges, start)
        r = norm(start - nucleus)
        s = norm(end - nucleus)
        outward = (start - nucleus) / r
        direction = (end - nucleus) / s
        area = self.tabulate(r, dot(drift, outward), maximum(charge, 0.0))
        middle = 0.5 * (r + s)
        cosine = dot(direction, outward)
        cone = _cone(charge * middle)
        bias = _azimuthal_bias(drift, outward, direction - cosine * outward, middle)
        density = _height_at(self, s / r) * (1.0 + bias) / (area * cone * s * s * r)
        return where(1.0 - cosine <= cone, density, 0.0)

    @method
    def tabulate(self, r: Lanes, radial_drift: Lanes, cusp: Lanes) -> Lanes:
        """Fill `heights`, and give the area under them."""
        zeta, c = _directing_function(r, maximum(radial_drift, -2.0 * maximum(cusp, 2.0)), cusp)
        area = splat(0.0)
        for k in range(_NODES):
            s = self.nodes[k] * r
            self.heights[k] = self.roots[k] * abs(1.0 + c * s) * exp(zeta * (r - s))
        for k in range(_NODES - 1):
            area += (
                0.5 * (self.nodes[k + 1] - self.nodes[k]) * (self.heights[k] + self.heights[k + 1])
            )
        return area


@kernel
def _directing_function(r: Lanes, slope: Lanes, cusp: Lanes) -> tuple[Lanes, Lanes]:
    """zeta and c. Any rule is valid, as long as both directions use it."""
    discriminant = (cusp + slope) * (cusp + slope - 4.0 / r)
    root = sqrt(maximum(discriminant, 0.0))
    zeta = 0.5 * (cusp - slope - where(cusp - slope > root, root, -root))
    zeta = maximum(where(discriminant >= 0.0, zeta, where(slope < 0.0, -slope, 1.0)), 1e-3)
    denominator = 1.0 - (zeta + slope) * r
    return zeta, where(abs(denominator) > 1e-9, (zeta + slope) / denominator, 0.0)


@kernel
def _draw_radius(proposal: Spherical, area: Lanes) -> tuple[Lanes, Lanes]:
    """The s / r up to which the area under the heights is `area`, and the height there."""
    start = splat(0.0)
    low = splat(1.0)
    slope = splat(0.0)
    left = splat(0.0)
    for k in range(_NODES - 1):
        here = area >= 0.0
        width = proposal.nodes[k + 1] - proposal.nodes[k]
        lower = proposal.heights[k]
        upper = proposal.heights[k + 1]
        start = where(here, proposal.nodes[k], start)
        low = where(here, lower, low)
        slope = where(here, (upper - lower) * (1.0 / width), slope)
        left = where(here, area, left)
        area -= 0.5 * width * (lower + upper)
    height = sqrt(maximum(low * low + 2.0 * slope * left, 0.0))
    return start + 2.0 * left / (low + height), height


@kernel
def _height_at(proposal: Spherical, ratio: Lanes) -> Lanes:
    height = splat(0.0)
    for k in range(_NODES - 1):
        along = (ratio - proposal.nodes[k]) * (1.0 / (proposal.nodes[k + 1] - proposal.nodes[k]))
        between = proposal.heights[k] + along * (proposal.heights[k + 1] - proposal.heights[k])
        height = where(along >= 0.0, between, height)
    return where(ratio <= proposal.nodes[_NODES - 1], height, 0.0)


@kernel
def _cone(scaled_radius: Lanes) -> Lanes:
    """1 - cos(theta_max): the whole sphere at the nucleus."""
    return _CONE + (2.0 - _CONE) / (1.0 + scaled_radius * scaled_radius)


@kernel
def _azimuthal_bias(drift: Vector, outward: Vector, across: Vector, middle: Lanes) -> Lanes:
    """t cos(phi) in the azimuth's density 1 + t cos(phi), t = min(1, v_perp middle sin(theta))."""
    sideways = drift - dot(drift, outward) * outward
    return dot(sideways, across) * minimum(middle, 1.0 / (norm(sideways) * norm(across)))


def spherical(nuclei: tuple[Atom, ...]) -> Spherical:
    nodes = _RADIAL_RATIO ** np.linspace(-1, 1, _NODES)
    return Spherical(
        size=np.array([_RADIAL_RATIO]),
        nuclei=in_every_lane(Vector, np.array([atom.position for atom in nuclei])),
        charges=np.array([float(atom.cusp or -atom.charge) for atom in nuclei]),
        nodes=nodes,
        roots=np.sqrt(nodes),
        heights=zeros(Lanes, _NODES),
    )
