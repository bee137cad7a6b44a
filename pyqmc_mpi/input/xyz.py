"""Geometries from XYZ files."""

import re
from pathlib import Path

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.cell_files import Rows, ase_format, read_with_ase, split_lattice
from pyqmc_mpi.input.schema.atom_table import Table, parse_table
from pyqmc_mpi.input.text_file import read_text

_KEY = ("system", "xyz")


def read_xyz(path: Path, *, units_given: bool) -> tuple[Table, Rows | None]:
    """The one geometry in a file, and any lattice, with the coordinates as written."""
    if kind := ase_format(path):
        return read_with_ase(path, kind)
    try:
        text = read_text(path).text
    except InputError as error:
        raise InputError(str(error), _KEY) from None
    if not units_given and re.search(r"(?<![/\w])bohrs?\b", text, re.IGNORECASE):
        raise InputError(
            f"{path} mentions bohr, but XYZ files are usually in angstrom. "
            "Say which with `units: bohr` or `units: angstrom`.",
            _KEY,
        )
    text, lattice = split_lattice(text)
    try:
        return parse_table(text), lattice
    except InputError as error:
        raise InputError(f"{path}:{int(error.key[0]) + 1}: {error}", _KEY) from None
