"""Geometries from XYZ files."""

import re
from pathlib import Path

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema.atom_table import Table, parse_table
from pyqmc_mpi.input.text_file import read_text

_KEY = ("system", "xyz")


def read_xyz(path: Path, *, units_given: bool) -> Table:
    """The content of a file that holds one geometry, with the coordinates as written."""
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
    try:
        return parse_table(text)
    except InputError as error:
        raise InputError(f"{path}:{int(error.key[0]) + 1}: {error}", _KEY) from None
