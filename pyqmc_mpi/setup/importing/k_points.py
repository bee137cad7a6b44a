"""The k-points that a file holds, or gives by its symmetries and the reversal of time."""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.formats.orbitals.bands import Operation, StoredBands
from pyqmc_mpi.system import Atom, Flags, Floats, Integers, System
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.symmetry import SpaceGroup, periodic_tree

SAME_FRACTION = 5e-4  # of a reciprocal vector, so that 0.333 is a third
_MESH_SIZES = np.arange(1, 65)
_IDENTITY = Operation(np.eye(3), np.zeros(3))


class Image(NamedTuple):
    """A stored k, turned by an `operation`, and reversed if `sign` is -1."""

    index_of_k: int
    operation: Operation
    sign: int


class KPoints:
    """All k are fractions (any, 3) of the reciprocal vectors of the file's lattice."""

    def __init__(self, stored: StoredBands, atoms: tuple[Atom, ...]) -> None:
        self._stored = stored
        self._atoms = atoms
        self.own = self.fractions(stored.k_points)
        self.may_be_reduced = stored.is_reduced is None
        self._tree = periodic_tree(self.own)

    def fractions(self, vectors: Floats) -> Floats:
        return np.asarray(vectors @ self._stored.lattice.T / (2 * np.pi))

    @cached_property
    def operations(self) -> list[Operation]:
        """One for each rotation, with the identity first. Those that swap the spins come last."""
        found = self._stored.operations
        if found is None:
            cell = Cell(self._stored.lattice)
            group = SpaceGroup(System(self._atoms, 0, 0, cell), np.array(self._stored.kinds))
            found = list(map(Operation, group.rotations, group.shifts @ cell.reduced))
        distinct: dict[bytes, Operation] = {}
        for operation in [_IDENTITY, *sorted(found, key=lambda one: one.swaps_spins)]:
            distinct.setdefault(self.turn(operation).tobytes(), operation)
        return list(distinct.values())

    def turn(self, operation: Operation) -> Integers:
        """Its rotation, as it acts on rows of fractions."""
        lattice = self._stored.lattice
        return np.rint(np.linalg.inv(lattice).T @ operation.rotation @ lattice.T).astype(np.int64)

    def images(self, points: Floats) -> list[Image | None]:
        """For each, where its bands come from. A stored k serves itself."""
        found: list[Image | None] = [None] * len(points)
        left = np.arange(len(points))
        for operation, sign in product(self.operations, (1, -1)):
            back = sign * points[left] @ np.linalg.inv(self.turn(operation))
            distances, nearest = self._tree.query(back, p=np.inf)
            is_found = distances < SAME_FRACTION
            for place, index in zip(left[is_found], nearest[is_found], strict=True):
                found[place] = Image(int(index), operation, sign)
            if not len(left := left[~is_found]):
                break
        return found

    def has(self, points: Floats) -> Flags:
        return np.array([image is not None for image in self.images(points)])

    @cached_property
    def sampled(self) -> Floats:
        """Those that the file stands for: the mesh that it was reduced from, or else its own."""
        if self._stored.mesh is not None:
            mesh = self.fractions(self._stored.mesh)
            return mesh if self.has(mesh).all() else self.own
        if self._stored.is_reduced is False and is_mesh(self.own):
            return self.own
        # A shifted mesh may lack some of the crystal's symmetry, and even the reversal of time.
        turned = np.vstack([self.own @ self.turn(one) for one in self.operations])
        for points in (np.vstack([turned, -turned]), np.vstack([self.own, -self.own]), self.own):
            sizes = mesh_sizes(points)
            if sizes.prod() <= 2 * len(turned):
                mesh = self.own[0] + np.indices(tuple(sizes)).reshape(3, -1).T / sizes
                if self.has(mesh).all():
                    return np.asarray(mesh)
        return self.own


def mesh_sizes(points: Floats) -> Integers:
    """(3,): those of the coarsest mesh that holds them all. If there is none, they are large."""
    steps = (points - points[0]).T
    sizes = []
    for along in steps:
        multiples = np.outer(_MESH_SIZES, np.unique(along.round(6)))
        misses = abs(multiples - np.rint(multiples)).max(axis=1) / _MESH_SIZES
        sizes.append(_MESH_SIZES[misses < SAME_FRACTION].min(initial=2**20))
    return np.array(sizes)


def is_mesh(points: Floats) -> bool:
    return bool(mesh_sizes(points).prod() == len(distinct(points)))


def distinct(points: Floats, tolerance: float = SAME_FRACTION) -> Floats:
    """The first of those that differ by whole numbers."""
    tree = periodic_tree(points)
    is_left = np.ones(len(points), dtype=bool)
    firsts = []
    for index, point in enumerate(points):
        if is_left[index]:
            firsts.append(index)
            is_left[tree.query_ball_point(point, tolerance, p=np.inf)] = False
    return points[firsts]
