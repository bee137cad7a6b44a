"""The HDF5 groups of a PySCF checkpoint: their arrays, and the order in which they were written."""

from pathlib import Path
from typing import Any

import numpy as np

from pyqmc_mpi.formats.orbitals.content import FileFault
from pyqmc_mpi.system import Floats


def has_field(group: Any, name: str) -> bool:
    return name in group or f"{name}__from_list__" in group


def field(group: Any, name: str) -> Any:
    return group[name] if name in group else group[f"{name}__from_list__"]


def stored_arrays(group: Any, name: str, dimensions: int) -> list[Any]:
    """An array that may be stored once, or per spin, state or k-point as a stack or a list."""
    stored = field(group, name)
    if hasattr(stored, "keys"):
        return [stored[key][()] for key in sorted(stored)]
    return [stored[()]] if stored.ndim <= dimensions else list(stored[()])


def read_arrays(group: Any, name: str, dimensions: int) -> list[Floats]:
    """The `stored_arrays`, which must be real."""
    arrays = stored_arrays(group, name, dimensions)
    if any(np.iscomplexobj(array) for array in arrays):
        raise FileFault(f"its {name} is complex: use RHF, ROHF, UHF or their DFT forms")
    return [np.asarray(array, dtype=float) for array in arrays]


def read_numbers(group: Any, name: str) -> list[float]:
    """A number, or all of a short list of them."""
    return [float(number) for array in read_arrays(group, name, 1) for number in array.ravel()]


def scf_is_newer(group: Any) -> bool:
    """Whether the file shows that an SCF was run after `group` was written.

    PySCF stores no times. But each SCF stores the molecule anew, and HDF5 puts each new string at
    the end of the file, so that of a later SCF lies beyond all data of the group. An explicit
    `dump_chk` of a CASSCF, known by its lack of `casdm1`, stores the molecule too.
    """
    file = group.file
    scf = _last_address(file["scf"])
    if group.name != "/mcscf" or "casdm1" in group:
        scf = max(scf, _string_address(file["mol"]))
    return scf > _last_address(group) > 0


def _last_address(group: Any) -> int:
    """The start of the group's last array, in bytes; 0 if no array is stored in one piece."""
    addresses = [0]

    def note(_: str, member: Any) -> None:
        if hasattr(member, "shape"):
            addresses.append(member.id.get_offset() or 0)

    group.visititems(note)
    return max(addresses)


def _string_address(dataset: Any) -> int:
    """A string of variable length is stored as its length (4 bytes) and its address (8 bytes)."""
    offset = dataset.id.get_offset()
    if offset is None or dataset.dtype.kind != "O":
        return 0
    with Path(dataset.file.filename).open("rb") as file:
        file.seek(offset + 4)
        return int.from_bytes(file.read(8), "little")
