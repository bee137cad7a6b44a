"""The non-local energy of one electron near one core, by quadrature on the sphere through it.

Which walkers need a quadrature is decided for all lanes at once. Each is then done alone, and the
lanes hold its points, in chunks of eight. So no lane is idle because its walker has no electron
there, and all lanes agree on which atoms and electrons are near. The slots that the rule leaves
spare hold the electron's own position.
"""

import numpy as np

from pyqmc_mpi.hamiltonian.core_images import CoreImages, from_image
from pyqmc_mpi.hamiltonian.localization import Localization
from pyqmc_mpi.hamiltonian.quadrature_rules import default_points, sphere_rule
from pyqmc_mpi.hamiltonian.radial import RadialPotentials
from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    FloatList,
    LaneList,
    Lanes,
    Mask,
    Vector,
    VectorList,
    aligned,
    any_lane,
    broadcast,
    cross,
    dot,
    exp,
    kernel,
    maximum,
    method,
    minimum,
    norm,
    perpendicular,
    sincos_turns,
    splat,
    sum_lanes,
    uniform_direction,
    where,
    zeros,
)
from pyqmc_mpi.simd.random import QUADRATURE, Stream
from pyqmc_mpi.wavefunction.distances import displacement, nearest_image
from pyqmc_mpi.wavefunction.psi import Psi, fill_distances_of_walker

CENTRE, OUTWARD, _X, _Y, _Z = range(5)  # places in `vectors`; the last three are the grid's axes


class AngularQuadrature(Bundle):
    psi: Psi
    potentials: RadialPotentials
    images: list[CoreImages]  # none if the nearest image of each nucleus is enough
    stream: Stream
    points: int  # of the rule
    with_jastrow: bool  # False in the determinant locality approximation
    jastrow_where_positive: bool  # False in determinant T-moves
    timestep: float  # of the T-moves; 0 without them
    weak_potentials: FloatList  # per core: that below which a quadrature is done only at times
    # A walker in each lane:
    radius: LaneList
    survivor_weight: LaneList  # 1 / p of the roulette
    vectors: VectorList
    strengths: LaneList  # per channel: (2l + 1) v_l(r)
    rates: LaneList  # per channel: (2l + 1) (exp(-tau v_l(r)) - 1)
    # A point in each lane, per chunk:
    rule_directions: VectorList
    rule_weights: LaneList  # w_k; 0 in the spare slots
    directions: VectorList
    jastrow_ratios: LaneList
    determinant_ratios: LaneList
    factors: LaneList  # V_k over the determinants' ratio
    t_weights: LaneList  # t_k

    @method
    def select(self, e: int, core: int) -> Mask:
        """The walkers whose electron e needs a quadrature about `core`. Sets their spheres up.

        Where the potential is weak, Russian roulette keeps a quadrature with a probability p in
        proportion to its strength, and divides it by p. The mean stays exact.
        """
        potentials = self.potentials
        offset = from_core(self, e, core)
        r = norm(offset)
        strength = splat(0.0)
        for momentum in range(len(self.strengths)):
            self.strengths[momentum] = potentials.channel(core, momentum, r)
            strength += (2 * momentum + 1) * abs(self.strengths[momentum])
        draw = QUADRATURE + e * len(potentials.nuclei) + core
        u1, u2, u3, roulette = self.stream.uniforms(draw)
        probability = minimum(strength / self.weak_potentials[core], 1.0)
        within_range = dot(offset, offset) < potentials.nonlocal_radii[core] ** 2
        selected = within_range & (roulette < probability)
        if any_lane(selected):
            self.radius[0] = r
            self.vectors[CENTRE] = _centre(self, e, core, offset)
            self.vectors[OUTWARD] = offset / r
            self.survivor_weight[0] = where(selected, 1.0 / probability, 0.0)
            _scale_channels(self, self.survivor_weight[0])
            _rotate_axes(self, u1, u2, u3)
        return selected

    @method
    def integrate(self, walker: int, e: int) -> tuple[float, float]:
        """sum_k V_k and 1 + sum_k t_k, for one of the walkers that `select` has just given."""
        self.psi.antisymmetric.begin_ratios(walker, e)
        outward = broadcast(self.vectors[OUTWARD], walker)
        x = broadcast(self.vectors[_X], walker)
        y = broadcast(self.vectors[_Y], walker)
        z = broadcast(self.vectors[_Z], walker)
        for chunk in range(len(self.directions)):
            rule = self.rule_directions[chunk]
            turned = rule.x * x + rule.y * y + rule.z * z
            self.directions[chunk] = where(self.rule_weights[chunk] > 0.0, turned, outward)
        self.tabulate_ratios(walker, e)
        return self.project(walker, outward, 1.0)

    @method
    def tabulate_ratios(self, walker: int, e: int) -> None:
        """Psi(y_k) / Psi along `directions`, as its two factors."""
        chunks = len(self.directions)
        for chunk in range(chunks):
            points = grid_points(self, walker, chunk)
            count = min(self.points - chunk * WIDTH, WIDTH)
            ratios = self.psi.antisymmetric.ratios_at(walker, e, points, count)
            self.determinant_ratios[chunk] = ratios
            self.jastrow_ratios[chunk] = _jastrow(self, walker, e, points, count)
        own = broadcast(self.jastrow_ratios[chunks - 1], WIDTH - 1)
        for chunk in range(chunks):
            self.jastrow_ratios[chunk] = exp(self.jastrow_ratios[chunk] - own)

    @method
    def project(self, walker: int, outward: Vector, scale: float) -> tuple[float, float]:
        """sum_k V_k and 1 + sum_k t_k, for an electron along `outward` where Psi is 1 / `scale`.

        V_k = w_k [Psi(y_k) / Psi] sum_l (2l + 1) v_l P_l(cos theta_k). t_k has exp(-tau v_l) - 1 in
        place of v_l, and is cut off below at zero. Determinant T-moves take the ratio in a positive
        V_k from the determinants alone.
        """
        energy = splat(0.0)
        total = splat(0.0)
        for chunk in range(len(self.directions)):
            weight = scale * self.rule_weights[chunk] * self.jastrow_ratios[chunk]
            strength, rate = _sum_channels(self, walker, dot(self.directions[chunk], outward))
            determinant = self.determinant_ratios[chunk]
            self.factors[chunk] = weight * strength
            if not self.jastrow_where_positive:
                bare = self.rule_weights[chunk] * strength
                self.factors[chunk] = where(bare * determinant > 0.0, bare, self.factors[chunk])
            self.t_weights[chunk] = maximum(weight * rate * determinant, 0.0)
            energy += self.factors[chunk] * determinant
            total += self.t_weights[chunk]
        return sum_lanes(energy), 1.0 + sum_lanes(total)


