"""A solid from the bands in another program's file, checked before use."""

import numpy as np

from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile, StoredBands
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.crystal.bands import Bands, overlaps_at_each_k
from pyqmc_mpi.meanfield.crystal.vacuum import refuse_vacuum
from pyqmc_mpi.setup.crystal import build_from_bands, check_supercell
from pyqmc_mpi.setup.determinants import TrialDeterminants
from pyqmc_mpi.setup.importing.agreement import atoms_with_ecps
from pyqmc_mpi.system import Atom, Floats, System
from pyqmc_mpi.system.cell import Cell, is_whole
from pyqmc_mpi.system.supercell import Crystal
from pyqmc_mpi.system.symmetry import rotations

_MOST_CELLS_ALONG_A_ROW = 64
_OVERLAP_TOLERANCE = 0.02
_UNREDUCE = (
    "Run the SCF on all k-points, from `make_kpts` without `space_group_symmetry` and "
    "`time_reversal_symmetry`"
)


def import_crystal(
    content: OrbitalFile, stored: StoredBands, given: SystemInput, settings: OrbitalsInput
) -> TrialDeterminants:
    atoms = atoms_with_ecps(content, given)
    crystal = _crystal(stored, atoms, given)
    if not given.twists:
        _check_not_reduced(crystal, stored.has_symmetry)
    refuse_vacuum(crystal)
    check_supercell(crystal)
    if sum(own.shape[1] for own in stored.occupied) != crystal.system.up:
        raise FileFault("its occupied bands do not hold the electrons of its atoms")
    bands = Bands(content.contractions, stored.k_points, stored.occupied)
    _check_bands(crystal, bands, content.functions)
    return build_from_bands(crystal, bands, None, settings)


def _check_not_reduced(crystal: Crystal, has_symmetry: bool) -> None:
    """PySCF stores a reduced mesh with no weights, so it can pass for all k of a smaller cell.

    Reduction by rotations needs a cell that `has_symmetry`. The reversal of time alone leaves the k
    of a smaller cell only at twists of a quarter.
    """
    points = crystal.k_points
    lacks_opposites = not _holds(crystal, -points) and is_whole(4 * np.array(crystal.twist))
    primitive = System(crystal.atoms, 0, 0, Cell(crystal.lattice))
    turns = rotations(primitive) if has_symmetry else []
    lacks_turned = not all(_holds(crystal, points @ turn) for turn in turns)
    if lacks_opposites or lacks_turned:
        raise FileFault(
            f"its k-points may be those of a mesh reduced by symmetry, which is not supported. "
            f"{_UNREDUCE}. If they are all that it had, state `twists: {list(crystal.twist)}`"
        )


def _holds(crystal: Crystal, points: Floats) -> bool:
    """Whether all of `points` (any, 3) are k-points of the crystal's supercell and twist."""
    return is_whole(points @ (crystal.matrix @ crystal.lattice).T / (2 * np.pi) - crystal.twist)


def _check_bands(crystal: Crystal, bands: Bands, functions: int) -> None:
    if any(len(own) != functions for own in bands.occupied):
        raise FileFault(f"its orbitals do not have the {functions} functions of its basis")
    if not all(np.isfinite(own).all() for own in bands.occupied):
        raise FileFault("a coefficient is NaN or infinite: run the calculation again")
    for overlap in overlaps_at_each_k(crystal, bands):
        if (error := abs(overlap - np.eye(len(overlap))).max()) > _OVERLAP_TOLERANCE:
            raise FileFault(f"its occupied bands are not orthonormal (off by {error:.2g})")


def _crystal(stored: StoredBands, atoms: tuple[Atom, ...], given: SystemInput) -> Crystal:
    """With the supercell and the twist that the k-points belong to."""
    fractions = stored.k_points @ stored.lattice.T / (2 * np.pi)
    steps = fractions - fractions[0]
    sizes = range(1, _MOST_CELLS_ALONG_A_ROW + 1)
    mesh = [next((n for n in sizes if is_whole(n * along)), 1) for along in steps.T]
    matrix = np.array(given.supercell or np.diag(mesh))
    distinct = np.unique(np.round(steps, 5) % 1, axis=0)
    if not is_whole(steps @ matrix.T) or len(distinct) != round(abs(np.linalg.det(matrix))):
        raise FileFault(
            "its k-points are not those of one twist of `system.supercell`. State their supercell. "
            f"Or are they reduced by symmetry? {_UNREDUCE}"
        )
    twist = matrix @ fractions[0]
    if given.twists and not (given.has_one_twist and is_whole(twist - given.first_twist)):
        raise FileFault(f"it has the one twist {twist.round(6).tolist()}. Remove `system.twists`")
    return Crystal(stored.lattice, atoms, matrix, tuple(twist.round(12).tolist()))
