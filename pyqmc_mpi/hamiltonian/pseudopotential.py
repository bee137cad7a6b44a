"""Semilocal pseudopotentials: their energy, and T-moves."""

import numpy as np

from pyqmc_mpi.hamiltonian.angular_quadrature import (
    CENTRE,
    OUTWARD,
    AngularQuadrature,
    build_quadrature,
    from_core,
)
from pyqmc_mpi.hamiltonian.core_images import cores_and_images
from pyqmc_mpi.hamiltonian.localization import Localization
from pyqmc_mpi.hamiltonian.radial import build_potentials
from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    FloatList,
    IntList,
    IntTable,
    Lanes,
    LaneTable,
    Mask,
    any_lane,
    broadcast,
    dot,
    in_lane,
    kernel,
    lane_numbers,
    lane_of,
    method,
    norm,
    splat,
    where,
    zeros,
)
from pyqmc_mpi.simd.random import T_MOVE, Stream
from pyqmc_mpi.system import Atom, Floats, System
from pyqmc_mpi.wavefunction.psi import Psi

# Russian roulette begins below this potential, in hartree, times Z_eff^2. The variance that it adds
# goes as its square, and so stays a few thousandths of the atom's own.
_WEAK_POTENTIAL = 0.0025
_STRONGEST_WEAK_POTENTIAL = 0.1


class PseudopotentialKernel(Bundle):
    """No pseudopotentials."""

    @method
    def energies(self) -> tuple[Lanes, Lanes]:
        """The local part, less -Z_eff/r, and the non-local part."""
        return splat(0.0), splat(0.0)

    @method
    def t_move(self) -> None:
        """Make the T-moves, if any, straight after `energies`."""


class Semilocal(PseudopotentialKernel):
    quadrature: AngularQuadrature
    totals: LaneTable  # (electron, core): A = 1 + sum_k t_k, where the electron is within range
    reach_squares: FloatList  # per core: of the larger of its two radii
    near_cores: IntTable  # per electron: those that reach it in any lane
    near_counts: IntList

    @method
    def list_cores(self, e: int, first: int, count: int) -> None:
        """Those from the `first` on, after the `count` that are listed for electron e already.

        Each is written, and kept only if it is near, since a branch would often be mispredicted.
        """
        for core in range(first, len(self.reach_squares)):
            d = from_core(self.quadrature, e, core)
            self.near_cores[e, count] = core
            count += any_lane(dot(d, d) < self.reach_squares[core])
        self.near_counts[e] = count

    @method
    def energies(self) -> tuple[Lanes, Lanes]:
        potentials = self.quadrature.potentials
        positions = self.quadrature.psi.positions
        local = splat(0.0)
        nonlocal_energy = splat(0.0)
        for e in range(len(positions)):
            self.list_cores(e, 0, 0)
            for k in range(self.near_counts[e]):
                core = self.near_cores[e, k]
                d = from_core(self.quadrature, e, core)
                if any_lane(dot(d, d) < potentials.local_radii[core] ** 2):
                    local += potentials.channel(core, -1, norm(d))
                if any_lane(dot(d, d) < potentials.nonlocal_radii[core] ** 2):
                    nonlocal_energy += self.nonlocal_energy(e, core)
        return local, nonlocal_energy

    @method
    def nonlocal_energy(self, e: int, core: int) -> Lanes:
        selected = self.quadrature.select(e, core)
        energies = splat(0.0)
        totals = splat(1.0)
        for walker in range(WIDTH):
            if in_lane(selected, walker):
                energy, total = self.quadrature.integrate(walker, e)
                energies = where(lane_numbers() == walker, energy, energies)
                totals = where(lane_numbers() == walker, total, totals)
        self.totals[e, core] = totals
        return energies

    @method
    def t_move(self) -> None:
        """Each electron, about each core in turn, goes to point k with probability t_k / A."""
        psi = self.quadrature.psi
        if self.quadrature.timestep == 0.0:
            return
        moved = splat(0.0) > 0.0
        for e in range(len(psi.positions)):
            k = 0
            while k < self.near_counts[e]:
                core = self.near_cores[e, k]
                k += 1
                if any_lane(within_range(self, e, core)):
                    jumped = self.offer_t_moves(e, core, moved)
                    moved = moved | jumped
                    if any_lane(jumped):
                        self.list_cores(e, core + 1, k)
        if any_lane(moved):
            psi.refresh()

    @method
    def offer_t_moves(self, e: int, core: int, moved: Mask) -> Mask:
        """Gives the walkers that take one. For those that have not `moved` yet, A is known."""
        quadrature = self.quadrature
        draw = T_MOVE + e * len(quadrature.potentials.nuclei) + core
        choices, thresholds, _, _ = quadrature.stream.uniforms(draw)
        may_move = within_range(self, e, core) & (moved | (choices * self.totals[e, core] > 1.0))
        accepted = splat(0.0) > 0.0
        if not any_lane(may_move):
            return accepted
        may_move = may_move & quadrature.select(e, core)
        for walker in range(WIDTH):
            if in_lane(may_move, walker):
                total = quadrature.integrate(walker, e)[1]
                choice = lane_of(choices, walker) * total - 1.0
                threshold = lane_of(thresholds, walker) / total
                if choice > 0.0 and self.try_t_move(walker, e, choice, threshold):
                    accepted = accepted | (lane_numbers() == walker)
        return accepted

    @method
    def try_t_move(self, walker: int, e: int, choice: float, threshold: float) -> bool:
        """Go to the point where the running sum of t passes `choice`, if threshold A' < 1.

        A' is 1 + sum t seen from there, on the grid's mirror image that has the present position
        among its points. The move is then its own reverse, and leaves Psi^2 exactly stationary.
        """
        quadrature = self.quadrature
        psi = quadrature.psi
        chunk, slot = divmod(_chosen_point(quadrature, choice), WIDTH)
        target = broadcast(quadrature.directions[chunk], slot)
        point = quadrature.vectors[CENTRE] + quadrature.radius[0] * target
        ratio = broadcast(quadrature.determinant_ratios[chunk], slot)
        ratio = psi.antisymmetric.refer_ratios_to(walker, e, broadcast(point, walker), ratio)
        scale = 1.0 / lane_of(ratio * quadrature.jastrow_ratios[chunk], slot)
        normal = target - broadcast(quadrature.vectors[OUTWARD], walker)
        normal = normal / norm(normal)
        for k in range(len(quadrature.directions)):
            height = dot(quadrature.directions[k], normal)
            quadrature.directions[k] -= where(quadrature.rule_weights[k] > 0.0, 2.0, 0.0) * (
                height * normal
            )
        quadrature.tabulate_ratios(walker, e)
        if threshold * quadrature.project(walker, target, scale)[1] >= 1.0:
            return False
        psi.displace(e, point, lane_numbers() == walker)
        return True


