"""From a primitive cell to the simulation cell, and to the k-points that fit it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.hamiltonian.radial import reach
from pyqmc_mpi.input.schema.limits import MAX_ELECTRONS
from pyqmc_mpi.system import Atom, Floats, Integers, System
from pyqmc_mpi.system.cell import Cell

_CLOSEST = 0.5  # bohr, between two nuclei
_HEAVIEST_BARE = 1  # the atomic number, of an atom with no pseudopotential


@dataclass(frozen=True, eq=False)
class Crystal:
    """The supercell's rows are `matrix` (3, 3) times those of the primitive `lattice`."""

    lattice: Floats
    atoms: tuple[Atom, ...]
    matrix: Integers
    twist: tuple[float, ...]

    @cached_property
    def system(self) -> System:
        """The primitive cell's atoms come first. Raises InputError for what is not supported."""
        cell = Cell(self.matrix @ self.lattice, self.twist)
        electrons = round(abs(np.linalg.det(self.matrix))) * sum(a.charge for a in self.atoms)
        _check_electrons(electrons)
        self._check_atoms(cell)
        shifts = _cosets(self.matrix) @ self.lattice
        atoms = [replace(a, position=a.position + shift) for shift in shifts for a in self.atoms]
        return System(tuple(atoms), electrons // 2, electrons // 2, cell)

    @property
    def k_points(self) -> Floats:
        """(cells, 3), in 1/bohr: the twist plus the supercell's G, in the first Brillouin zone."""
        reciprocal = 2 * np.pi * np.linalg.inv(self.matrix @ self.lattice).T
        points = (self.twist + _cosets(self.matrix.T)) @ reciprocal
        return Cell(Cell(self.lattice).reciprocal).minimum_image(points)

    def _check_atoms(self, cell: Cell) -> None:
        positions = np.array([atom.position for atom in self.atoms])
        primitive = Cell(self.lattice)
        distances = np.linalg.norm(primitive.minimum_image(positions[:, None] - positions), axis=2)
        np.fill_diagonal(distances, 2 * primitive.radius)
        if distances.min() < _CLOSEST:
            first, second = (1 + index for index in divmod(int(distances.argmin()), len(positions)))
            raise InputError(
                f"atom {first} is {distances.min():.3g} bohr from an image of atom {second}. List "
                "each atom of the cell once, and check the lattice and its unit.",
                ("system", "atoms"),
            )
        for atom in self.atoms:
            _check_atom(atom, cell, primitive)


def _check_electrons(electrons: int) -> None:
    if electrons > MAX_ELECTRONS:
        message = f"{electrons} electrons are more than the limit of {MAX_ELECTRONS}."
        raise InputError(message, ("system", "supercell"))
    if electrons % 2:
        message = f"an open shell is not supported in a solid, and this has {electrons} electrons."
        raise InputError(f"{message} Use an even number of cells.", ("system", "supercell"))


def _check_atom(atom: Atom, cell: Cell, primitive: Cell) -> None:
    if atom.ghost:
        raise InputError("a ghost is not supported in a cell. Remove it.", ("system", "atoms"))
    if atom.ecp is None and atom.atomic_number > _HEAVIEST_BARE:
        message = f"all-electron {atom.symbol} is not supported in a cell. Add `ecp: ccecp`."
        raise InputError(message, ("system", "ecp"))
    if atom.ecp and (radius := reach(atom.ecp.terms)) > cell.radius:
        cells = math.ceil(radius / primitive.radius)
        raise InputError(
            f"the pseudopotential of {atom.symbol} reaches {radius:.2f} bohr, and the cell holds "
            f"a sphere of only {cell.radius:.2f}. Use a larger `supercell`, such as "
            f"{[cells] * 3}.",
            ("system", "supercell"),
        )


def _cosets(matrix: Integers) -> Integers:
    """(|det|, 3): whole vectors that differ by no whole sum of the rows, with 0 first."""
    size = round(abs(np.linalg.det(matrix)))
    steps = np.rint(np.linalg.inv(matrix) * size).astype(np.int64)
    found = {(0, 0, 0)}
    for step in steps:  # the fractional coordinates of the three unit vectors generate them all
        multiples = {tuple(n * step % size) for n in range(size)}
        found = {tuple(np.add(a, b) % size) for a in found for b in multiples}
    return np.asarray(np.array(sorted(found)) @ matrix // size)
