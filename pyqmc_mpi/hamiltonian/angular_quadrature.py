"""The sphere about a core on which an electron lies, and the wave function on it.

Each lane has its own electron, of a common spin, and its own core.
"""

from pyqmc_mpi.hamiltonian.quadrature_rules import sphere_rule
from pyqmc_mpi.hamiltonian.radial import RadialPotentials
from pyqmc_mpi.simd import (
    Bundle,
    FloatTable,
    LaneList,
    Lanes,
    Vector,
    VectorList,
    any_lane,
    cross,
    dot,
    exp,
    kernel,
    maximum,
    method,
    norm,
    perpendicular,
    sincos_turns,
    splat,
    sqrt,
    vector,
    where,
    zeros,
)
from pyqmc_mpi.simd.random import Stream
from pyqmc_mpi.wavefunction.psi import Psi, fill_trial_distances

ELECTRON, RADIUS, _JASTROW = range(3)  # places in `AngularQuadrature.numbers`
CENTRE, OUTWARD = range(2)  # places in `AngularQuadrature.vectors`


class AngularQuadrature(Bundle):
    psi: Psi
    potentials: RadialPotentials
    stream: Stream
    rule: FloatTable
    with_jastrow: bool  # False in the determinant locality approximation
    timestep: float  # of the T-moves; 0 without them
    numbers: LaneList
    vectors: VectorList
    strengths: LaneList  # per channel: (2l + 1) v_l(r)
    rates: LaneList  # per channel: (2l + 1) (exp(-tau v_l(r)) - 1)
    directions: VectorList  # the rest is per quadrature point
    ratios: LaneList  # Psi(y_k) / Psi
    factors: LaneList  # V_k over the determinants' ratio
    energies: LaneList  # V_k
    t_weights: LaneList  # t_k

    @method
    def select(self, s: int, electron: Lanes, core: Lanes, draw: int) -> None:
        """Take up `electron` near `core`, with a freshly turned grid. Idle lanes have core -1."""
        position = _select_electron(self, s, electron)
        centre = self.potentials.centres[0]
        for c in range(1, len(self.potentials.centres)):
            centre = where(core == c, self.potentials.centres[c], centre)
        r = norm(position - centre)
        self.vectors[CENTRE] = centre
        self.vectors[OUTWARD] = (position - centre) / r
        self.numbers[ELECTRON] = electron
        self.numbers[RADIUS] = r
        self.numbers[_JASTROW] = _jastrow(self, s, position)
        _select_channels(self, core, r)
        _rotate_grid(self, draw)

    @method
    def integrate(self, s: int, outward: Vector, scale: Lanes) -> tuple[Lanes, Lanes]:
        """sum_k V_k and 1 + sum_k t_k, for an electron along `outward` where Psi is 1 / `scale`.

        V_k = w_k rho_k sum_l (2l + 1) v_l P_l(cos theta_k); t_k has exp(-tau v_l) - 1 in place of
        v_l, and is cut off below at zero.
        """
        energy = splat(0.0)
        total = splat(1.0)
        orbitals = self.psi.determinant.spins[s].orbitals
        for k in range(len(self.rule)):
            point = grid_point(self, k)
            jastrow_ratio = scale * exp(_jastrow(self, s, point) - self.numbers[_JASTROW])
            determinant = orbitals.combination(point)
            weight = self.rule[k, 3] * jastrow_ratio
            strength, rate = _project(self, dot(self.directions[k], outward))
            self.ratios[k] = jastrow_ratio * determinant
            self.factors[k] = weight * strength
            self.energies[k] = self.factors[k] * determinant
            self.t_weights[k] = maximum(weight * rate * determinant, 0.0)
            energy = energy + self.energies[k]
            total = total + self.t_weights[k]
        return energy, total


@kernel
def grid_point(quadrature: AngularQuadrature, k: int) -> Vector:
    return quadrature.vectors[CENTRE] + quadrature.numbers[RADIUS] * quadrature.directions[k]


