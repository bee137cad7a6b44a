"""The Kohn-Sham problem of a crystal: the potential of a density, and the bands in a potential."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.meanfield.plane_waves import functional
from pyqmc_mpi.meanfield.plane_waves.atom import PseudoAtom
from pyqmc_mpi.meanfield.plane_waves.basis import Basis, Orbitals, RealBasis, mixed, overlaps
from pyqmc_mpi.meanfield.plane_waves.davidson import lowest_states
from pyqmc_mpi.meanfield.plane_waves.grid import Grid
from pyqmc_mpi.meanfield.plane_waves.hubbard import Hubbard
from pyqmc_mpi.meanfield.plane_waves.potentials import local_transform, separable_form
from pyqmc_mpi.meanfield.plane_waves.problem import Problem
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.arrays import Complexes
from pyqmc_mpi.system.cell import Cell, indices_within
from pyqmc_mpi.system.symmetry import SpaceGroup

_NOISE = 0.02  # in the first orbitals, so that none of any symmetry is missed


@dataclass(frozen=True, eq=False)
class Density:
    """The `amplitudes` (spins, stars), and the `occupations` (spins, n, n) of any Hubbard shells.

    A single spin has the amplitudes of both, and the occupations of either.
    """

    amplitudes: Complexes
    occupations: Floats


@dataclass(frozen=True, eq=False)
class Potential:
    """For each spin: the `local` one on the grid, and that among the `hubbard` orbitals.

    `rest` is what the total energy has beside the sum of the levels (Harris and Foulkes).
    """

    local: NDArray[np.float32]
    hubbard: Floats
    rest: float


class KohnSham:
    """Its `problem` has been moved by minus `origin`, which is any centre of inversion.

    An antiferromagnet has a `reversal`, which takes one spin's bands to the other's.
    """

    def __init__(self, problem: Problem, free: dict[str, PseudoAtom], cutoff: float) -> None:
        """`free` has the free atom of each element, and `cutoff` is in hartree."""
        self.cutoff = cutoff
        self.free = free
        self.cell = cell = Cell(problem.lattice)
        centre = SpaceGroup(System(problem.atoms, 0, 0, cell), problem.moments).inversion_centre
        self.kind = Basis if centre is None else RealBasis
        self.origin = np.zeros(3) if centre is None else centre
        atoms = tuple(replace(atom, position=atom.position - self.origin) for atom in problem.atoms)
        self.problem = problem = replace(problem, atoms=atoms)
        self.system = system = System(atoms, 0, 0, cell)
        self.group = SpaceGroup(system, problem.moments)
        self.reversal = None
        if problem.moments is not None and not problem.spin:
            self.reversal = SpaceGroup(system).reversal_of(problem.moments)
        self.grid = grid = Grid(cell, self.group, cutoff)
        self.hubbard = Hubbard(problem.atoms, free, problem.hubbard)
        self.coulomb = np.append(0.0, 4 * np.pi / grid.lengths[1:] ** 2)
        self._has_gradients = functional.functional_kind(problem.functional) == "GGA"
        largest_wave = np.sqrt(2 * cutoff)
        self._projectors = {
            name: separable_form(one.ecp, largest_wave) for name, one in free.items()
        }
        longest_k = np.linalg.norm(cell.reciprocal, axis=1).sum() / 2
        self._candidates = indices_within(largest_wave + longest_k, cell.reciprocal)
        transforms = {
            name: local_transform(one.ecp, grid.largest_wave)(grid.lengths)
            - one.atom.charge * self.coulomb
            for name, one in free.items()
        }
        self._ionic = self._superposition(transforms, np.ones(len(system.atoms)))
        self._ewald = system.nuclear_repulsion

    @property
    def distinct_spins(self) -> int:
        return 1 if self.reversal else self.problem.spins

    def _positions_of(self, symbol: str) -> Floats:
        return np.array([atom.position for atom in self.problem.atoms if atom.symbol == symbol])

    def _superposition(self, transforms: dict[str, Floats], factors: Floats) -> Complexes:
        """The amplitudes of a sum over the atoms of spherical functions, with these `factors`."""
        total = np.zeros(len(self.grid.waves), dtype=complex)
        for atom, factor in zip(self.problem.atoms, factors, strict=True):
            total += (
                factor * transforms[atom.symbol] * np.exp(-1j * self.grid.waves @ atom.position)
            )
        return self.grid.from_coefficients(np.asarray(total / self.cell.volume))

    def first_density(self) -> Density:
        """That of the free atoms, with their moments."""
        charges = self.system.charges
        transforms = {name: one.density(self.grid.lengths) for name, one in self.free.items()}
        moments = self.problem.moments
        excesses = [0 * charges] if moments is None else [moments / 2, -moments / 2]
        part = self.problem.electrons / charges.sum() / len(excesses)
        shares = [part + excess / charges for excess in excesses]
        amplitudes = [self._superposition(transforms, share) for share in shares]
        occupations = [self.hubbard.first_occupations(excess) for excess in excesses]
        return Density(np.array(amplitudes), np.array(occupations))

    def potential(self, density: Density) -> Potential:
        grid = self.grid
        volume = self.cell.volume
        total = density.amplitudes.sum(axis=0)
        hartree = self.coulomb * total
        values = np.array([grid.values(own).ravel() for own in density.amplitudes])
        slopes = (
            np.array(list(map(grid.gradient, density.amplitudes))) if self._has_gradients else None
        )
        exchange = functional.evaluate(self.problem.functional, values, slopes)
        own = np.array(list(map(grid.amplitudes, exchange.by_density)))
        if self._has_gradients:
            own -= np.array(list(map(grid.divergence, exchange.by_gradient)))
        counted_twice = np.vdot(total, hartree).real / 2 + np.vdot(density.amplitudes, own).real
        rest = self._ewald + volume * (exchange.energy.mean() - counted_twice)
        rest += 2 / len(own) * sum(map(self.hubbard.double_counting, density.occupations))
        local = np.array(
            [grid.values(self._ionic + hartree + part) for part in own], dtype=np.float32
        )
        return Potential(
            local, np.array(list(map(self.hubbard.potential, density.occupations))), rest
        )

    def basis(self, k: Floats) -> Basis:
        """`k` is in fractions of the reciprocal lattice, each within 1/2 of zero."""
        return self.kind(self.grid, self._candidates, k, self.cutoff)

    def projectors(self, basis: Basis) -> tuple[Orbitals, NDArray[np.float32]]:
        """(any, waves), and their strengths."""
        rows: list[Orbitals] = [np.zeros((0, len(basis)), dtype=basis.NUMBER)]
        strengths = [np.zeros(0)]
        for symbol, channels in self._projectors.items():
            for channel in channels:
                found = basis.centred(
                    channel.momentum, channel.radial(basis.lengths), self._positions_of(symbol)
                )
                rows.append(found.reshape(-1, len(basis)))
                strengths.append(
                    np.broadcast_to(channel.strengths[:, None], found.shape[:3]).ravel()
                )
        return np.vstack(rows), np.concatenate(strengths, dtype=np.float32)

    def first_orbitals(self, basis: Basis, bands: int) -> Orbitals:
        """Those of the free atoms, and enough of the longest waves."""
        atomic = [
            basis.centred(momentum, radial(basis.lengths), self._positions_of(symbol))
            for symbol, one in self.free.items()
            for momentum, radial in one.orbitals.items()
        ]
        rows = [part.reshape(-1, len(basis)) for part in atomic]
        waves: Orbitals = np.eye(bands, len(basis), dtype=basis.NUMBER)
        reach = min(8 * bands, len(basis))
        noise: Orbitals = _noise(bands).view(basis.NUMBER)
        waves[:, :reach] += _NOISE * noise[:, :reach]
        return np.vstack([*rows, waves])


@cache
def _noise(bands: int) -> NDArray[np.float32]:
    return np.random.default_rng(0).standard_normal((bands, 16 * bands), dtype=np.float32)


class KPoint:
    """The Hamiltonian at one k, for any potential."""

    def __init__(self, kohn_sham: KohnSham, k: Floats) -> None:
        self.basis = kohn_sham.basis(k)
        self._kohn_sham = kohn_sham
        self._projectors, self._strengths = kohn_sham.projectors(self.basis)
        self._hubbard = kohn_sham.hubbard.orbitals(self.basis)

    def solve(
        self, potential: Potential, spin: int, tolerances: Floats, start: Orbitals | None = None
    ) -> tuple[Floats, Orbitals]:
        """The lowest levels, each to its own tolerance in hartree, and their orbitals."""
        basis = self.basis

        def hamiltonian(orbitals: Orbitals) -> Orbitals:
            images = basis.times(potential.local[spin], orbitals)
            images += basis.kinetic * orbitals
            if len(self._projectors):
                parts = self._strengths[:, None] * overlaps(self._projectors, orbitals)
                images += mixed(parts, self._projectors)
            if len(self._hubbard):
                images += mixed(
                    potential.hubbard[spin] @ overlaps(self._hubbard, orbitals), self._hubbard
                )
            return images

        if start is None or len(start) < len(tolerances):
            start = self._kohn_sham.first_orbitals(basis, len(tolerances))
        return lowest_states(hamiltonian, basis.kinetic, start, tolerances)
