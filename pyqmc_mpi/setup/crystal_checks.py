"""Refuses a crystal that QMC does not support, wherever its orbitals come from."""

import math

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.limits import MAX_ELECTRONS
from pyqmc_mpi.hamiltonian.radial import reach
from pyqmc_mpi.system import Atom, Floats
from pyqmc_mpi.system.bonds import distances_with_images
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.supercell import Crystal

_CLOSEST = 0.5  # bohr, between two nuclei
_HEAVIEST_BARE = 1  # the atomic number, of an atom with no pseudopotential


def check_supercell(crystal: Crystal) -> None:
    _check_electrons(crystal.electrons)
    primitive = Cell(crystal.lattice)
    _check_distances(np.array([atom.position for atom in crystal.atoms]), primitive)
    for atom in crystal.atoms:
        _check_atom(atom, crystal.supercell, primitive)


def _check_distances(positions: Floats, primitive: Cell) -> None:
    distances = distances_with_images(positions, primitive)
    if distances.min() < _CLOSEST:
        first, second = (1 + index for index in divmod(int(distances.argmin()), len(positions)))
        raise InputError(
            f"atom {first} is {distances.min():.3g} bohr from an image of atom {second}. List "
            "each atom of the cell once, and check the lattice and its unit.",
            ("system", "atoms"),
        )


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
