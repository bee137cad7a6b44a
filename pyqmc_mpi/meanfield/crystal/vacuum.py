"""Recognises a slab, a wire or a molecule in a box.

The Ewald sum couples the fluctuating dipole M of such a thing to its images across the vacuum. That
lowers the energy by 2 pi <M_z^2> / volume for a slab, and by a third of 2 pi <M^2> / volume for a
molecule: by millihartrees or more, which depend on the width of the vacuum.
"""

from itertools import product

import numpy as np

from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.system import BOHR_PER_ANGSTROM, Integers
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.supercell import Crystal

_WIDEST_GAP = 1.5 * BOHR_PER_ANGSTROM  # between van der Waals spheres that count as in contact
_STEPS = np.array(list(product((-1, 0, 1), repeat=3)))
_KINDS = {
    0: "a molecule in a box. Remove the lattice, to run it as a molecule",
    1: "a wire, which is not supported",
    2: "a slab, which is not supported",
}


def refuse_vacuum(crystal: Crystal) -> None:
    if kind := _KINDS.get(extended_directions(crystal)):
        raise SettingError(
            "a wide vacuum parts the atoms from their images, and the energy would depend on its "
            f"width. So this is {kind}. If it is meant as a solid, check the lattice and its unit.",
            "lattice",
        )


def extended_directions(crystal: Crystal) -> int:
    """The number of directions in which a chain of atoms in contact goes on for ever.

    In a supercell of 2 x 2 x 2, contacts join an atom to 2 to that power of its 8 copies.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    atoms = len(crystal.atoms)
    first, second, steps = _contacts(crystal)
    copies = np.arange(8)[:, None]
    neighbours = copies ^ (steps % 2 @ np.array([4, 2, 1]))
    ends = (8 * first + copies).ravel(), (8 * second + neighbours).ravel()
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(8 * atoms, 8 * atoms))
    groups = connected_components(graph, directed=False)[1].reshape(atoms, 8)
    return int(np.log2((groups == groups[:, :1]).sum(axis=1).max()))


def _contacts(crystal: Crystal) -> tuple[Integers, Integers, Integers]:
    """For each: an atom, another, and the other's cell (contacts, 3) in the reduced lattice."""
    from pyscf.data.radii import VDW  # only rank 0 should load PySCF
    from scipy.spatial.distance import cdist

    rows = Cell(crystal.lattice).reduced
    fractions = np.array([atom.position for atom in crystal.atoms]) @ np.linalg.inv(rows)
    positions = fractions % 1 @ rows
    radii = VDW[[min(atom.atomic_number, len(VDW) - 1) for atom in crystal.atoms]]
    reach = radii[:, None] + radii + _WIDEST_GAP
    touches = [cdist(positions, positions + step @ rows) < reach for step in _STEPS]
    steps, first, second = np.nonzero(touches)
    return first, second, _STEPS[steps]
