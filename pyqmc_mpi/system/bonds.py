"""Which atoms are bonded, by their covalent radii."""

import numpy as np

from pyqmc_mpi.system import Flags, Floats, System
from pyqmc_mpi.system.boundary import Boundary

_BOND = 1.25  # times the sum of the covalent radii


def distances(positions: Floats) -> Floats:
    """(atoms, atoms), from `positions` (atoms, 3)."""
    return np.asarray(np.linalg.norm(positions[:, None] - positions, axis=2))


def distances_with_images(positions: Floats, boundary: Boundary) -> Floats:
    """(atoms, atoms), between nearest images. The diagonal is from an atom to its own."""
    first, second = np.triu_indices(len(positions), 1)
    vectors = boundary.minimum_image(positions[first] - positions[second])
    found = np.full((len(positions),) * 2, 2 * boundary.radius)
    found[first, second] = found[second, first] = np.linalg.norm(vectors, axis=1)
    return found


def are_bonded(system: System) -> Flags:
    """(atoms, atoms)."""
    return _relative_distances(system) < _BOND


def connecting_bonds(system: System) -> list[tuple[int, int]]:
    """The bonded pairs, and the fewest close contacts that join all atoms into one group."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    contacts = minimum_spanning_tree(_relative_distances(system)).toarray() > 0
    pairs = np.argwhere(np.triu(are_bonded(system) | contacts | contacts.T, 1))
    return [(first, second) for first, second in pairs.tolist()]


def _relative_distances(system: System) -> Floats:
    from pyscf.data.radii import COVALENT  # only rank 0 should load PySCF

    radii = COVALENT[[min(atom.atomic_number, len(COVALENT) - 1) for atom in system.atoms]]
    return np.asarray(distances(system.positions) / (radii[:, None] + radii))
