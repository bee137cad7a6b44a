"""Orbitals in whole shells, whose partners a rotation of the molecule turns into each other."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pyscf import gto, symm
from scipy.linalg import block_diag

from pyqmc_mpi.ci.named.symmetry import Group
from pyqmc_mpi.meanfield.molecule.symmetry import orbital_irreps
from pyqmc_mpi.meanfield.state.terms import ATOMIC_TERMS, LINEAR_TERMS
from pyqmc_mpi.system import Floats, Integers

AXIAL_WEIGHT = 0.01  # of L_z^2 beside L^2, so that one eigenvalue gives both


@dataclass(frozen=True, eq=False)
class ShellType:
    """A type of shell, such as p, pi_g or b1.

    irreps      (partners,): the abelian irrep of each
    generators  (any, partners, partners): the group's generators within one shell
    """

    name: str
    irreps: Integers
    generators: Floats


@dataclass(frozen=True, eq=False)
class Multiplets:
    """`coefficients` (functions, orbitals) are shell after shell, of the `kinds` in `sequence`."""

    coefficients: Floats
    kinds: list[ShellType]
    sequence: Integers

    @cached_property
    def sizes(self) -> Integers:
        """(shells,): the orbitals of each."""
        return np.array([len(kind.irreps) for kind in self.kinds])[self.sequence]

    @cached_property
    def shell_of(self) -> Integers:
        """(orbitals,)."""
        return np.repeat(np.arange(len(self.sequence)), self.sizes)

    @property
    def labels(self) -> Integers:
        """(orbitals, 2): the kind of each, and its place among its partners."""
        places = np.arange(len(self.shell_of)) - np.searchsorted(self.shell_of, self.shell_of)
        return np.column_stack([self.sequence[self.shell_of], places])

    @property
    def irreps(self) -> Integers:
        """(orbitals,)."""
        return np.concatenate([self.kinds[kind].irreps for kind in self.sequence])

    @property
    def generators(self) -> list[Floats]:
        """Each is (orbitals, orbitals)."""
        by_shell = [self.kinds[kind].generators for kind in self.sequence]
        return [block_diag(*blocks) for blocks in zip(*by_shell, strict=True)]

    def whole_shells(self, orbitals: int) -> int:
        """The largest number of leading orbitals, up to so many, that splits no shell."""
        ends = np.append(0, self.sizes.cumsum())
        return int(ends[ends <= orbitals].max())

    def part(self, first: int, end: int | None = None) -> "Multiplets":
        """The orbitals from `first` up to `end`, which must split no shell."""
        shells = np.unique(self.shell_of[first:end])
        return Multiplets(self.coefficients[:, first:end], self.kinds, self.sequence[shells])

    def __add__(self, other: "Multiplets") -> "Multiplets":
        coefficients = np.hstack([self.coefficients, other.coefficients])
        return Multiplets(coefficients, self.kinds, np.append(self.sequence, other.sequence))

    def turned(self, rotation: Floats) -> "Multiplets":
        return replace(self, coefficients=self.coefficients @ rotation)

    def diagonalising(self, matrix: Floats) -> Floats:
        """The rotation to the eigenvectors of the symmetric part of `matrix` (orbitals, orbitals).

        The shells of each kind keep their places, and fill them by falling eigenvalue.
        """
        rotation = np.zeros_like(matrix)
        kinds, places = self.labels.T
        for kind in np.unique(kinds):
            partners = range(len(self.kinds[kind].irreps))
            masks = [(kinds == kind) & (places == place) for place in partners]
            blocks = [np.ix_(mask, mask) for mask in masks]
            vectors = np.linalg.eigh(sum(matrix[block] for block in blocks))[1][:, ::-1]
            for block in blocks:
                rotation[block] = vectors
        return rotation

    def ordered_by(self, matrix: Floats) -> "Multiplets":
        """The same eigenvectors, with all shells by falling eigenvalue."""
        rotation = self.diagonalising(matrix)
        diagonal = np.sum(rotation * (matrix @ rotation), axis=0)
        values = np.bincount(self.shell_of, diagonal) / self.sizes
        return self.turned(rotation)._reordered(np.argsort(-values.round(10), kind="stable"))

    def fitted_to(self, orbitals: int) -> "Multiplets":
        """A shell that the first so many orbitals would split gives way to a smaller one."""
        is_left_out = np.zeros(len(self.sizes), dtype=bool)
        for shell, size in enumerate(self.sizes):
            is_left_out[shell] = size > orbitals
            orbitals -= 0 if is_left_out[shell] else size
        return self._reordered(np.argsort(is_left_out, kind="stable"))

    def _reordered(self, order: Integers) -> "Multiplets":
        columns = np.argsort(np.argsort(order)[self.shell_of], kind="stable")
        return Multiplets(self.coefficients[:, columns], self.kinds, self.sequence[order])


def multiplets_of(mol: gto.Mole, group: Group, orbitals: Floats) -> Multiplets:
    """Shells that span all of an SCF's `orbitals`, in no useful order."""
    generators = orbitals.T @ group.generators @ orbitals
    components = _components(generators, orbital_irreps(mol, orbitals))
    kinds: list[ShellType] = []
    columns = []
    sequence: list[int] = []
    while components:
        irreps, vectors = _take_partners(components, generators)
        first_shell = vectors[:, 0]
        own = first_shell.T @ generators @ first_shell
        sequence += [len(kinds)] * vectors.shape[1]
        kinds.append(
            ShellType(_name(mol, irreps[0], own), np.array(irreps), own * (abs(own) > 1e-4))
        )
        columns.append(vectors.reshape(len(vectors), -1))
    return Multiplets(orbitals @ np.hstack(columns), kinds, np.array(sequence))


