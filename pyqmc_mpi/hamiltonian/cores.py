"""Semi-local pseudopotentials: their energy, and T-moves."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.hamiltonian.quadrature import default_points
from pyqmc_mpi.hamiltonian.radial import build_potentials
from pyqmc_mpi.hamiltonian.sphere import CENTRE, ELECTRON, OUTWARD, RADIUS, Sphere, build_sphere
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
from pyqmc_mpi.simd.random import JUMP, QUADRATURE, Stream
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.psi import Psi


@dataclass(frozen=True)
class Localization:
    """How the non-local operator is treated. `timestep` > 0 asks for T-moves."""

    points: int | None = None
    with_jastrow: bool = True
    timestep: float = 0.0


class Cores(Bundle):
    """No pseudopotentials."""

    @method
    def energies(self) -> tuple[Lanes, Lanes]:
        """The local part, less -Z_eff/r, and the non-local part."""
        return splat(0.0), splat(0.0)

    @method
    def jump(self) -> None:
        """Make the T-moves, if any, straight after `energies`."""


class SemiLocal(Cores):
    """Each lane lists its own pairs of an electron and a core in range, and a round of quadrature
    serves the next pair of every list. So lanes stay busy though they disagree on what is near.
    """

    sphere: Sphere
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
        local, nonlocal_energy = _local_energy(self), splat(0.0)
        for s in range(2):
            _list_pairs(self, s)
            for turn in range(self.rounds[s]):
                nonlocal_energy += self.quadrature(s, turn)
        return local, nonlocal_energy

    @method
    def quadrature(self, s: int, turn: int) -> Lanes:
        """The non-local energy of one round. Its details stay in `sphere`."""
        core = self.core_of[s, turn]
        self.sphere.focus(s, self.electron_of[s, turn], core, QUADRATURE + 2 * turn + s)
        energy, self.totals[s, turn] = self.sphere.integrate(
            s, self.sphere.vectors[OUTWARD], splat(1.0)
        )
        return where(core >= 0.0, energy, 0.0)

    @method
    def jump(self) -> None:
        """Each pair in turn jumps to point k with probability t_k / (1 + sum t)."""
        if self.sphere.timestep == 0.0:
            return
        moved = splat(0.0) > 0.0
        for s in range(2):
            for turn in range(self.rounds[s]):
                choice, threshold, _, _ = self.sphere.stream.uniforms(JUMP + 2 * turn + s)
                busy = self.core_of[s, turn] >= 0.0
                # A lane that has not jumped gets the same bits again, whatever the others did.
                if any_lane(busy & (moved | (choice * self.totals[s, turn] > 1.0))):
                    self.quadrature(s, turn)
                    total = self.totals[s, turn]
                    if any_lane(choice * total > 1.0):
                        moved = moved | self.try_jump(s, choice * total - 1.0, threshold / total)

    @method
    def try_jump(self, s: int, choice: Lanes, threshold: Lanes) -> Mask:
        """Go to the point where the running sum of t passes `choice` > 0, if threshold A' < 1.

        A' is 1 + sum t seen from there, on the grid's mirror image that has the present position
        among its points. The move is then its own reverse, and leaves Psi^2 exactly stationary.
        """
        sphere = self.sphere
        target, ratio, left = sphere.vectors[OUTWARD], splat(1.0), choice
        for k in range(len(sphere.jumps)):
            here = (left > 0.0) & (sphere.jumps[k] > 0.0)
            target = where(here, sphere.directions[k], target)
            ratio = where(here, sphere.ratios[k], ratio)
            left -= sphere.jumps[k]
        normal = target - sphere.vectors[OUTWARD]
        normal = normal / norm(normal)
        for k in range(len(sphere.directions)):
            sphere.directions[k] -= 2.0 * dot(sphere.directions[k], normal) * normal
        accepted = (choice > 0.0) & (threshold * sphere.integrate(s, target, 1.0 / ratio)[1] < 1.0)
        if any_lane(accepted):
            point, psi = sphere.vectors[CENTRE] + sphere.numbers[RADIUS] * target, sphere.psi
            for e in range(len(psi.positions)):
                here = accepted & (sphere.numbers[ELECTRON] == e)
                if any_lane(here):
                    psi.positions[e] = where(here, point, psi.positions[e])
                    psi.place(e)
            psi.refresh()
        return accepted


@kernel
def _local_energy(cores: SemiLocal) -> Lanes:
    """Also fills `distances`."""
    total, potentials, positions = splat(0.0), cores.sphere.potentials, cores.sphere.psi.positions
    for e in range(len(positions)):
        for c in range(len(potentials.centres)):
            cores.distances[e, c] = norm(positions[e] - potentials.centres[c])
            total += potentials.channel(c, -1, cores.distances[e, c])
    return total


@kernel
def _list_pairs(cores: SemiLocal, s: int) -> None:
    spin, reach = cores.sphere.psi.determinant.spins[s], cores.sphere.potentials.reach
    for turn in range(cores.rounds[s]):  # wipe the last lists
        cores.electron_of[s, turn], cores.core_of[s, turn] = spin.first, -1.0
    cores.rounds[s] = 0
    for lane in range(WIDTH):
        turn = 0
        for e in range(spin.first, spin.first + len(spin.gamma)):
            for c in range(len(reach)):
                if cores.distances_by_lane[e, c, lane] < reach[c]:
                    cores.electron_by_lane[s, turn, lane], cores.core_by_lane[s, turn, lane] = e, c
                    turn += 1
        cores.rounds[s] = max(cores.rounds[s], turn)


def build_cores(system: System, psi: Psi, stream: Stream, how: Localization) -> Cores:
    if not any(atom.ecp for atom in system.nuclei):
        return Cores()
    potentials = build_potentials(system.nuclei)
    points = how.points or default_points(potentials.channels - 1)
    most = max(system.up, system.down) * int(np.count_nonzero(potentials.reach))
    distances = zeros(Lanes, system.electrons, len(potentials.reach))
    electrons, cores = zeros(Lanes, 2, most), zeros(Lanes, 2, most)
    return SemiLocal(
        sphere=build_sphere(psi, potentials, stream, points, how.with_jastrow, how.timestep),
        distances=distances,
        distances_by_lane=distances,
        electron_of=electrons,
        core_of=cores,
        electron_by_lane=electrons,
        core_by_lane=cores,
        rounds=np.full(2, most),
        totals=zeros(Lanes, 2, most),
    )
