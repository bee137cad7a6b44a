"""The self-consistent density of a crystal, on ever denser meshes of k.

The k-points are spread over the ranks. Each is solved by one rank, and their densities are added
exactly, so the result has the same bits on any number of ranks and across any stops.
"""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pyqmc_mpi.console import counted
from pyqmc_mpi.errors import RunError
from pyqmc_mpi.meanfield.plane_waves.basis import Orbitals
from pyqmc_mpi.meanfield.plane_waves.density import density_of, mix
from pyqmc_mpi.meanfield.plane_waves.kohn_sham import Density, KohnSham, KPoint, Potential
from pyqmc_mpi.meanfield.plane_waves.mesh import MESHES
from pyqmc_mpi.meanfield.plane_waves.mixing import Mixer
from pyqmc_mpi.meanfield.plane_waves.occupations import Filling, fill
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats

_MOST_CYCLES = 80
# The error of a level, in hartree: this share of the last cycle's error for each electron, within
# these limits. An empty level needs only to stay clear of the filled ones.
_SHARE_OF_ERROR = 0.01
_TOLERANCES = 1e-9, 1e-3
_LEAST_SHARE = 1e-3  # of a level's electron, above which it counts as partly filled


@dataclass(eq=False)
class Cycle:
    """Where an SCF stands. Apart from the `orbitals`, it is the same on all ranks.

    mesh      a key of MESHES, with so many `bands`
    error     an estimate of that of the last cycle's energy, in hartree for the cell
    shares    (spins, k, bands): how full each level was then
    levels    likewise the latest levels, of which those of the first `solved` k are this cycle's
    orbitals  (spins, bands, waves), for each k of this rank that has been solved once
    """

    density: Density
    mesh: str
    bands: int
    number: int = 0
    error: float = math.inf
    mixer: Mixer = field(default_factory=Mixer)
    shares: Floats | None = None
    levels: Floats | None = None
    solved: int = 0
    orbitals: dict[int, Orbitals] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Solution:
    """The converged `density`, the `energy` of the cell, and the `filling` of the mesh `shape`."""

    density: Density
    energy: float
    filling: Filling
    shape: list[int]


class Overseer(Protocol):
    def say(self, text: str) -> None: ...

    def admit(self, size: float) -> None:
        """Collective. Raises unless each rank can take so many more bytes."""

    def pause(self, cycle: Cycle) -> None:
        """Collective. Here the `cycle` could be stored, and resumed."""


def first_cycle(kohn_sham: KohnSham) -> Cycle:
    return Cycle(kohn_sham.first_density(), "coarse", kohn_sham.problem.first_bands)


class Scf:
    def __init__(self, world: World, kohn_sham: KohnSham, cycle: Cycle, overseer: Overseer) -> None:
        self.world = world
        self.kohn_sham = kohn_sham
        self.problem = kohn_sham.problem
        self.cycle = cycle
        self.overseer = overseer

    def run(self) -> Solution:
        """Collective."""
        while True:
            found = self._converge()
            filling = found.filling
            mesh = self.cycle.mesh
            bands = self.cycle.bands
            if filling.shares[:, :, -1].max() > _LEAST_SHARE:
                bands += max(bands // 5, 2)
            elif mesh == "metal" or (mesh == "insulator" and filling.has_gap):
                return found
            elif mesh == "coarse" and filling.has_gap:
                mesh = "insulator"
            else:
                mesh = "metal"
            self.cycle = Cycle(found.density, mesh, bands, error=self.cycle.error)

    def _converge(self) -> Solution:
        cycle = self.cycle
        kohn_sham = self.kohn_sham
        problem = self.problem
        mesh = MESHES[cycle.mesh]
        shape, points, weights = mesh.k_points(kohn_sham.cell, kohn_sham.group)
        self._announce(shape, len(points))
        weights = 2 / problem.spins * weights
        while cycle.number < _MOST_CYCLES:
            given = cycle.density
            potential = kohn_sham.potential(given)
            levels = self._levels(potential, points)
            filling = fill(levels, weights, problem.electrons, problem.spin, mesh.width)
            energy = filling.band_energy + potential.rest
            self._advance(
                density_of(self.world, kohn_sham, points, cycle.orbitals, filling), filling
            )
            self._report(energy, filling)
            if cycle.number > 1 and cycle.error < mesh.accuracy * len(problem.atoms):
                return Solution(given, energy, filling, shape)
        raise RunError(
            f"The SCF has not converged in {_MOST_CYCLES} cycles. Check the geometry and its unit, "
            "and try other `moments`."
        )

    def _announce(self, shape: list[int], points: int) -> None:
        bands = self.cycle.bands
        own = math.ceil(points / self.world.size) - len(self.cycle.orbitals)
        self.overseer.admit(self.problem.needed_bytes(self.kohn_sham.cutoff, bands, own))
        mesh = "x".join(map(str, shape))
        self.overseer.say(f"  {mesh} k-points, {points} distinct, {counted(bands, 'band')}")

    def _advance(self, found: Density, filling: Filling) -> None:
        cycle = self.cycle
        mixture = mix(self.kohn_sham, cycle.mixer, cycle.density, found)
        cycle.density = mixture.density
        cycle.error = mixture.error
        cycle.shares = filling.shares
        cycle.number += 1
        cycle.solved = 0

    def _report(self, energy: float, filling: Filling) -> None:
        cycle = self.cycle
        moment = f"  moment {filling.moment:z.3f}" if self.problem.spins == 2 else ""
        line = f"    cycle {cycle.number:<3} energy {energy:.6f}  error {cycle.error:.1e}"
        self.overseer.say(line + moment)

    def _levels(self, potential: Potential, points: Floats) -> Floats:
        """(spins, k, bands). The ranks take one k each at a time."""
        cycle = self.cycle
        world = self.world
        shape = self.problem.spins, len(points), cycle.bands
        levels = cycle.levels = np.zeros(shape) if cycle.levels is None else cycle.levels
        shares = np.ones(shape) if cycle.shares is None else np.maximum(cycle.shares, _LEAST_SHARE)
        tolerance = max(_SHARE_OF_ERROR * cycle.error / self.problem.electrons, _TOLERANCES[0])
        tolerances = np.minimum(tolerance / shares, _TOLERANCES[1])
        while cycle.solved < len(points):
            batch = range(cycle.solved, min(cycle.solved + world.size, len(points)))
            found = np.zeros((len(batch), shape[0], shape[2]))
            for k in (k for k in batch if k % world.size == world.rank):
                found[k - batch.start] = self._solve(potential, k, points[k], tolerances[:, k])
            levels[:, batch] = world.sum(found).swapaxes(0, 1)
            cycle.solved = batch.stop
            self.overseer.pause(cycle)
        return levels.copy()

    def _solve(self, potential: Potential, k: int, point: Floats, tolerances: Floats) -> Floats:
        hamiltonian = KPoint(self.kohn_sham, point)
        starts = self.cycle.orbitals.get(k, [None] * len(tolerances))
        found = [
            hamiltonian.solve(potential, spin, tolerances[spin], start)
            for spin, start in enumerate(starts)
        ]
        self.cycle.orbitals[k] = np.array([orbitals for _, orbitals in found])
        return np.array([levels for levels, _ in found])
