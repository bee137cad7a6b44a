"""Semi-local pseudopotentials: their energy, and T-moves."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.hamiltonian.angular_quadrature import (
    CENTRE,
    ELECTRON,
    OUTWARD,
    RADIUS,
    AngularQuadrature,
    build_quadrature,
)
from pyqmc_mpi.hamiltonian.quadrature_rules import default_points
from pyqmc_mpi.hamiltonian.radial import build_potentials
from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    FloatCube,
    IntList,
    Lanes,
    LaneTable,
    Mask,
    any_lane,
    dot,
    kernel,
    method,
    norm,
    splat,
    where,
    zeros,
)
from pyqmc_mpi.simd.random import QUADRATURE, T_MOVE, Stream
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.psi import Psi


@dataclass(frozen=True)
class Localization:
    """How the non-local operator is treated. `timestep` > 0 asks for T-moves."""

    points: int | None = None
    with_jastrow: bool = True
    timestep: float = 0.0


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
    """Each lane lists its own pairs of an electron and a core in range, and a round of quadrature
    serves the next pair of every list. So lanes stay busy though they disagree on what is near.
    """

    quadrature: AngularQuadrature
    distances: LaneTable  # (electron, core)
    distances_by_lane: FloatCube
    electron_of: LaneTable  # (spin, round)
    core_of: LaneTable
    electron_by_lane: FloatCube
    core_by_lane: FloatCube
    rounds: IntList  # per spin
    totals: LaneTable  # (spin, round): 1 + sum_k t_k

    @method
    def energies(self) -> tuple[Lanes, Lanes]:
        local = _local_energy(self)
        nonlocal_energy = splat(0.0)
        for s in range(2):
            _list_pairs(self, s)
            for turn in range(self.rounds[s]):
                nonlocal_energy += self.integrate_round(s, turn)
        return local, nonlocal_energy

    @method
    def integrate_round(self, s: int, turn: int) -> Lanes:
        """The non-local energy of one round. Its details stay in `sphere`."""
        core = self.core_of[s, turn]
        self.quadrature.select(s, self.electron_of[s, turn], core, QUADRATURE + 2 * turn + s)
        energy, self.totals[s, turn] = self.quadrature.integrate(
            s, self.quadrature.vectors[OUTWARD], splat(1.0)
        )
        return where(core >= 0.0, energy, 0.0)

    @method
    def t_move(self) -> None:
        """Each pair in turn jumps to point k with probability t_k / (1 + sum t)."""
        if self.quadrature.timestep == 0.0:
            return
        moved = splat(0.0) > 0.0
        for s in range(2):
            for turn in range(self.rounds[s]):
                choice, threshold, _, _ = self.quadrature.stream.uniforms(T_MOVE + 2 * turn + s)
                busy = self.core_of[s, turn] >= 0.0
                # A lane that has not jumped gets the same bits again, whatever the others did.
                if any_lane(busy & (moved | (choice * self.totals[s, turn] > 1.0))):
                    self.integrate_round(s, turn)
                    total = self.totals[s, turn]
                    if any_lane(choice * total > 1.0):
                        moved = moved | self.try_t_move(s, choice * total - 1.0, threshold / total)

    @method
    def try_t_move(self, s: int, choice: Lanes, threshold: Lanes) -> Mask:
        """Go to the point where the running sum of t passes `choice` > 0, if threshold A' < 1.

        A' is 1 + sum t seen from there, on the grid's mirror image that has the present position
        among its points. The move is then its own reverse, and leaves Psi^2 exactly stationary.
        """
        quadrature = self.quadrature
        target = quadrature.vectors[OUTWARD]
        ratio = splat(1.0)
        left = choice
        for k in range(len(quadrature.t_weights)):
            here = (left > 0.0) & (quadrature.t_weights[k] > 0.0)
            target = where(here, quadrature.directions[k], target)
            ratio = where(here, quadrature.ratios[k], ratio)
            left -= quadrature.t_weights[k]
        normal = target - quadrature.vectors[OUTWARD]
        normal = normal / norm(normal)
        for k in range(len(quadrature.directions)):
            quadrature.directions[k] -= 2.0 * dot(quadrature.directions[k], normal) * normal
        accepted = (choice > 0.0) & (
            threshold * quadrature.integrate(s, target, 1.0 / ratio)[1] < 1.0
        )
        if any_lane(accepted):
            point = quadrature.vectors[CENTRE] + quadrature.numbers[RADIUS] * target
            psi = quadrature.psi
            for e in range(len(psi.positions)):
                here = accepted & (quadrature.numbers[ELECTRON] == e)
                if any_lane(here):
                    psi.positions[e] = where(here, point, psi.positions[e])
                    psi.place(e)
            psi.refresh()
        return accepted


@kernel
def _local_energy(term: Semilocal) -> Lanes:
    """Also fills `distances`."""
    total = splat(0.0)
    potentials = term.quadrature.potentials
    positions = term.quadrature.psi.positions
    for e in range(len(positions)):
        for c in range(len(potentials.centres)):
            term.distances[e, c] = norm(positions[e] - potentials.centres[c])
            total += potentials.channel(c, -1, term.distances[e, c])
    return total


@kernel
def _list_pairs(term: Semilocal, s: int) -> None:
    spin = term.quadrature.psi.determinant.spins[s]
    cutoff_radii = term.quadrature.potentials.cutoff_radii
    for turn in range(term.rounds[s]):  # wipe the last lists
        term.electron_of[s, turn] = spin.first
        term.core_of[s, turn] = -1.0
    term.rounds[s] = 0
    for lane in range(WIDTH):
        turn = 0
        for e in range(spin.first, spin.first + len(spin.gamma)):
            for c in range(len(cutoff_radii)):
                if term.distances_by_lane[e, c, lane] < cutoff_radii[c]:
                    term.electron_by_lane[s, turn, lane] = e
                    term.core_by_lane[s, turn, lane] = c
                    turn += 1
        term.rounds[s] = max(term.rounds[s], turn)


def build_pseudopotential(
    system: System, psi: Psi, stream: Stream, how: Localization
) -> PseudopotentialKernel:
    if not any(atom.ecp for atom in system.nuclei):
        return PseudopotentialKernel()
    potentials = build_potentials(system.nuclei)
    points = how.points or default_points(potentials.channels - 1)
    most = max(system.up, system.down) * int(np.count_nonzero(np.asarray(potentials.cutoff_radii)))
    distances = zeros(Lanes, system.electrons, len(potentials.cutoff_radii))
    electrons = zeros(Lanes, 2, most)
    cores = zeros(Lanes, 2, most)
    return Semilocal(
        quadrature=build_quadrature(
            psi, potentials, stream, points, how.with_jastrow, how.timestep
        ),
        distances=distances,
        distances_by_lane=distances,
        electron_of=electrons,
        core_of=cores,
        electron_by_lane=electrons,
        core_by_lane=cores,
        rounds=np.full(2, most),
        totals=zeros(Lanes, 2, most),
    )
