"""The gradients of the pseudopotentials' energy, on the very grids that gave E_L.

The directions u_k of a grid are held fixed. With r_e - R = r n, its points are y_k = R + r u_k, and
V_k = w_k [Psi(y_k) / Psi] sum_l (2l + 1) v_l(r) P_l(n . u_k). A quadrature that Russian roulette
kept with probability p has its gradient divided by p too, so the mean stays exact.
"""

from pyqmc_mpi.forces.jastrow.term import TermGradients
from pyqmc_mpi.hamiltonian.angular_quadrature import OUTWARD, from_core, grid_points
from pyqmc_mpi.hamiltonian.pseudopotential import Semilocal, within_range
from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    IntList,
    LaneList,
    Lanes,
    Vector,
    any_lane,
    broadcast,
    dot,
    in_lane,
    kernel,
    lane_numbers,
    method,
    norm,
    splat,
    sum_lanes,
    where,
)
from pyqmc_mpi.wavefunction.antisymmetric import NuclearGradients
from pyqmc_mpi.wavefunction.distances import fill_displacements
from pyqmc_mpi.wavefunction.gradients import Gradients, add_pair


class PseudopotentialGradients(Bundle):
    out: Gradients
    pseudopotential: Semilocal
    antisymmetric: NuclearGradients
    terms: list[TermGradients]
    particles: IntList  # per core
    slopes: LaneList  # per channel: the derivative in r of the quadrature's `strengths`

    @method
    def add(self) -> None:
        for e in range(self.out.electrons):
            _add_local_part(self, e)
            self.add_nonlocal_part(e)
        self.out.collect_points()

    @method
    def add_nonlocal_part(self, e: int) -> None:
        quadrature = self.pseudopotential.quadrature
        begun = False
        for core in range(len(self.particles)):
            if not any_lane(within_range(self.pseudopotential, e, core)):
                continue
            selected = quadrature.select(e, core)
            if not any_lane(selected):
                continue
            if not begun:
                self.antisymmetric.begin_quadratures(e)
                begun = True
            _fill_slopes(self, core)
            for walker in range(WIDTH):
                if in_lane(selected, walker):
                    self.add_quadrature(walker, e, core)
        if begun:
            self.antisymmetric.end_quadratures(e)

    @method
    def add_quadrature(self, walker: int, e: int, core: int) -> None:
        """The last slot of the last chunk is the electron's own position, for the -U_e there."""
        quadrature = self.pseudopotential.quadrature
        quadrature.integrate(walker, e)
        chunks = len(quadrature.directions)
        with_jastrow = 0.0  # the sum of the V_k that have it
        for chunk in range(chunks):
            explicit, weights = _explicit_part(self, walker, chunk)
            with_jastrow += sum_lanes(weights)
            if chunk == chunks - 1:
                weights = where(lane_numbers() == WIDTH - 1, -with_jastrow, weights)
            points = grid_points(quadrature, walker, chunk)
            factors = quadrature.factors[chunk]
            at_points = self.antisymmetric.add_at_points(walker, e, points, factors)
            for k in range(len(quadrature.psi.distances)):
                fill_displacements(quadrature.psi.distances[k], walker, e, points)
            for k in range(len(self.terms) if quadrature.with_jastrow else 0):
                at_points += self.terms[k].add_at_points(walker, e, points, weights)
            outward = broadcast(quadrature.vectors[OUTWARD], walker)
            through_radius = dot(at_points, quadrature.directions[chunk]) * outward
            is_point = quadrature.rule_weights[chunk] > 0.0
            on_electron = where(is_point, explicit + through_radius, at_points)
            self.out.by_point[walker, e] += on_electron
            self.out.by_point[walker, self.particles[core]] += at_points - on_electron


@kernel
def _add_local_part(gradients: PseudopotentialGradients, e: int) -> None:
    quadrature = gradients.pseudopotential.quadrature
    potentials = quadrature.potentials
    for core in range(len(potentials.nuclei)):
        d = from_core(quadrature, e, core)
        if any_lane(dot(d, d) < potentials.local_radii[core] ** 2):
            r = norm(d)
            gradient = potentials.slope(core, -1, r) / r * d
            add_pair(gradients.out.energy, e, gradients.particles[core], gradient)


@kernel
def _fill_slopes(gradients: PseudopotentialGradients, core: int) -> None:
    quadrature = gradients.pseudopotential.quadrature
    for momentum in range(len(gradients.slopes)):
        slope = quadrature.potentials.slope(core, momentum, quadrature.radius[0])
        gradients.slopes[momentum] = (2 * momentum + 1) * quadrature.survivor_weight[0] * slope


@kernel
def _explicit_part(
    gradients: PseudopotentialGradients, walker: int, chunk: int
) -> tuple[Vector, Lanes]:
    """The gradient of V_k in r_e - R at a fixed ratio; and V_k where the ratio has J, else 0."""
    quadrature = gradients.pseudopotential.quadrature
    outward = broadcast(quadrature.vectors[OUTWARD], walker)
    cosine = dot(quadrature.directions[chunk], outward)
    of_radius, of_cosine = _channel_slopes(gradients, walker, cosine)
    determinant = quadrature.determinant_ratios[chunk]
    term = quadrature.factors[chunk] * determinant
    has_jastrow = term <= (1e300 if quadrature.jastrow_where_positive else 0.0)
    jastrow = where(has_jastrow, quadrature.jastrow_ratios[chunk], 1.0)
    sideways = quadrature.directions[chunk] - cosine * outward
    gradient = of_radius * outward + of_cosine / broadcast(quadrature.radius[0], walker) * sideways
    weight = quadrature.rule_weights[chunk] * jastrow * determinant
    return weight * gradient, where(has_jastrow, term, 0.0)


@kernel
def _channel_slopes(
    gradients: PseudopotentialGradients, walker: int, cosine: Lanes
) -> tuple[Lanes, Lanes]:
    """The derivatives of sum_l (2l + 1) v_l(r) P_l(cosine) in r and in the cosine."""
    strengths = gradients.pseudopotential.quadrature.strengths
    of_radius = splat(0.0)
    of_cosine = splat(0.0)
    previous = splat(0.0)
    legendre = splat(1.0)
    derivative = splat(0.0)
    for n in range(len(strengths)):
        of_radius += broadcast(gradients.slopes[n], walker) * legendre
        of_cosine += broadcast(strengths[n], walker) * derivative
        derivative = (n + 1) * legendre + cosine * derivative
        following = ((2 * n + 1) * cosine * legendre - n * previous) * (1 / (n + 1))
        previous = legendre
        legendre = following
    return of_radius, of_cosine