@kernel
def from_core(quadrature: AngularQuadrature, e: int, core: int) -> Vector:
    psi = quadrature.psi
    if len(quadrature.images):
        return from_image(quadrature.images[0], core, psi.positions[e])
    return displacement(psi.to_nuclei, e, quadrature.potentials.nuclei[core], psi.positions[e])


@kernel
def _centre(quadrature: AngularQuadrature, e: int, core: int, offset: Vector) -> Vector:
    """Where the `offset` that `from_core` gave begins."""
    psi = quadrature.psi
    if len(quadrature.images):
        return psi.positions[e] - offset
    return nearest_image(psi.to_nuclei, e, quadrature.potentials.nuclei[core], psi.positions[e])


@kernel
def grid_points(quadrature: AngularQuadrature, walker: int, chunk: int) -> Vector:
    radius = broadcast(quadrature.radius[0], walker)
    return broadcast(quadrature.vectors[CENTRE], walker) + radius * quadrature.directions[chunk]


@kernel
def _scale_channels(quadrature: AngularQuadrature, factor: Lanes) -> None:
    """Turn the v_l in `strengths` into `strengths` and `rates` of `factor` v_l."""
    for momentum in range(len(quadrature.strengths)):
        v = factor * quadrature.strengths[momentum]
        quadrature.strengths[momentum] = (2 * momentum + 1) * v
        if quadrature.timestep > 0.0:
            quadrature.rates[momentum] = (2 * momentum + 1) * (exp(-quadrature.timestep * v) - 1.0)


@kernel
def _rotate_axes(quadrature: AngularQuadrature, u1: Lanes, u2: Lanes, u3: Lanes) -> None:
    """A uniformly random rotation, which makes any rule unbiased."""
    z = uniform_direction(u1, u2)
    sine, cosine = sincos_turns(u3)
    side = perpendicular(z)
    x = cosine * side + sine * cross(z, side)
    quadrature.vectors[_X] = x
    quadrature.vectors[_Y] = cross(z, x)
    quadrature.vectors[_Z] = z


@kernel
def _jastrow(
    quadrature: AngularQuadrature, walker: int, e: int, points: Vector, count: int
) -> Lanes:
    """The part of J that has electron e."""
    psi = quadrature.psi
    total = splat(0.0)
    if quadrature.with_jastrow and len(psi.terms):
        fill_distances_of_walker(psi, walker, e, points)
        for k in range(len(psi.terms)):
            total += psi.terms[k].values_at(walker, e, points, count)
    return total


@kernel
def _sum_channels(quadrature: AngularQuadrature, walker: int, cosine: Lanes) -> tuple[Lanes, Lanes]:
    """The sums over l of `strengths` and of `rates`, times P_l(cosine)."""
    strength = splat(0.0)
    rate = splat(0.0)
    previous = splat(0.0)
    legendre = splat(1.0)
    for n in range(len(quadrature.strengths)):
        strength += broadcast(quadrature.strengths[n], walker) * legendre
        rate += broadcast(quadrature.rates[n], walker) * legendre
        following = ((2 * n + 1) * cosine * legendre - n * previous) * (1 / (n + 1))
        previous = legendre
        legendre = following
    return strength, rate


def build_quadrature(
    psi: Psi,
    potentials: RadialPotentials,
    images: list[CoreImages],
    stream: Stream,
    how: Localization,
    weak_potentials: FloatList,
) -> AngularQuadrature:
    points = how.points or default_points(potentials.channels - 1)
    chunks = points // WIDTH + 1  # so that one slot at least is spare
    rule = np.zeros((chunks * WIDTH, 4))
    rule[:points] = sphere_rule(points)
    by_chunk = rule.reshape(chunks, WIDTH, 4).transpose(0, 2, 1)
    per_point = ("jastrow_ratios", "determinant_ratios", "factors", "t_weights")
    return AngularQuadrature(
        psi=psi,
        potentials=potentials,
        images=images,
        stream=stream,
        points=points,
        with_jastrow=how.with_jastrow,
        jastrow_where_positive=how.jastrow_where_positive,
        timestep=how.timestep,
        weak_potentials=weak_potentials,
        radius=zeros(Lanes, 1),
        survivor_weight=zeros(Lanes, 1),
        vectors=zeros(Vector, _Z + 1),
        strengths=zeros(Lanes, potentials.channels),
        rates=zeros(Lanes, potentials.channels),
        rule_directions=aligned(Vector, by_chunk[:, :3]),
        rule_weights=aligned(Lanes, by_chunk[:, 3]),
        directions=zeros(Vector, chunks),
        **{name: zeros(Lanes, chunks) for name in per_point},
    )
