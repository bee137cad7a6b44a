"""The occupied bands in the checkpoint of a periodic SCF in PySCF."""

from typing import Any

import numpy as np

from pyqmc_mpi.formats.orbitals.content import FileFault, StoredBands
from pyqmc_mpi.formats.orbitals.pyscf_ci import correlated_groups, group_name
from pyqmc_mpi.formats.orbitals.pyscf_groups import field, stored_arrays
from pyqmc_mpi.meanfield.crystal.bands import LEAST_GAP
from pyqmc_mpi.system import BOHR_PER_ANGSTROM, Floats

_WHOLE_OCCUPATION = 1e-6


def read_bands(file: Any, record: dict[str, Any]) -> StoredBands:
    """`record` is the file's description of its cell."""
    if groups := correlated_groups(file):
        raise FileFault(
            f"{group_name(groups[0])} holds a CAS or CI, and a cell supports only one determinant. "
            "To use the SCF alone, write it to a file of its own"
        )
    if record.get("dimension", 3) != 3 or record.get("cart") or record.get("charge"):
        raise FileFault("slabs, wires, charged cells and Cartesian functions are not supported")
    try:
        k_points, occupied = _occupied_bands(file["scf"])
        lattice = _lattice(record)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise FileFault(f"it is not a whole periodic SCF ({error})") from error
    return StoredBands(lattice, k_points, occupied, bool(record.get("space_group_symmetry")))


def _lattice(record: dict[str, Any]) -> Floats:
    rows = record["a"]
    numbers = rows.replace(";", " ").replace(",", " ").split() if isinstance(rows, str) else rows
    unit = record.get("unit", "angstrom")
    if isinstance(unit, str):
        unit = 1.0 if unit.strip("'\"").upper().startswith(("B", "AU")) else 1 / BOHR_PER_ANGSTROM
    return np.asarray(np.array(numbers, dtype=float).reshape(3, 3) / unit)


def _occupied_bands(group: Any) -> tuple[Floats, list[Any]]:
    k_points = np.reshape(group["kpts" if "kpts" in group else "kpt"][()], (-1, 3))
    _check_occupations(_numbers(field(group, "mo_occ")))
    occupations = stored_arrays(group, "mo_occ", 1)
    if len(occupations) != len(k_points):
        raise ValueError(f"{len(k_points)} k-points, and bands at {len(occupations)}")
    levels = np.concatenate(stored_arrays(group, "mo_energy", 1))
    _check_gap(levels, np.concatenate(occupations) > 1)
    pairs = zip(stored_arrays(group, "mo_coeff", 2), occupations, strict=True)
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


def _numbers(stored: Any) -> Floats:
    """All those of an array, or of lists of arrays to any depth."""
    if hasattr(stored, "keys"):
        return np.concatenate([_numbers(member) for member in stored.values()])
    return np.ravel(stored[()])
