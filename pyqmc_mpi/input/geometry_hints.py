"""Warnings for a comment line that seems to give a cell or a unit of length. Neither is used."""

import re

from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.input.schema.atom_table import Table
from pyqmc_mpi.input.schema.extended_xyz import periodic_flags
from pyqmc_mpi.input.schema.values import is_real, show, to_real

_CELL_WORDS = re.compile(
    r"\b(?:lattice|(?:unit|super)?[_ ]?cell|box)[_ ]?"
    r"(?:constants?|param(?:eter)?s?|par|lengths?|size|dim(?:ension)?s?|dm|[=:])"
    r"\D{1,12}[0., ]*[1-9]"
    r"|\balat\W+\d|\bcryst1\b|\bpbc\b|(?<!non-)(?<!non )(?<!not )\bperiodic\b"
    r"|\ba ?= ?\d[^=]*\bb ?= ?\d[^=]*\bc ?= ?\d"
)
_OTHER_UNIT = re.compile(
    r"(?:(?<![\w-])(?<!energy )units?|coord(?:inate)?s?|positions?|geometry|lengths?(?:_units?)?)"
    r"""(?: are)?(?: in)?[ =:"'({\[]+(?:a\.u\.|(?:au|atomic[_ ]units?|nm|pm)\b)"""
    r"|^\W*(?:in )?(?:a\.u\.|atomic units)\W*$"
)
_SHORTEST_EDGE = 2.0  # In angstrom or bohr. No crystal has a shorter lattice vector.


def geometry_warnings(table: Table, origin: str, system: SystemInput) -> list[str]:
    comment = table.comment.lower()
    warnings = []
    if not system.lattice and _suggests_cell(comment) and not periodic_flags(comment):
        warnings.append(
            f"{origin} seems to give a periodic cell in {show(table.comment.strip())}. It is not "
            "used: without `system.lattice`, the atoms run as one isolated molecule. "
            'If that is right, write pbc="F F F" on the comment line.'
        )
    if system.units is None and (unit := _OTHER_UNIT.search(comment)):
        warnings.append(
            f"{origin} says `{unit[0].strip()}`, but its coordinates are read in angstrom. "
            "Say which with `units: bohr` or `units: angstrom`."
        )
    return warnings


def _suggests_cell(comment: str) -> bool:
    """By its words, or as bare numbers: three edges, those and three angles, or three vectors."""
    if _CELL_WORDS.search(comment):
        return True
    fields = re.findall(r"[^\s,;#]+", comment)
    if len(fields) not in (3, 6, 9) or not all(map(is_real, fields)):
        return False
    numbers = [to_real(field) for field in fields]
    if len(numbers) == 9:
        return all(max(map(abs, numbers[k : k + 3])) > 1 for k in (0, 3, 6))
    return min(numbers[:3]) > _SHORTEST_EDGE
