"""Simulation cells: the supercell of a crystal with its k-points, and the cube of the gas."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyqmc_mpi.system import Atom, Floats, Integers, System
from pyqmc_mpi.system.boundary import Boundary
from pyqmc_mpi.system.cell import Cell


@dataclass(frozen=True, eq=False)
class Crystal:
    """The supercell's rows are `matrix` (3, 3) times those of the primitive `lattice`.

    The `charge`, and the `spin` of up less down electrons, are those of the supercell. None stands
    for the lowest spin.
    """

    lattice: Floats
    atoms: tuple[Atom, ...]
    matrix: Integers
    twist: tuple[float, ...]
    charge: int = 0
    spin: int | None = None

    @cached_property
    def supercell(self) -> Cell:
        return Cell(self.matrix @ self.lattice, self.twist)

    @property
    def cells(self) -> int:
        return round(abs(float(np.linalg.det(self.matrix))))

    @property
    def electrons(self) -> int:
        return self.cells * sum(atom.charge for atom in self.atoms) - self.charge

    def with_spin_near(self, moment: float) -> "Crystal":
        """The nearest that its electrons can have to this `moment` of the supercell."""
        odd = self.electrons % 2
        pairs = math.floor((moment - odd) / 2 + 0.5)
        return replace(self, spin=min(2 * max(pairs, 0) + odd, self.electrons))

    @cached_property
    def system(self) -> System:
        """The supercell. The primitive cell's atoms come first."""
        shifts = cosets(self.matrix) @ self.lattice
        atoms = [replace(a, position=a.position + shift) for shift in shifts for a in self.atoms]
        down = (self.electrons - (self.spin or 0)) // 2
        return System(tuple(atoms), self.electrons - down, down, self.supercell)

    @property
    def k_points(self) -> Floats:
        """(cells, 3), in 1/bohr: the twist plus the supercell's G, in the first Brillouin zone."""
        reciprocal = 2 * np.pi * np.linalg.inv(self.matrix @ self.lattice).T
        points = (self.twist + cosets(self.matrix.T)) @ reciprocal
        return Cell(Cell(self.lattice).reciprocal).minimum_image(points)


@dataclass(frozen=True, eq=False)
class GivenCell:
    """The part of a `system` that repeats along `lattice`. With none, it is all of the system."""

    system: System
    lattice: Floats | None = None

    @cached_property
    def cell(self) -> Cell:
        assert self.lattice is not None
        return Cell(self.lattice)

    @property
    def boundary(self) -> Boundary:
        return self.system.boundary if self.lattice is None else self.cell

    @property
    def copies(self) -> int:
        return 1 if self.lattice is None else round(self.system.cell.volume / self.cell.volume)

    @property
    def nuclei(self) -> tuple[Atom, ...]:
        """As `Crystal.system` orders them."""
        nuclei = self.system.nuclei
        return nuclei[: len(nuclei) // self.copies]

    @property
    def names(self) -> list[str]:
        """Of the `nuclei`, by their places among the atoms, as in Ni1 and O3."""
        atoms = enumerate(self.system.atoms, 1)
        return [f"{atom.symbol}{k}" for k, atom in atoms if not atom.ghost][: len(self.nuclei)]


def gas_in_cube(up: int, down: int, rs: float, twist: tuple[float, ...]) -> System:
    """Each electron has the volume of a sphere of radius `rs`, in bohr."""
    side = rs * (4 * np.pi * (up + down) / 3) ** (1 / 3)
    return System((), up, down, Cell(side * np.eye(3), twist))


def cosets(matrix: Integers) -> Integers:
    """(|det|, 3): whole vectors that differ by no whole sum of the rows, with 0 first."""
    size = round(abs(np.linalg.det(matrix)))
    steps = np.rint(np.linalg.inv(matrix) * size).astype(np.int64)
    found = {(0, 0, 0)}
    for step in steps:  # the fractional coordinates of the three unit vectors generate them all
        multiples = {tuple(n * step % size) for n in range(size)}
        found = {tuple(np.add(a, b) % size) for a in found for b in multiples}
    return np.asarray(np.array(sorted(found)) @ matrix // size)
