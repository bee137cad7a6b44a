"""Crystals from extended XYZ, CIF and POSCAR files."""

import re
import warnings
from pathlib import Path

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema.atom_table import Table, parse_atom
from pyqmc_mpi.input.schema.extended_xyz import periodic_flags

Rows = list[list[float]]

_KEY = ("system", "xyz")
_LATTICE = re.compile(r"""\blattice\s*=\s*(["'])([-+.\deE\s]*)\1""", re.IGNORECASE)
_PBC = re.compile(r"""\bpbc\s*=\s*(["'])[^"']*\1""", re.IGNORECASE)


def split_lattice(text: str) -> tuple[str, Rows | None]:
    """Extended XYZ without its cell, and that cell. Any other text comes back as it is."""
    lines = text.split("\n")
    found = _LATTICE.search(lines[1]) if len(lines) > 2 else None
    if not found or periodic_flags(lines[1].lower()) not in ([], [True] * 3):
        return text, None
    try:
        rows = np.array(found[2].split(), dtype=float).reshape(3, 3)
    except ValueError:
        return text, None
    if not rows.any():
        return text, None
    lines[1] = _PBC.sub("", _LATTICE.sub("", lines[1]))
    return "\n".join(lines), rows.tolist()


def ase_format(path: Path) -> str | None:
    """ASE's name for the format, if it is one that only ASE reads."""
    if path.suffix.lower() == ".cif":
        return "cif"
    return (
        "vasp"
        if re.search(r"poscar|contcar|\.vasp$", path.name.lower()) and path.suffix.lower() != ".xyz"
        else None
    )


def read_with_ase(path: Path, kind: str) -> tuple[Table, Rows]:
    """In angstrom."""
    try:
        import ase.io
    except ImportError:
        raise InputError(f"reading {path.name} needs ASE: pip install ase", _KEY) from None
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frames = ase.io.read(file, ":", kind, parallel=False)
    except Exception as error:  # its readers raise whatever they happen to meet
        raise InputError(f"ASE cannot read {path} as {kind}: {error!r:.200}", _KEY) from None
    if len(frames) != 1:
        raise InputError(f"{path} holds {len(frames)} structures. Keep one.", _KEY)
    (atoms,) = frames
    shares = [share for site in atoms.info.get("occupancy", {}).values() for share in site.values()]
    if any(isinstance(share, float) and share < 0.999 for share in shares):
        raise InputError(f"{path} has partly occupied sites. Choose one arrangement.", _KEY)
    pairs = zip(atoms.get_chemical_symbols(), atoms.positions.tolist(), strict=True)
    return Table([parse_atom([symbol, *place]) for symbol, place in pairs]), atoms.cell[:].tolist()
