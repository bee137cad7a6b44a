"""The self-consistent density of a crystal, on ever denser meshes of k.

The k-points are spread over the ranks. Each is solved by one rank, and their densities are added
exactly, so the result has the same bits on any number of ranks and across any stops.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.meanfield.plane_waves.basis import Orbitals, overlaps
from pyqmc_mpi.meanfield.plane_waves.kohn_sham import Density, KohnSham, KPoint, Potential
from pyqmc_mpi.meanfield.plane_waves.mixing import Mixer
from pyqmc_mpi.meanfield.plane_waves.occupations import Filling, fill
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats
from pyqmc_mpi.system.symmetry import distinct_points


@dataclass(frozen=True)
class Mesh:
    """As fine as a supercell of this `length` in bohr, with a smearing of `width` in hartree.

    Its SCF ends when the energy's error is under `accuracy` hartree for each atom.
    """

    length: float
    width: float
    accuracy: float


MESHES = {
    "coarse": Mesh(20.0, 0.01, 1e-4),  # tells a metal, and gives the others their start
    "insulator": Mesh(45.0, 0.001, 1e-6),
    "metal": Mesh(65.0, 0.01, 1e-6),
}
_MOST_CYCLES = 80
_DAMPING = 0.8
_SCREENING = 0.5  # 1/bohr; Kerker's, which holds back the longest waves of the density
_LOOSEST = 1e-3  # hartree, for a level
_TIGHTEST = 1e-9
_EMPTY = 1e-7  # of a level's electron
_UNIT = 2.0**-36  # of the whole numbers in which the ranks add densities and occupations


@dataclass(eq=False)
class Cycle:
    """Where an SCF stands. Apart from the `orbitals`, it is the same on all ranks.

    mesh      a key of MESHES, with so many `bands`
    error     an estimate of that of the last cycle's `energy`, in hartree for the cell
    shares    (spins, k, bands): how full each level was then
    levels    likewise those of this cycle, and zero where `is_solved` (k,) is not yet true
    orbitals  (spins, bands, waves), for each k of this rank that has been solved once
    """

    density: Density
    mesh: str
    bands: int
    number: int = 0
    energy: float = math.nan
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
    shape: tuple[int, ...]


def first_cycle(kohn_sham: KohnSham) -> Cycle:
    problem = kohn_sham.problem
    moments = 0.0 if problem.moments is None else max(abs(problem.moments.sum()), problem.spin or 0)
    filled = (problem.electrons + moments) / 2
    return Cycle(kohn_sham.first_density(), "coarse", math.ceil(max(1.15 * filled, filled + 3)))


class Scf:
    """`pause` is collective, and is called wherever the `cycle` could be stored and resumed."""

    def __init__(
        self,
        world: World,
        kohn_sham: KohnSham,
        cycle: Cycle,
        say: Callable[[str], None],
        pause: Callable[[Cycle], None],
    ) -> None:
        self.world = world
        self.kohn_sham = kohn_sham
        self.problem = kohn_sham.problem
        self.cycle = cycle
        self.say = say
        self.pause = pause

    def run(self) -> Solution:
        while True:
            found = self._converge()
            filling = found.filling
            mesh = self.cycle.mesh
            bands = self.cycle.bands
            if filling.shares[:, :, -1].max() > 1e-3:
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
        problem = self.problem
        mesh = MESHES[cycle.mesh]
        shape, points, weights = k_mesh(self.kohn_sham, mesh.length)
        self.say(f"  {'x'.join(map(str, shape))} k-points, {len(points)} distinct, {cycle.bands} bands")
        while cycle.number < _MOST_CYCLES:
            potential = self.kohn_sham.potential(cycle.density)
            levels = self._levels(potential, points)
            filling = fill(levels, 2 / problem.spins * weights, problem.electrons, problem.spin, mesh.width)
            given = cycle.density
            self._mix(self._density(points, filling))
            cycle.energy = filling.band_energy + potential.rest
            cycle.shares = filling.shares
            cycle.number += 1
            cycle.solved = 0
            self.say(f"    cycle {cycle.number:<3} energy {cycle.energy:.6f}  error {cycle.error:.1e}")
            if cycle.number > 1 and cycle.error < mesh.accuracy * len(problem.atoms):
                return Solution(given, cycle.energy, filling, shape)
        raise RunError(
            f"The SCF has not converged in {_MOST_CYCLES} cycles. Check the geometry and its unit, "
            "and try other `moments`."
        )

    def _levels(self, potential: Potential, points: Floats) -> Floats:
        """(spins, k, bands). The ranks take one k each at a time."""
        cycle = self.cycle
        shape = self.problem.spins, len(points), cycle.bands
        levels = np.zeros(shape) if cycle.levels is None else cycle.levels
        tolerance = np.clip(0.01 * cycle.error / self.problem.electrons, _TIGHTEST, _LOOSEST)
        # An empty level needs only to stay clear of the filled ones.
        tolerances = tolerance / np.maximum(np.ones(shape) if cycle.shares is None else cycle.shares, 1e-3)
        while cycle.solved < len(points):
            batch = range(cycle.solved, min(cycle.solved + self.world.size, len(points)))
            found = np.zeros((len(batch), shape[0], shape[2]))
            for k in (k for k in batch if k % self.world.size == self.world.rank):
                found[k - batch.start] = self._solve(potential, k, points[k], tolerances[:, k])
            levels[:, batch] = self.world.sum(found).swapaxes(0, 1)
            cycle.levels = levels
            cycle.solved = batch.stop
            self.pause(cycle)
        return levels.copy()

    def _solve(self, potential: Potential, k: int, point: Floats, tolerances: Floats) -> Floats:
        hamiltonian = KPoint(self.kohn_sham, point)
        starts = self.cycle.orbitals.get(k, [None] * len(tolerances))
        found = [
            hamiltonian.solve(potential, spin, np.minimum(tolerances[spin], _LOOSEST), start)
            for spin, start in enumerate(starts)
        ]
        self.cycle.orbitals[k] = np.array([orbitals for _, orbitals in found])
        return np.array([levels for levels, _ in found])

    def _density(self, points: Floats, filling: Filling) -> Density:
        kohn_sham = self.kohn_sham
        hubbard = kohn_sham.hubbard
        spins = self.problem.spins
        values = np.zeros((spins, kohn_sham.grid.size), dtype=np.int64)
        matrices = np.zeros((spins, hubbard.size, hubbard.size), dtype=np.int64)
        electrons = filling.electrons
        for k, both in self.cycle.orbitals.items():
            basis = kohn_sham.basis(points[k])
            for spin, orbitals in enumerate(both):
                weights = electrons[spin, k][electrons[spin, k] > _EMPTY * filling.weights[k]]
                filled = orbitals[: len(weights)]
                values[spin] += np.rint(basis.density(filled, weights) / _UNIT).astype(np.int64)
                if hubbard.size and len(weights):
                    parts = overlaps(hubbard.orbitals(basis), filled)
                    matrix = (parts * weights @ parts.conj().T).real * spins / 2
                    matrices[spin] += np.rint(matrix / _UNIT).astype(np.int64)
        values, matrices = self.world.sum_together(values, matrices)
        amplitudes = [kohn_sham.grid.amplitudes(own * _UNIT / kohn_sham.cell.volume) for own in values]
        occupations = [hubbard.symmetric(own * _UNIT, kohn_sham.group) for own in matrices]
        return Density(np.array(amplitudes), np.array(occupations))

    def _mix(self, found: Density) -> None:
        """Give the cycle its next density, and the error of its last."""
        cycle = self.cycle
        kohn_sham = self.kohn_sham
        given = _as_vector(cycle.density)
        change = _as_vector(found) - given
        squares = kohn_sham.grid.lengths**2
        # The energy's curvature: Hartree's for the charge, and rough ones for the spin and for U.
        curvatures = [kohn_sham.coulomb, np.full(len(squares), 1.0)][: self.problem.spins]
        hubbard = np.broadcast_to(kohn_sham.hubbard.strengths, found.occupations.shape).ravel()
        metric = np.append(kohn_sham.cell.volume * np.repeat(curvatures, 2), hubbard) / 2
        damping = np.full(len(given), _DAMPING)
        damping[: 2 * len(squares)] *= np.repeat(squares / (squares + _SCREENING**2), 2)
        cycle.error = float(metric @ change**2)
        cycle.density = _from_vector(cycle.mixer.next(given, change, metric, damping), found)


_SUM_AND_DIFFERENCE = np.array([[1.0, 1.0], [1.0, -1.0]])


def _as_vector(density: Density) -> Floats:
    """The charge, any spin, and the occupations."""
    spins = len(density.amplitudes)
    parts = _SUM_AND_DIFFERENCE[:spins, :spins] @ density.amplitudes
    return np.append(parts.view(float), density.occupations)


def _from_vector(vector: Floats, like: Density) -> Density:
    spins = len(like.amplitudes)
    parts, occupations = np.split(vector, [2 * like.amplitudes.size])
    amplitudes = _SUM_AND_DIFFERENCE[:spins, :spins] / spins @ parts.view(complex).reshape(spins, -1)
    return Density(amplitudes, occupations.reshape(like.occupations.shape))


def k_mesh(kohn_sham: KohnSham, length: float) -> tuple[tuple[int, ...], Floats, Floats]:
    """Its shape, its distinct points about Gamma in fractions, and their weights."""
    shape = np.ceil(length / np.linalg.norm(kohn_sham.cell.reduced, axis=1) - 1e-6).astype(int)
    fractions = np.array(list(product(*map(range, shape)))) / shape
    points, counts = distinct_points(fractions - (fractions > 0.5), kohn_sham.group.turns)
    return tuple(shape.tolist()), points, counts / counts.sum()