@kernel
def within_range(term: Semilocal, e: int, core: int) -> Mask:
    """Whether electron e feels the non-local part of `core`."""
    potentials = term.quadrature.potentials
    d = from_core(term.quadrature, e, core)
    return dot(d, d) < potentials.nonlocal_radii[core] ** 2


@kernel
def _chosen_point(quadrature: AngularQuadrature, choice: float) -> int:
    """The first point at which the running sum of t passes `choice`."""
    chosen = 0
    for k in range(WIDTH * len(quadrature.t_weights)):
        weight = lane_of(quadrature.t_weights[k // WIDTH], k % WIDTH)
        if choice > 0.0 and weight > 0.0:
            chosen = k
        choice -= weight
    return chosen


def _weak_potentials(nuclei: tuple[Atom, ...], how: Localization) -> Floats:
    charges = np.array([atom.charge for atom in nuclei if atom.ecp])
    if how.points:
        return np.full(len(charges), 1e-300)
    return np.asarray(np.minimum(_WEAK_POTENTIAL * charges**2, _STRONGEST_WEAK_POTENTIAL))


def build_pseudopotential(
    system: System, psi: Psi, stream: Stream, how: Localization
) -> PseudopotentialKernel:
    if not any(atom.ecp for atom in system.nuclei):
        return PseudopotentialKernel()
    nuclei, images = cores_and_images(system, bool(psi.distances))
    potentials = build_potentials(nuclei)
    weak = _weak_potentials(nuclei, how)
    quadrature = build_quadrature(psi, potentials, images, stream, how, weak)
    shape = system.electrons, len(potentials.nuclei)
    return Semilocal(
        quadrature=quadrature,
        totals=zeros(Lanes, *shape),
        reach_squares=np.maximum(
            np.asarray(potentials.local_radii), np.asarray(potentials.nonlocal_radii)
        )
        ** 2,
        near_cores=np.zeros(shape, dtype=np.int64),
        near_counts=np.zeros(system.electrons, dtype=np.int64),
    )
