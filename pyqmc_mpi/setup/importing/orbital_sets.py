"""A file's orbitals rearranged for the kernels: occupied ones first, in normalised Shells."""

from dataclasses import dataclass, replace

import numpy as np

from pyqmc_mpi.ci.determinants import Determinants
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile
from pyqmc_mpi.meanfield.basis.gaussians import HIGHEST_MOMENTUM, to_shells
from pyqmc_mpi.system import Flags, Floats, Integers
from pyqmc_mpi.wavefunction.shell import Shell

# Errors in the overlaps of the occupied orbitals. Below the first, they are rounding errors. Above
# the second, missing h functions cannot explain them.
_ROUNDING_LOSS = 1e-8
_LARGEST_LOSS = 5e-3
_LEAST_SQUARED_NORM = 0.01  # A virtual orbital with less left is dropped.


@dataclass(frozen=True, eq=False)
class OrbitalSets:
    """One set of orbitals for both spins, or one for each.

    orbitals  (functions, orbitals) for each set.
    occupied  How many of each set, from the first, some determinant occupies.
    numbers   Each orbital's place in the file's own set.
    """

    shells: tuple[Shell, ...]
    orbitals: list[Floats]
    occupied: list[int]
    numbers: list[Integers]
    determinants: Determinants

    @property
    def electrons(self) -> tuple[int, int]:
        return int(self.determinants.up[0].sum()), int(self.determinants.down[0].sum())


def arrange(content: OrbitalFile, determinants: Determinants) -> OrbitalSets:
    """Sets that are equal become one, and the spin with more electrons is called up."""
    sets = content.orbitals
    flags = [_fitted(determinants.up, sets[0]), _fitted(determinants.down, sets[-1])]
    _check_counts(flags, content.electrons)
    if flags[0][0].sum() < flags[1][0].sum():
        sets = sets[::-1]
        flags = flags[::-1]
    if np.array_equal(sets[0], sets[-1]):
        sets = sets[:1]
    used = [np.asarray(spin_flags.any(axis=0)) for spin_flags in flags]
    if len(sets) == 1:
        used = [used[0] | used[1]]
    basis = content.contractions
    up_to_g = np.repeat([c.momentum <= HIGHEST_MOMENTUM for c in basis], [c.size for c in basis])
    numbers = [_kept(c, occupied, up_to_g) for c, occupied in zip(sets, used, strict=True)]
    columns = np.hstack([c[up_to_g][:, kept] for c, kept in zip(sets, numbers, strict=True)])
    shells, converted = to_shells(
        [c for c in basis if c.momentum <= HIGHEST_MOMENTUM], columns[None]
    )
    occupied = [int(mask.sum()) for mask in used]
    width = max(occupied)
    up = flags[0][:, used[0]]
    down = flags[1][:, used[-1]]
    up, down = (np.pad(mask, ((0, 0), (0, width - mask.shape[1]))) for mask in (up, down))
    orbitals = np.split(converted[0], [len(numbers[0])], axis=1)[: len(sets)]
    arranged = Determinants(up, down, determinants.coefficients)
    return OrbitalSets(shells, orbitals, occupied, numbers, arranged)


def stack(sets: OrbitalSets, overlap: Floats) -> Floats:
    """(sets, functions, orbitals). The shorter set borrows virtual orbitals from the longer."""
    longest = max(sets.orbitals, key=lambda orbitals: orbitals.shape[1])
    return np.array([_completed(orbitals, longest, overlap) for orbitals in sets.orbitals])


def _completed(orbitals: Floats, longer: Floats, overlap: Floats) -> Floats:
    """`orbitals`, then the combinations of `longer` that are orthogonal to them all."""
    if orbitals.shape == longer.shape:
        return orbitals
    directions = np.linalg.svd(longer.T @ overlap @ orbitals)[0]
    return np.hstack([orbitals, longer @ directions[:, orbitals.shape[1] :]])


def _fitted(flags: Flags, orbitals: Floats) -> Flags:
    """`flags` with one column for each orbital."""
    count = orbitals.shape[1]
    if flags[:, count:].any():
        raise FileFault(f"its electrons occupy more than its {count} orbitals: write it again")
    return np.pad(flags[:, :count], ((0, 0), (0, max(count - flags.shape[1], 0))))


def _check_counts(flags: list[Flags], stated: tuple[int, int] | None) -> None:
    counts = np.column_stack([spin_flags.sum(axis=1) for spin_flags in flags])
    expected = counts[0] if stated is None else np.array(stated)
    if not expected.any():
        raise FileFault("no orbital is occupied: write the file again")
    if len(wrong := np.flatnonzero((counts != expected).any(axis=1))):
        raise FileFault(
            f"determinant {wrong[0] + 1} has {counts[wrong[0]].tolist()} up and down electrons, "
            f"where {expected.tolist()} are expected: write the file again"
        )


def _kept(orbitals: Floats, occupied: Flags, up_to_g: Flags) -> Integers:
    """Occupied orbitals, then the virtual ones that are not blank and need nothing beyond g."""
    usable = np.abs(orbitals[~up_to_g]).max(axis=0, initial=0) < 1e-7
    if not usable[occupied].all():
        raise FileFault("its occupied orbitals use functions beyond g: use a smaller basis")
    virtual = usable & ~occupied & orbitals.any(axis=0)
    return np.concatenate([np.flatnonzero(occupied), np.flatnonzero(virtual)])


def restore_orthonormality(sets: OrbitalSets, overlap: Floats) -> tuple[OrbitalSets, list[str]]:
    """For a file that leaves out functions beyond g. The occupied orbitals keep their span."""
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
