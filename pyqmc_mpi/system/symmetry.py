"""The rotations and translations that map a periodic system onto itself."""

from copy import copy
from typing import Any

import numpy as np
import spglib

from pyqmc_mpi.system import Floats, Integers, System

_TOLERANCE = 1e-5  # bohr
_SAME_POINT = 1e-7


class SpaceGroup:
    """Its `turns` W (any, 3, 3) and `shifts` w (any, 3) take x to W x + w, in the reduced lattice.

    Atoms with other `moments` count as unlike. The gas has the rotations of its lattice.
    """

    def __init__(self, system: System, moments: Floats | None = None) -> None:
        self._rows = rows = system.cell.reduced
        self._fractions = (system.positions if system.atoms else np.zeros((1, 3))) @ np.linalg.inv(
            rows
        )
        numbers = [atom.atomic_number for atom in system.atoms] or [1]
        labels = np.column_stack([numbers, np.zeros(len(numbers)) if moments is None else moments])
        kinds = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
        found = spglib.get_symmetry(
            (rows.tolist(), self._fractions.tolist(), kinds.tolist()), _TOLERANCE
        )
        assert found is not None  # only atoms that coincide have none
        self.turns: Integers = found["rotations"].astype(np.int64)
        self.shifts: Floats = found["translations"]

    @property
    def rotations(self) -> Floats:
        """(any, 3, 3): the Cartesian R of each, which acts on rows as r R."""
        return np.asarray(np.linalg.inv(self._rows) @ self.turns.swapaxes(1, 2) @ self._rows)

    @property
    def images(self) -> Integers:
        """(any, atoms): the atom that each takes each atom to."""
        moved = self._fractions @ self.turns.swapaxes(1, 2) + self.shifts[:, None]
        return np.asarray(periodic_tree(self._fractions).query(moved)[1])

    @property
    def inversion_centre(self) -> Floats | None:
        """One of them, in bohr, if there are any."""
        inverts = (self.turns == -np.eye(3)).all(axis=(1, 2))
        return np.asarray(self.shifts[inverts][0] / 2 @ self._rows) if inverts.any() else None

    def reversal_of(self, moments: Floats) -> "SpaceGroup | None":
        """With only one operation, which turns all these `moments` over, if any does."""
        reverses = np.flatnonzero((moments[self.images] == -moments).all(axis=1))[:1]
        if not (len(reverses) and moments.any()):
            return None
        part = copy(self)
        part.turns = self.turns[reverses]
        part.shifts = self.shifts[reverses]
        return part


def rotations(system: System, moments: Floats | None = None) -> list[Floats]:
    """The distinct (3, 3) matrices R that with some translation are symmetries."""
    group = SpaceGroup(system, moments)
    return list(group.rotations[np.unique(group.turns, axis=0, return_index=True)[1]])


def mean_over_equivalents(system: System, moments: Floats | None) -> Floats:
    """(atoms, atoms): takes the mean over the atoms that symmetry maps onto each other."""
    first = SpaceGroup(system, moments).images.min(axis=0)
    are_alike = first[:, None] == first
    return np.asarray(are_alike / are_alike.sum(axis=1, keepdims=True))


def translations(system: System) -> Floats:
    """(any, 3): those within the cell that map the atoms onto atoms of their kind."""
    group = SpaceGroup(system)
    is_plain = (group.turns == np.eye(3)).all(axis=(1, 2))
    return np.asarray(group.shifts[is_plain] @ system.cell.reduced)


def distinct_points(points: Floats, turns: Floats | Integers) -> tuple[Floats, Integers]:
    """Of k or twists (any, 3), under k -> +-k W for each of the `turns`, with the count of each."""
    tree = periodic_tree(points)
    operations = np.concatenate([turns, -turns])
    counted: set[int] = set()
    counts = {}
    for index, point in enumerate(points):
        if index not in counted:
            alike = set().union(*tree.query_ball_point(point @ operations, _SAME_POINT, p=np.inf))
            counts[index] = len(alike - counted)
            counted |= alike
    return points[list(counts)], np.array(list(counts.values()))


def periodic_tree(fractions: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(fractions % 1 % 1, boxsize=1)  # the first remainder may round up to 1


def diffuse_waves(system: System, count: int) -> tuple[Integers, Integers]:
    """The cell's `shortest_waves`, without those of the crystal's own reciprocal lattice."""
    indices, shells = system.cell.shortest_waves(count)
    if system.is_gas:
        return indices, shells
    phases = indices @ system.cell.reciprocal @ translations(system).T
    is_diffuse = (np.cos(phases) < 1 - 1e-6).any(axis=1)
    return indices[is_diffuse], shells[is_diffuse]
