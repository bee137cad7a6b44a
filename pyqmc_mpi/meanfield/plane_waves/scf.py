"""The self-consistent density of a crystal, on ever denser meshes of k.

The k-points are spread over the ranks. Each is solved by one rank, and their densities are added
exactly, so the result has the same bits on any number of ranks and across any stops.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from pyqmc_mpi.console import counted
from pyqmc_mpi.errors import RunError
from pyqmc_mpi.meanfield.plane_waves.basis import Orbitals
from pyqmc_mpi.meanfield.plane_waves.density import density_of, mix
from pyqmc_mpi.meanfield.plane_waves.kohn_sham import Density, KohnSham, KPoint, Potential
from pyqmc_mpi.meanfield.plane_waves.mesh import COARSE, INSULATOR, METAL, KPoints, Mesh
from pyqmc_mpi.meanfield.plane_waves.mixing import Mixer
from pyqmc_mpi.meanfield.plane_waves.occupations import Filling, fill
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats

_MOST_CYCLES = 80
# The error of a level, in hartree: this share of the last cycle's error for each electron, within
# these limits. An empty level needs only to stay clear of the filled ones.
_SHARE_OF_ERROR = 0.01
_TOLERANCES = 1e-9, 1e-3
# An insulator's mesh grows by this factor in length, until the energy changes by less than so many
# hartree for each atom. Its error falls exponentially, so at most half of that is left.
_GROWTH = 1.3
_SETTLED = 1e-3
_LEAST_SHARE = 1e-3  # of a level's electron, above which it counts as partly filled


@dataclass(eq=False)
class Cycle:
    """Where an SCF stands. Apart from the `orbitals`, it is the same on all ranks.

    mesh      that of this cycle, with so many `bands`
    before    the energy on the mesh before, if that had a gap
    error     an estimate of that of the last cycle's energy, in hartree for the cell
    shares    (spins, k, bands): how full each level was then
    levels    likewise the latest levels, of which those of the first `solved` k are this cycle's
    orbitals  (spins, bands, waves), for each k of this rank that has been solved once
    """

    density: Density
    mesh: Mesh
    bands: int
    before: float = math.inf
    number: int = 0
    error: float = math.inf
    mixer: Mixer = field(default_factory=Mixer)
    shares: Floats | None = None
    levels: Floats | None = None
    solved: int = 0
    orbitals: dict[int, Orbitals] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Solution:
    """The converged `density`, the cell's `energy`, and the `filling` of so many `k_points`."""

    density: Density
    energy: float
    filling: Filling
    k_points: int


class Overseer(Protocol):
    def say(self, text: str) -> None: ...

    def admit(self, size: float) -> None:
        """Collective. Raises unless each rank can take so many more bytes."""

    def pause(self, cycle: Cycle) -> None:
        """Collective. Here the `cycle` could be stored, and resumed."""


def first_cycle(kohn_sham: KohnSham) -> Cycle:
    return Cycle(kohn_sham.first_density(), COARSE, kohn_sham.problem.first_bands)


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
            mesh = self.cycle.mesh.k_points(self.kohn_sham.cell, self.kohn_sham.group)
            found = self._converge(mesh)
            if (cycle := self._next(found, mesh.length)) is None:
                return found
            self.cycle = cycle

    def _next(self, found: Solution, length: float) -> Cycle | None:
        """With more bands or on a finer mesh, unless what was `found` at this `length` is final."""
        last = self.cycle
        same = Cycle(found.density, last.mesh, last.bands, last.before, error=last.error)
        if found.filling.shares[:, :, -1].max() > _LEAST_SHARE:
            return replace(same, bands=last.bands + max(last.bands // 5, 2))
        if last.mesh == METAL:
            return None
        if not found.filling.has_gap:
            return replace(same, mesh=METAL)
        is_settled = abs(found.energy - last.before) < _SETTLED * len(self.problem.atoms)
        if last.mesh != COARSE and (is_settled or length >= INSULATOR.length):
            return None
        finer = replace(INSULATOR, length=min(_GROWTH * length, INSULATOR.length))
        return replace(same, mesh=finer, before=found.energy)

    def _converge(self, k_points: KPoints) -> Solution:
        cycle = self.cycle
        kohn_sham = self.kohn_sham
        problem = self.problem
        mesh = cycle.mesh
        cells, _, points, weights = k_points
        self._announce(cells, len(points))
        weights = 2 / problem.spins * weights
        while cycle.number < _MOST_CYCLES:
            given = cycle.density
            is_precise = _SHARE_OF_ERROR * cycle.error < mesh.accuracy * len(problem.atoms)
            potential = kohn_sham.potential(given)
            levels = self._levels(potential, points)
            filling = fill(levels, weights, problem.electrons, problem.spin, mesh.width)
            energy = filling.band_energy + potential.rest
            self._advance(
                density_of(self.world, kohn_sham, points, cycle.orbitals, filling), filling
            )
            self._report(energy, filling)
            if is_precise and cycle.error < mesh.accuracy * len(problem.atoms):
                return Solution(given, energy, filling, cells)
        raise RunError(
            f"The SCF has not converged in {_MOST_CYCLES} cycles. Check the geometry and its unit, "
            "and try other `moments`."
        )

    def _announce(self, cells: int, points: int) -> None:
        kohn_sham = self.kohn_sham
        bands = self.cycle.bands
        new = math.ceil(points / self.world.size) - len(self.cycle.orbitals)
        kept = new * kohn_sham.distinct_spins
        number = np.dtype(kohn_sham.kind.NUMBER).itemsize
        self.overseer.admit(self.problem.needed_bytes(kohn_sham.cutoff, bands, kept, number))
        self.overseer.say(f"  {cells} k-points, {points} distinct, {counted(bands, 'band')}")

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
        """The levels (distinct spins, bands)."""
        hamiltonian = KPoint(self.kohn_sham, point)
        starts = self.cycle.orbitals.get(k, [None] * self.kohn_sham.distinct_spins)
        found = [
            hamiltonian.solve(potential, spin, tolerances[spin], start)
            for spin, start in enumerate(starts)
        ]
        self.cycle.orbitals[k] = np.array([orbitals for _, orbitals in found])
        return np.array([levels for levels, _ in found])
