"""The bands in the checkpoint of a periodic SCF in PySCF.

Its arrays have an axis for the spins only if the SCF is unrestricted, and one for k only if it has
a list of k-points. Either axis may be stored as a group of numbered members.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pyqmc_mpi.formats.orbitals.bands import Coefficients, StoredBands
from pyqmc_mpi.formats.orbitals.content import FileFault, naming_damage, spinor_fault
from pyqmc_mpi.formats.orbitals.pyscf_ci import correlated_groups, group_name
from pyqmc_mpi.formats.orbitals.pyscf_groups import field, has_field
from pyqmc_mpi.system import BOHR_PER_ANGSTROM, Floats

_NO_LEVEL = 1e20  # hartree; a higher one marks a combination of functions that was removed


def read_bands(file: Any, record: dict[str, Any], functions: int) -> StoredBands:
    """`record` is the file's description of its cell, whose basis has so many `functions`."""
    if groups := correlated_groups(file):
        raise FileFault(
            f"{group_name(groups[0])} holds a CAS or CI, and a cell supports only one determinant. "
            "To use the SCF alone, write it to a file of its own"
        )
    if record.get("dimension", 3) != 3 or record.get("cart"):
        raise FileFault("slabs, wires and Cartesian functions are not supported")
    try:
        return _bands(file["scf"], record, functions)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise FileFault(f"it is not a whole periodic SCF ({error})") from error


@dataclass(frozen=True)
class _Layout:
    path: Path
    has_spins: bool
    has_k: bool

    def entry(self, group: Any, name: str, spin: int, k: int) -> Any:
        stored = field(group, name)
        indices = [spin] * self.has_spins + [k] * self.has_k
        while hasattr(stored, "keys"):
            stored = stored[sorted(stored)[indices.pop(0)]]
        return stored[tuple(indices)]

    def read(self, spin: int, k: int, bands: Sequence[int]) -> Coefficients:
        with naming_damage("its `mo_coeff`"), h5py.File(self.path, "r", locking=False) as file:
            orbitals = self.entry(file["scf"], "mo_coeff", spin, k)
            return Coefficients(orbitals[:, list(bands)].T.astype(complex))


def _bands(group: Any, record: dict[str, Any], functions: int) -> StoredBands:
    has_k = "kpts" in group
    k_points = np.reshape(group["kpts" if has_k else "kpt"][()], (-1, 3))
    has_spins = _axes(field(group, "mo_occ")) > 1 + has_k
    layout = _Layout(Path(group.file.filename), has_spins, has_k)
    if len(layout.entry(group, "mo_coeff", 0, 0)) == 2 * functions:
        raise spinor_fault("Run a restricted or an unrestricted SCF, and not GHF or GKS")

    def table(name: str) -> list[list[Floats]]:
        points = range(len(k_points))
        return [[layout.entry(group, name, n, k) for k in points] for n in range(1 + has_spins)]

    levels = [[np.where(row > _NO_LEVEL, np.inf, row) for row in one] for one in table("mo_energy")]
    occupations = table("mo_occ")
    has_symmetry = bool(record.get("space_group_symmetry"))
    return StoredBands(
        lattice=_lattice(record),
        k_points=k_points,
        levels=levels,
        read=layout.read,
        occupations=occupations if has_spins else _by_spin(occupations[0], record),
        energy=float(group["e_tot"][()].real) if has_field(group, "e_tot") else None,
        is_reduced=has_symmetry or None,  # the reversal of time alone leaves no mark
        operations=None if has_symmetry else (),
        kinds=_kinds(record),
    )


def _axes(stored: Any) -> int:
    return 1 + _axes(stored[min(stored)]) if hasattr(stored, "keys") else int(stored.ndim)


def _by_spin(totals: list[Floats], record: dict[str, Any]) -> list[list[Floats]]:
    """Of a restricted SCF. In an open shell, the lone electrons are up."""
    up = [np.minimum(row, 1) if record.get("spin") else row / 2 for row in totals]
    return [up, [row - own for row, own in zip(totals, up, strict=True)]]


def _kinds(record: dict[str, Any]) -> list[int]:
    """PySCF tells atoms apart by their labels and their `magmom`."""
    labels = [str(label) for label, _ in record["_atom"]]
    moments = record.get("magmom") or [0] * len(labels)
    marks = [(label, str(moment)) for label, moment in zip(labels, moments, strict=True)]
    return [marks.index(mark) for mark in marks]


def _lattice(record: dict[str, Any]) -> Floats:
    rows = record["a"]
    numbers = rows.replace(";", " ").replace(",", " ").split() if isinstance(rows, str) else rows
    unit = record.get("unit", "angstrom")
    if isinstance(unit, str):
        unit = 1.0 if unit.strip("'\"").upper().startswith(("B", "AU")) else 1 / BOHR_PER_ANGSTROM
    return np.asarray(np.array(numbers, dtype=float).reshape(3, 3) / unit)
