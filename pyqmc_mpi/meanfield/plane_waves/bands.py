"""The bands of any k-points, in the potential of the converged density."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyqmc_mpi.meanfield.plane_waves.kohn_sham import KohnSham, KPoint, Potential
from pyqmc_mpi.meanfield.plane_waves.scf import Solution
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats
from pyqmc_mpi.system.cell import is_whole
from pyqmc_mpi.system.plane_waves import PlaneWaveBands

Spins = list[list[PlaneWaveBands]]  # by the SCF's spins, and then by k

# In hartree: the error of a level, and that of the highest, which only shows that none is missing.
_TOLERANCES = 1e-8, 1e-5
_CLEARANCE = 1e-3  # hartree, of the highest level at each k above all that are filled


class SolvedCrystal:
    def __init__(self, kohn_sham: KohnSham, solution: Solution) -> None:
        self.kohn_sham = kohn_sham
        self.solution = solution
        self.filling = solution.filling

    @cached_property
    def _potential(self) -> Potential:
        return self.kohn_sham.potential(self.solution.density)

    def bands_at(
        self, world: World, k_points: Floats, electrons: list[int], pause: Callable[[], None]
    ) -> Spins:
        """Enough for so many `electrons` of each of the SCF's spins. Collective, as `pause` is.

        `k_points` (any, 3) are in 1/bohr. In the result any -k follows its k. Only rank 0 gets the
        orbitals, and the others their levels.
        """
        fractions = k_points @ self.kohn_sham.cell.reduced.T / (2 * np.pi)
        points, are_paired = _one_of_each_pair(fractions - np.rint(fractions))
        count = max(self.filling.bands_in_use, -(-max(electrons) // len(k_points))) + 1
        while True:
            found = self._spread(world, points, count, pause)
            spins = [_with_opposites(own, are_paired) for own in found]
            if all(map(_are_enough, spins, electrons)):
                return spins
            count += max(count // 5, 2)

    def _spread(self, world: World, points: Floats, count: int, pause: Callable[[], None]) -> Spins:
        found: Spins = []
        for first in range(0, len(points), world.size):
            own = [
                self._solve(k, count) for k in points[first : first + world.size][world.rank :][:1]
            ]
            gathered = world.comm.gather(own)
            bare = world.comm.allgather([list(map(_levels_only, spins)) for spins in own])
            found += [spins for part in gathered or bare for spins in part]
            pause()
        return [list(own) for own in zip(*found, strict=True)]

    def _solve(self, point: Floats, count: int) -> list[PlaneWaveBands]:
        hamiltonian = KPoint(self.kohn_sham, point)
        tolerances = np.append(np.full(count - 1, _TOLERANCES[0]), _TOLERANCES[1])
        k = point @ self.kohn_sham.cell.reciprocal
        spins = range(self.kohn_sham.problem.spins)
        solved = (hamiltonian.solve(self._potential, spin, tolerances) for spin in spins)
        basis = hamiltonian.basis
        phases = np.exp(-1j * basis.waves @ self.kohn_sham.origin).astype(np.complex64)
        return [PlaneWaveBands(k, basis.indices, phases * own, levels) for levels, own in solved]


def _one_of_each_pair(fractions: Floats) -> tuple[Floats, list[bool]]:
    """Those that -k does not precede, and whether each has a -k other than itself.

    The paired ones come first, so that a level which is partly filled keeps its pairs if it can.
    """
    if not is_whole((fractions[0] + fractions)[_offsets(fractions[0] + fractions).argmin()]):
        return fractions, [False] * len(fractions)
    partners = np.array([_offsets(own + fractions).argmin() for own in fractions])
    places = np.arange(len(fractions))
    kept = np.append(places[partners > places], places[partners == places])
    return fractions[kept], (partners[kept] != kept).tolist()


def _offsets(fractions: Floats) -> Floats:
    """How far each row is from whole numbers."""
    return np.asarray(abs(fractions - np.rint(fractions)).max(axis=1))


def _with_opposites(bands: list[PlaneWaveBands], are_paired: list[bool]) -> list[PlaneWaveBands]:
    """The reversal of time gives psi_-k = conj(psi_k)."""
    found = []
    for own, is_paired in zip(bands, are_paired, strict=True):
        found.append(own)
        if is_paired:
            found.append(PlaneWaveBands(-own.k, -own.indices, own.coefficients.conj(), own.levels))
    return found


def _levels_only(bands: PlaneWaveBands) -> PlaneWaveBands:
    return replace(bands, indices=bands.indices[:0], coefficients=bands.coefficients[:, :0])


def _are_enough(bands: list[PlaneWaveBands], electrons: int) -> bool:
    levels = np.array([own.levels for own in bands])
    highest = np.sort(levels, axis=None)[max(electrons - 1, 0)]
    return bool(levels[:, -1].min() > highest + _CLEARANCE)
