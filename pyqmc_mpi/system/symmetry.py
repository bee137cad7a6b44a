"""The rotations and translations that map a periodic system onto itself."""

import numpy as np
import spglib

from pyqmc_mpi.system import Floats, Integers, System

_TOLERANCE = 1e-5  # bohr


def rotations(system: System) -> list[Floats]:
    """The (3, 3) matrices R, acting on rows as r R, that with some translation are symmetries."""
    rows = system.cell.reduced
    distinct = np.unique(_space_group(system)[0], axis=0)
    return list(np.linalg.inv(rows) @ distinct.swapaxes(1, 2) @ rows)


def translations(system: System) -> Floats:
    """(any, 3): those within the cell that map the atoms onto atoms of their kind."""
    turns, shifts = _space_group(system)
    return np.asarray(shifts[(turns == np.eye(3)).all(axis=(1, 2))] @ system.cell.reduced)


def diffuse_waves(system: System, count: int) -> tuple[Integers, Integers]:
    """The cell's `shortest_waves`, without those of the crystal's own reciprocal lattice."""
    indices, shells = system.cell.shortest_waves(count)
    if system.is_gas:
        return indices, shells
    phases = indices @ system.cell.reciprocal @ translations(system).T
    is_diffuse = (np.cos(phases) < 1 - 1e-6).any(axis=1)
    return indices[is_diffuse], shells[is_diffuse]


def _space_group(system: System) -> tuple[Integers, Floats]:
    """W (any, 3, 3) and w (any, 3) of x -> W x + w, in fractions of the reduced lattice.

    The gas has the rotations of its lattice, as one atom would.
    """
    rows = system.cell.reduced
    fractions = (system.positions @ np.linalg.inv(rows)).tolist() or [[0.0, 0.0, 0.0]]
    numbers = [atom.atomic_number for atom in system.atoms] or [1]
    found = spglib.get_symmetry((rows.tolist(), fractions, numbers), _TOLERANCE)
    assert found is not None  # only atoms that coincide have none
    return found["rotations"], found["translations"]
