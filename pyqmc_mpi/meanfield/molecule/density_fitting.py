"""Density fitting, and the integration of a functional, in pieces that threads can share.

(pq|rs) = sum_P B_Ppq B_Prs, with B = (P|Q)^(-1/2) (Q|pq) over an auxiliary basis.
"""

import copy
import os
import re
import tempfile
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from pyscf import df, gto, lib

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.meanfield.molecule.threads import in_pieces, sum_of_pieces
from pyqmc_mpi.parallel.node import memory_limit
from pyqmc_mpi.system import ELEMENTS, Floats

_AUXILIARY_BASIS = "def2-universal-jkfit"
_LAST_ALL_ELECTRON = ELEMENTS.index("Kr")  # beyond it, that basis is made for valence electrons
_LINEARLY_DEPENDENT = 1e-9
_RANK_THRESHOLD = 1e-13  # relative, for the eigenvalues of a density matrix
_AUXILIARY_PER_PIECE = 32
_GRID_BLOCKS_PER_PIECE = 64
_AMPLE_MEGABYTES = 1e6  # keeps PySCF from sizing its blocks by the memory that happens to be in use


class DensityFitting(df.DF):  # type: ignore[misc]
    """PySCF's interface to the fitted integrals, for real symmetric density matrices."""

    def __init__(self, mol: gto.Mole) -> None:
        super().__init__(mol, _auxiliary_basis(mol))

    def build(self) -> Self:
        self.auxmol = df.addons.make_auxmol(self.mol, self.auxbasis)
        self._cderi = _fitted_integrals(self.mol, self.auxmol)
        return self

    def get_jk(
        self,
        dm: Floats,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        direct_scf_tol: float = 0.0,
        omega: float | None = None,
    ) -> tuple[Floats | None, Floats | None]:
        if omega:
            with self.range_coulomb(omega) as attenuated:
                return attenuated.get_jk(dm, hermi, with_j, with_k)  # type: ignore[no-any-return]
        if self._cderi is None:
            self.build()
        shape = np.shape(dm)
        densities = np.reshape(np.asarray(dm), (-1, *shape[-2:]))
        coulomb = _coulomb(self._cderi, densities).reshape(shape) if with_j else None
        exchange = _exchange(self._cderi, densities).reshape(shape) if with_k else None
        return coulomb, exchange


def integrate_in_pieces(solver: Any) -> None:
    """Make a Kohn-Sham `solver` share the points of its grid among the threads."""
    integrator = solver._numint
    integrator.nr_rks = _over_grid_pieces(integrator.nr_rks)
    integrator.nr_uks = _over_grid_pieces(integrator.nr_uks)


def _auxiliary_basis(mol: gto.Mole) -> dict[str, Any]:
    """By atom label: Weigend's fitting basis where it suits, and else even-tempered Gaussians."""
    basis = df.aug_etb(mol)
    for atom in range(mol.natm):
        label = mol.atom_symbol(atom)
        symbol = re.sub(r"GHOST-|\d", "", label)
        if ELEMENTS.index(symbol) <= _LAST_ALL_ELECTRON:
            basis[label] = library.basis(_AUXILIARY_BASIS, symbol)
    return dict(basis)


def _fitted_integrals(mol: gto.Mole, auxiliary: gto.Mole) -> Floats:
    """B (auxiliary functions, pairs p >= q)."""
    values, vectors = np.linalg.eigh(auxiliary.intor("int2c2e", hermi=1))
    kept = values > _LINEARLY_DEPENDENT
    inverse_root = (vectors[:, kept] / np.sqrt(values[kept])).T
    first_function = mol.ao_loc_nr().astype(np.int64)
    first_pair = first_function * (first_function + 1) // 2
    table = _new_table(len(inverse_root), int(first_pair[-1]))
    both = gto.conc_mol(mol, auxiliary)

    def fill(shells: slice) -> None:
        ranges = shells.start, shells.stop, 0, shells.stop, mol.nbas, both.nbas
        integrals = both.intor("int3c2e", aosym="s2ij", shls_slice=ranges)
        table[:, first_pair[shells.start] : first_pair[shells.stop]] = inverse_root @ integrals.T

    list(in_pieces(fill, mol.nbas, 4))
    return table


def _new_table(rows: int, columns: int) -> Floats:
    """An array in memory, or in a temporary file if it would take over half of the memory."""
    size = 8 * rows * columns
    if size < memory_limit() / 2:
        return np.empty((rows, columns))
    try:
        with tempfile.TemporaryFile() as file:
            os.posix_fallocate(file.fileno(), 0, size)
            return np.asarray(np.memmap(file, np.float64, shape=(rows, columns)))
    except OSError as error:
        raise RunError(
            f"The SCF's integrals take {size / 1e9:.1f} GB, which is too much for the memory and "
            f"for {tempfile.gettempdir()} ({error.strerror}). Ask for more memory, or set TMPDIR."
        ) from error


def _coulomb(table: Floats, densities: Floats) -> Floats:
    """J_pq = sum_P B_Ppq (sum_rs B_Prs D_rs), for each of `densities`."""
    packed = lib.pack_tril(densities * (2 - np.eye(densities.shape[1])))

    def part(rows: slice) -> list[Floats]:
        return [packed @ table[rows].T @ table[rows]]

    (total,) = sum_of_pieces(part, len(table), _AUXILIARY_PER_PIECE)
    return np.asarray(lib.unpack_tril(total))


def _exchange(table: Floats, densities: Floats) -> Floats:
    """K = sum_P (B_P V) n (B_P V)^T, from the natural orbitals V of each D = V n V^T."""
    factors = [_natural_orbitals(density) for density in densities]
    size = densities.shape[1]

    def part(rows: slice) -> list[Floats]:
        matrices = lib.unpack_tril(table[rows])
        halves = [(vectors.T @ matrices).reshape(-1, size) for _, vectors in factors]
        weights = [np.tile(occupations, len(matrices)) for occupations, _ in factors]
        return [half.T * weight @ half for half, weight in zip(halves, weights, strict=True)]

    return np.array(sum_of_pieces(part, len(table), _AUXILIARY_PER_PIECE))


def _natural_orbitals(density: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues that are not zero, and their eigenvectors (functions, count)."""
    values, vectors = np.linalg.eigh(density)
    kept = abs(values) > _RANK_THRESHOLD * abs(values).max()
    return values[kept], vectors[:, kept]


def _over_grid_pieces(integrate: Callable[..., Any]) -> Callable[..., Any]:
    """`integrate` gives the electrons, the energy and the potential, each a sum over the grid."""
    from pyscf.dft.gen_grid import BLKSIZE

    def summed(mol: gto.Mole, grids: Any, *arguments: Any, **options: Any) -> tuple[Any, ...]:
        def part(points: slice) -> Any:
            piece = copy.copy(grids)
            piece.coords = grids.coords[points]
            piece.weights = grids.weights[points]
            if grids.non0tab is not None:
                piece.non0tab = piece.screen_index = grids.non0tab[points.start // BLKSIZE :]
            return integrate(mol, piece, *arguments, **options | {"max_memory": _AMPLE_MEGABYTES})

        return sum_of_pieces(part, len(grids.weights), _GRID_BLOCKS_PER_PIECE * BLKSIZE)

    return summed