@kernel
def _select_electron(quadrature: AngularQuadrature, s: int, electron: Lanes) -> Vector:
    """Fold each lane's row of gamma into the orbitals, and give its electron's position."""
    spin = quadrature.psi.determinant.spins[s]
    weights = spin.orbitals.weights
    position = quadrature.psi.positions[spin.first]
    for e in range(len(spin.gamma)):
        here = electron == spin.first + e
        if any_lane(here):
            position = where(here, quadrature.psi.positions[spin.first + e], position)
            for j in range(len(weights)):
                weights[j] = where(here, spin.gamma[e, j], weights[j])
    spin.orbitals.combine()
    return position


@kernel
def _select_channels(quadrature: AngularQuadrature, core: Lanes, r: Lanes) -> None:
    for momentum in range(len(quadrature.strengths)):
        v = splat(0.0)
        for c in range(len(quadrature.potentials.centres)):
            if any_lane(core == c):
                v = where(core == c, quadrature.potentials.channel(c, momentum, r), v)
        quadrature.strengths[momentum] = (2 * momentum + 1) * v
        quadrature.rates[momentum] = (2 * momentum + 1) * (exp(-quadrature.timestep * v) - 1.0)


@kernel
def _rotate_grid(quadrature: AngularQuadrature, draw: int) -> None:
    """A uniformly random rotation, which makes any rule unbiased."""
    u1, u2, u3, _ = quadrature.stream.uniforms(draw)
    height = 2.0 * u1 - 1.0
    sine, cosine = sincos_turns(u2)
    width = sqrt(1.0 - height * height)
    z = vector(width * cosine, width * sine, height)
    sine, cosine = sincos_turns(u3)
    side = perpendicular(z)
    x = cosine * side + sine * cross(z, side)
    y = cross(z, x)
    for k in range(len(quadrature.rule)):
        quadrature.directions[k] = (
            quadrature.rule[k, 0] * x + quadrature.rule[k, 1] * y + quadrature.rule[k, 2] * z
        )


@kernel
def _jastrow(quadrature: AngularQuadrature, s: int, point: Vector) -> Lanes:
    total = splat(0.0)
    if quadrature.with_jastrow and len(quadrature.psi.terms):
        fill_trial_distances(quadrature.psi, quadrature.numbers[ELECTRON], point)
        for k in range(len(quadrature.psi.terms)):
            total += quadrature.psi.terms[k].trial_value(s)
    return total


@kernel
def _project(quadrature: AngularQuadrature, cosine: Lanes) -> tuple[Lanes, Lanes]:
    """The sums over l of `strengths` and of `rates`, times P_l(cosine)."""
    strength = quadrature.strengths[0]
    rate = quadrature.rates[0]
    previous = splat(1.0)
    legendre = cosine
    for n in range(1, len(quadrature.strengths)):
        strength = strength + quadrature.strengths[n] * legendre
        rate = rate + quadrature.rates[n] * legendre
        following = ((2 * n + 1) * cosine * legendre - n * previous) * (1 / (n + 1))
        previous = legendre
        legendre = following
    return strength, rate


def build_quadrature(
    psi: Psi,
    potentials: RadialPotentials,
    stream: Stream,
    points: int,
    with_jastrow: bool,
    timestep: float,
) -> AngularQuadrature:
    return AngularQuadrature(
        psi=psi,
        potentials=potentials,
        stream=stream,
        rule=sphere_rule(points),
        with_jastrow=with_jastrow,
        timestep=timestep,
        numbers=zeros(Lanes, 3),
        vectors=zeros(Vector, 2),
        strengths=zeros(Lanes, potentials.channels),
        rates=zeros(Lanes, potentials.channels),
        directions=zeros(Vector, points),
        **{name: zeros(Lanes, points) for name in ("ratios", "factors", "energies", "t_weights")},
    )
