"""Which atoms are bonded, by their covalent radii."""

from collections.abc import Sequence

import numpy as np

from pyqmc_mpi.system import Atom, Flags, Floats, System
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


def touching_radii(atoms: Sequence[Atom], boundary: Boundary) -> Floats:
    """(atoms,): of spheres that meet where they part a distance as the covalent radii do."""
    radii = _covalent_radii(atoms)
    apart = distances_with_images(np.array([atom.position for atom in atoms]), boundary)
    return np.asarray((apart * radii[:, None] / (radii[:, None] + radii)).min(axis=1))


def _relative_distances(system: System) -> Floats:
    radii = _covalent_radii(system.atoms)
    return np.asarray(distances(system.positions) / (radii[:, None] + radii))


def _covalent_radii(atoms: Sequence[Atom]) -> Floats:
    from pyscf.data.radii import COVALENT  # only rank 0 should load PySCF

    return np.asarray(COVALENT[[min(atom.atomic_number, len(COVALENT) - 1) for atom in atoms]])
