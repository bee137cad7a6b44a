"""The checkpoint file of a periodic SCF in PySCF. Only its numbers are read."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pyqmc_mpi.formats.importing.imported import FileFault
from pyqmc_mpi.formats.orbitals.pyscf_checkpoint import read_molecule
from pyqmc_mpi.formats.orbitals.pyscf_ci import correlated_groups, group_name
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.crystal.bands import LEAST_GAP, Bands, overlaps_at_each_k
from pyqmc_mpi.meanfield.crystal.vacuum import refuse_vacuum
from pyqmc_mpi.setup.agreement import atoms_with_ecps
from pyqmc_mpi.setup.crystal import build_from_bands
from pyqmc_mpi.setup.crystal_checks import check_supercell
from pyqmc_mpi.setup.determinants import TrialDeterminants
from pyqmc_mpi.system import BOHR_PER_ANGSTROM, Floats, System
from pyqmc_mpi.system.cell import Cell, is_whole
from pyqmc_mpi.system.supercell import Crystal
from pyqmc_mpi.system.symmetry import rotations

_MOST_CELLS_ALONG_A_ROW = 64
_OVERLAP_TOLERANCE = 0.02
_WHOLE_OCCUPATION = 1e-6
_UNREDUCE = (
    "Run the SCF on all k-points, from `make_kpts` without `space_group_symmetry` and "
    "`time_reversal_symmetry`"
)


def holds_a_cell(path: Path) -> bool:
    try:
        with h5py.File(path, "r", locking=False) as file:
            return json.loads(file["mol"][()]).get("a") is not None
    except (OSError, KeyError, ValueError, TypeError, AttributeError):
        return False  # the readers of molecules say what is wrong with it


def build_from_cell_file(
    path: Path, given: SystemInput, settings: OrbitalsInput
) -> TrialDeterminants:
    try:
        with h5py.File(path, "r", locking=False) as file:
            record = json.loads(file["mol"][()])
            _check_is_one_determinant(file)
            k_points, occupied = _read_bands(file["scf"])
        imported = read_molecule(record)
        lattice = _lattice(record)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise FileFault(f"it is not a whole periodic SCF ({error})") from error
    if record.get("dimension", 3) != 3 or record.get("cart") or record.get("charge"):
        raise FileFault("slabs, wires, charged cells and Cartesian functions are not supported")
    if given.lattice and not np.allclose(given.lattice, lattice, atol=1e-5, rtol=0):
        raise FileFault("its lattice is not that of `system`")
    crystal = _crystal(
        Crystal(lattice, atoms_with_ecps(imported, given), np.eye(3, dtype=np.int64), ()),
        k_points,
        given,
    )
    if not given.twists:
        _check_not_reduced(crystal, bool(record.get("space_group_symmetry")))
    refuse_vacuum(crystal)
    check_supercell(crystal)
    if sum(own.shape[1] for own in occupied) != crystal.system.up:
        raise FileFault("its occupied bands do not hold the electrons of its atoms")
    bands = Bands(imported.contractions, k_points, occupied)
    _check_bands(crystal, bands)
    built = build_from_bands(crystal, bands, None, settings)
    return replace(built, description=f"{path.name} (periodic PySCF), {built.description}")


def _check_is_one_determinant(file: Any) -> None:
    if groups := correlated_groups(file):
        raise FileFault(
            f"{group_name(groups[0])} holds a CAS or CI, and a cell supports only one determinant. "
            "To use the SCF alone, write it to a file of its own"
        )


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


def _check_bands(crystal: Crystal, bands: Bands) -> None:
    functions = sum(shell.size for shell in bands.contractions)
    if any(len(own) != functions for own in bands.occupied):
        raise FileFault(f"its orbitals do not have the {functions} functions of its basis")
    if not all(np.isfinite(own).all() for own in bands.occupied):
        raise FileFault("a coefficient is NaN or infinite: run the calculation again")
    for overlap in overlaps_at_each_k(crystal, bands):
        if (error := abs(overlap - np.eye(len(overlap))).max()) > _OVERLAP_TOLERANCE:
            raise FileFault(f"its occupied bands are not orthonormal (off by {error:.2g})")


def _lattice(record: dict[str, Any]) -> Floats:
    rows = record["a"]
    numbers = rows.replace(";", " ").replace(",", " ").split() if isinstance(rows, str) else rows
    unit = record.get("unit", "angstrom")
    if isinstance(unit, str):
        unit = 1.0 if unit.strip("'\"").upper().startswith(("B", "AU")) else 1 / BOHR_PER_ANGSTROM
    return np.asarray(np.array(numbers, dtype=float).reshape(3, 3) / unit)


def _read_bands(group: Any) -> tuple[Floats, list[Any]]:
    k_points = np.reshape(group["kpts" if "kpts" in group else "kpt"][()], (-1, 3))
    _check_occupations(_numbers(_stored(group, "mo_occ")))
    orbitals = _by_k_point(group, "mo_coeff", 2)
    occupations = _by_k_point(group, "mo_occ", 1)
    if len(occupations) != len(k_points):
        raise ValueError(f"{len(k_points)} k-points, and bands at {len(occupations)}")
    _check_gap(np.concatenate(_by_k_point(group, "mo_energy", 1)), np.concatenate(occupations) > 1)
    pairs = zip(orbitals, occupations, strict=True)
    return k_points, [own[:, filled > 1].astype(complex) for own, filled in pairs]


def _check_occupations(occupations: Floats) -> None:
    """Those of all k-points and spins."""
    if 0 < occupations.max() < 1 + _WHOLE_OCCUPATION:
        raise FileFault(
            "its SCF is unrestricted or spin-polarised, which is not supported in a cell. If the "
            "solid has no magnetic moments, run a restricted SCF (KRHF or KRKS)"
        )
    if not np.allclose(occupations * (2 - occupations), 0, atol=_WHOLE_OCCUPATION):
        raise FileFault(
            "it has partly filled bands, from an open shell or from smearing, which is not "
            "supported in a cell. Run a closed-shell SCF without smearing"
        )


def _check_gap(levels: Floats, is_filled: Any) -> None:
    if levels[~is_filled].min(initial=np.inf) - levels[is_filled].max() < LEAST_GAP:
        raise FileFault(
            "an empty level is as low as an occupied one, and an open shell is not supported in a "
            "solid. A metal needs a twist of low symmetry"
        )


def _stored(group: Any, name: str) -> Any:
    return group[name] if name in group else group[f"{name}__from_list__"]


def _numbers(stored: Any) -> Floats:
    """All those of an array, or of lists of arrays to any depth."""
    if hasattr(stored, "keys"):
        return np.concatenate([_numbers(member) for member in stored.values()])
    return np.ravel(stored[()])


def _by_k_point(group: Any, name: str, dimensions: int) -> list[Any]:
    stored = _stored(group, name)
    if hasattr(stored, "keys"):
        return [stored[key][()] for key in sorted(stored)]
    return [stored[()]] if stored.ndim == dimensions else list(stored[()])


def _crystal(primitive: Crystal, k_points: Floats, given: SystemInput) -> Crystal:
    """With the supercell and the twist that the k-points belong to."""
    fractions = k_points @ primitive.lattice.T / (2 * np.pi)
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
    return replace(primitive, matrix=matrix, twist=tuple(twist.round(12).tolist()))
