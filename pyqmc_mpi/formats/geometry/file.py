"""The file that `system.xyz` names, whose name tells its format."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.poscar import parse_poscar
from pyqmc_mpi.formats.geometry.xyz import Geometry, parse_table
from pyqmc_mpi.formats.text import read_text


def read_geometry(path: Path, units_given: bool) -> Geometry:
    """The one geometry in a file, with the coordinates as written."""
    text = read_text(path)
    mentions_bohr = re.search(r"(?<![/\w])bohrs?\b", text, re.IGNORECASE)
    if mentions_bohr and not (units_given or is_crystal_format(path)):
        raise InputError(
            f"{path} mentions bohr, but XYZ files are usually in angstrom. "
            "Say which with `units: bohr` or `units: angstrom`."
        )
    parse = _parser(path)
    try:
        # The warnings of a library belong in the run's results, and not only on the screen.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            geometry = parse(text)
    except InputError as error:
        line = f":{int(error.key[0]) + 1}" if error.key else ""
        raise InputError(f"{path}{line}: {error}") from None
    found = [*geometry.warnings, *(str(warning.message) for warning in caught)]
    return replace(geometry, warnings=tuple(f"{path.name}: {warning}" for warning in found))


def is_crystal_format(path: Path) -> bool:
    return _parser(path) is not parse_table


def _parser(path: Path) -> Callable[[str], Geometry]:
    name = path.name.lower()
    if name.endswith((".cif", ".mcif")):
        from pyqmc_mpi.formats.geometry.cif import parse_cif  # gemmi and ASE take a while to load

        return parse_cif
    is_poscar = re.search(r"poscar|contcar|\.vasp$", name) and not name.endswith("xyz")
    return parse_poscar if is_poscar else parse_table
