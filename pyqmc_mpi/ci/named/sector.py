"""The functions of one spin and symmetry, in which a named state is sought."""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse

from pyqmc_mpi.ci.named.multiplets import AXIAL_WEIGHT, Multiplets
from pyqmc_mpi.ci.named.symmetry import Group, Symmetry
from pyqmc_mpi.ci.selected.bits import MOST_ORBITALS, Words, excited, to_flags
from pyqmc_mpi.ci.selected.space import (
    MOST_SPIN_PRODUCTS,
    Configurations,
    Sector,
    Space,
    determinant_counts,
    space_of,
)
from pyqmc_mpi.system import Floats, Integers

_MOST_FILLINGS = 50_000  # of one configuration of shells, before those of the irrep are picked


class IrrepSector(Sector):
    """All determinants of a configuration have one irrep of the abelian group."""

    def __init__(self, symmetry: Symmetry, orbitals: Multiplets, spin: int) -> None:
        super().__init__(spin)
        self._irrep = symmetry.irrep
        self._irreps = orbitals.irreps

    def allowed(self, configurations: Configurations) -> Configurations:
        irreps = np.bitwise_xor.reduce(np.where(configurations == 1, self._irreps, 0), axis=1)
        counts = determinant_counts(configurations, self.spin)
        return np.asarray(configurations[(irreps == self._irrep) & (counts > 0)])

    def space(self, candidates: Configurations, room: float) -> tuple[Space | None, bool]:
        return super().space(self.allowed(candidates), room)


class TermSector(IrrepSector):
    """The eigenfunctions of L^2 and L_z^2.

    Those operators move electrons only within shells. So the space takes a configuration of the
    shells whole, with all the ways to fill them, and keeps the functions that have the term.
    """

    def __init__(self, group: Group, symmetry: Symmetry, orbitals: Multiplets, spin: int) -> None:
        super().__init__(symmetry, orbitals, spin)
        total, axial = group.eigenvalues(symmetry)
        self._eigenvalue = total + AXIAL_WEIGHT * axial
        self._sizes = orbitals.sizes
        self._starts = orbitals.sizes.cumsum() - orbitals.sizes
        self._generators = orbitals.generators

    def space(self, candidates: Configurations, room: float) -> tuple[Space | None, bool]:
        blocks = []
        has_all = True
        for fillings in self._shell_configurations(candidates):
            size = determinant_counts(fillings, self.spin).sum()
            if not 0 < size <= MOST_SPIN_PRODUCTS:
                continue
            if size > room:
                has_all = False
                break
            room -= size
            blocks.append(fillings)
        if not blocks:
            return None, has_all
        return self._projected(space_of(np.concatenate(blocks), self.spin)), has_all

    def _shell_configurations(self, candidates: Configurations) -> Iterator[Configurations]:
        """For each that the candidates have, in their order: its fillings of the right irrep."""
        counts = np.add.reduceat(candidates, self._starts, axis=1)
        first = np.unique(counts, axis=0, return_index=True)[1]
        for electrons in counts[np.sort(first)]:
            yield self.allowed(self._fillings(electrons))

    def _fillings(self, electrons: Integers) -> Configurations:
        rows = np.zeros((1, self._sizes.sum()), dtype=np.int8)
        for shell in np.flatnonzero(electrons):
            ways = _ways_to_fill(int(self._sizes[shell]), int(electrons[shell]))
            if len(rows) * len(ways) > _MOST_FILLINGS:
                return rows[:0]
            columns = slice(self._starts[shell], self._starts[shell] + self._sizes[shell])
            tiled = np.tile(ways, (len(rows), 1))
            rows = np.repeat(rows, len(ways), axis=0)
            rows[:, columns] = tiled
        return rows

    def _projected(self, space: Space) -> Space | None:
        images = [_acting(one, space.determinants) @ space.couplings for one in self._generators]
        squares = [image.T @ image for image in images]
        operator = sparse.csr_array(sum(squares) + AXIAL_WEIGHT * squares[-1])
        operator.data[abs(operator.data) < 1e-6] = 0
        operator.eliminate_zeros()
        vectors = _eigenvectors(operator, self._eigenvalue)
        if vectors.shape[1] == 0:
            return None
        return Space(space.determinants, sparse.csr_array(space.couplings @ vectors))


@cache
def _ways_to_fill(orbitals: int, electrons: int) -> Configurations:
    ways = [way for way in product(range(3), repeat=orbitals) if sum(way) == electrons]
    return np.array(ways, dtype=np.int8)


def _acting(matrix: Floats, determinants: Words) -> sparse.csr_array:
    """(images, determinants): sum_pq matrix[p, q] a+_p a_q, for a matrix with no diagonal."""
    flags = to_flags(determinants, len(matrix))
    images = [determinants[:0]]
    sources = [np.zeros(0, dtype=np.int64)]
    elements = [np.zeros(0)]
    for (p, q), spin in product(np.argwhere(matrix), range(2)):
        rows = np.flatnonzero(flags[:, spin, q] & ~flags[:, spin, p])
        passed = flags[rows, spin, min(p, q) + 1 : max(p, q)].sum(axis=1)
        moves = np.tile(spin * MOST_ORBITALS + np.array([p, q]), (len(rows), 1))
        images.append(excited(determinants[rows], moves.astype(np.uint8)))
        sources.append(rows)
        elements.append(matrix[p, q] * (-1.0) ** passed)
    distinct, targets = np.unique(np.concatenate(images), axis=0, return_inverse=True)
    places = targets.ravel(), np.concatenate(sources)
    return sparse.csr_array((np.concatenate(elements), places), (len(distinct), len(determinants)))


def _eigenvectors(operator: sparse.csr_array, eigenvalue: float) -> sparse.csr_array:
    """(size, any): those with this eigenvalue, of an operator that falls into small blocks."""
    _, block_of = sparse.csgraph.connected_components(operator, directed=False)
    order = np.argsort(block_of, kind="stable")
    ordered = operator[order][:, order]
    ends = np.bincount(block_of).cumsum()
    blocks = []
    for start, end in zip([0, *ends], ends, strict=False):
        values, vectors = np.linalg.eigh(ordered[start:end, start:end].toarray())
        blocks.append(vectors[:, abs(values - eigenvalue) < AXIAL_WEIGHT / 2])
    return sparse.csr_array(sparse.block_diag(blocks, format="csr"))[np.argsort(order)]