def _components(generators: Floats, irreps: Integers) -> list[tuple[int, Floats]]:
    """The subspaces (orbitals, any) of one irrep, one L^2 and one L_z^2, each with its irrep."""
    squares = -generators @ generators
    operator = squares.sum(axis=0) + AXIAL_WEIGHT * squares[-1:].sum(axis=0)
    found = []
    for irrep in np.unique(irreps):
        basis = np.eye(len(irreps))[:, irreps == irrep]
        values, vectors = np.linalg.eigh(basis.T @ operator @ basis)
        levels = np.rint(values / AXIAL_WEIGHT)
        found += [(int(irrep), basis @ vectors[:, levels == level]) for level in np.unique(levels)]
    return found


def _take_partners(
    components: list[tuple[int, Floats]], generators: Floats
) -> tuple[list[int], Floats]:
    """Remove the first component and all that generators lead to from it.

    Gives their irreps, and their vectors (orbitals, shells, partners). Between two partners, a
    generator is a number times an orthogonal matrix, which carries one basis over to the other.
    """
    partners = [components.pop(0)]
    for _, known in partners:  # the list grows as it is read
        for image in generators @ known:
            for index in reversed(range(len(components))):
                irrep, basis = components[index]
                carried = basis @ (basis.T @ image)
                if (length := np.linalg.norm(carried[:, 0])) > 0.1:
                    partners.append((irrep, carried / length))
                    del components[index]
    return [irrep for irrep, _ in partners], np.stack([v for _, v in partners], axis=2)


def _name(mol: gto.Mole, irrep: int, generators: Floats) -> str:
    abelian = symm.irrep_id2name(mol.groupname, irrep).lower() if mol.symmetry else "a"
    if len(generators) == 3:
        return ATOMIC_TERMS[generators.shape[1] // 2].lower()
    if len(generators) == 1:
        parity = f"_{abelian[-1]}" if mol.groupname == "D2h" else ""
        return LINEAR_TERMS[round(abs(generators).max())].lower() + parity
    return str(abelian)
