"""Orbitals from a file that leaves out their functions beyond g, made orthonormal again."""

from dataclasses import replace

import numpy as np

from pyqmc_mpi.formats.importing.imported import FileFault
from pyqmc_mpi.formats.importing.orbital_sets import OrbitalSets
from pyqmc_mpi.system import Floats

# Errors in the overlaps of the occupied orbitals. Below the first, they are rounding errors. Above
# the second, missing h functions cannot explain them.
_ROUNDING_LOSS = 1e-8
_LARGEST_LOSS = 5e-3
_LEAST_SQUARED_NORM = 0.01  # A virtual orbital with less left is dropped.


def restore_orthonormality(sets: OrbitalSets, overlap: Floats) -> tuple[OrbitalSets, list[str]]:
    """The new sets, and warnings. What remains of the occupied orbitals keeps its span."""
    occupied = [own[:, :count] for own, count in zip(sets.orbitals, sets.occupied, strict=True)]
    loss = max(np.abs(c.T @ overlap @ c - np.eye(c.shape[1])).max(initial=0) for c in occupied)
    if loss > _LARGEST_LOSS:
        raise FileFault(
            f"its occupied orbitals are not orthonormal (by {loss:.2g}). Either they depend on "
            "functions beyond g, which are left out, or they are scaled in an unknown way: use a "
            "basis that ends at g, or export them in another format"
        )
    results = [_gram_schmidt(own, overlap) for own in sets.orbitals]
    numbers = [own[kept] for own, (_, kept) in zip(sets.numbers, results, strict=True)]
    restored = replace(sets, orbitals=[orbitals for orbitals, _ in results], numbers=numbers)
    if loss < _ROUNDING_LOSS:
        return restored, []
    return restored, [
        "functions beyond g, such as h, appear to be left out of the orbitals, as the occupied "
        f"ones are orthonormal only to {loss:.1g}. They are orthonormalised again, so the "
        "determinant's energy may differ slightly from that of the original calculation"
    ]


def _gram_schmidt(orbitals: Floats, overlap: Floats) -> tuple[Floats, list[int]]:
    """Orthonormal orbitals, and the column that each came from. No two irreps are mixed."""
    result = np.zeros_like(orbitals)
    kept: list[int] = []
    for index, orbital in enumerate(orbitals.T):
        earlier = result[:, : len(kept)]
        rest = orbital - earlier @ (earlier.T @ (overlap @ orbital))
        rest -= earlier @ (earlier.T @ (overlap @ rest))  # Again, for what rounding has left.
        squared_norm = rest @ overlap @ rest
        if squared_norm > _LEAST_SQUARED_NORM:
            result[:, len(kept)] = rest / np.sqrt(squared_norm)
            kept.append(index)
    return result[:, : len(kept)], kept
