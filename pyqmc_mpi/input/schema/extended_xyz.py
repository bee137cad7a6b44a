"""What extended XYZ and its relatives add to a table of atoms: a cell, and named columns."""

import re
from typing import NamedTuple

from pyqmc_mpi.input.schema.text_rows import Row

_FLAG = r"\.?(?:true|false|t|f|yes|no|1|0)\b\.?"
_PBC = re.compile(
    rf"""(?<!\w-)\b(?:pbc|periodic(?=["']?\s*[=:]))["'=:\s\[{{(]+((?:{_FLAG}[\s,]*){{1,3}})(?!\d)"""
)
# Extended XYZ's own key gives a cell however its numbers are written.
_LATTICE = re.compile(r"""\blattice\s*=\s*("[^"]*"|'[^']*')""")
# A key, then three numbers or more, as in Lattice="...", CELL(abcABC): ... or Tv_1: ...
_CELL = re.compile(
    r"""\b(?:lattice(?:[_ ]vectors)?|(?:unit_?|super_?)?cell(?:[_ ]vectors)?|box|tv_?1)"""
    r"""(?:[({]\w+[)}])?["']?[\s=:"'\[{(]+((?:[-+]?\.?\d[\d.e+-]*(?:[\s,;\[\]]+|(?=["'})])|$)){3,})"""
)
# Cell vectors on lines of their own, from Gaussian, MOPAC, ASE, Open Babel and xtb.
_CELL_ROW = re.compile(r"\s*(?:(?:tv|vec(?:tor)?[123])\s+[-+.\d]|[%$](?:pbc|lattice|cell)\b)")
_PROPERTIES = re.compile(r"""\bproperties\s*=\s*["']?((?:[^\s:"']+:[sirl]:\d{1,3}:?)+)""")
_ELEMENT_NAMES = ("species", "element", "elements", "symbol", "symbols", "z", "numbers")
_POSITION_NAMES = ("pos", "position", "positions", "coord", "coords", "coordinates", "xyz")


class Columns(NamedTuple):
    """The fields that each name covers, the element's field and the first of x, y and z."""

    named: dict[str, range]
    element: int
    position: int

    def fields(self, row: Row) -> list[str]:
        """All those of a row. A text column may be quoted, and hold spaces or #."""
        return [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', row.text)]

    def element_first(self, row: Row) -> Row:
        """The row as plain XYZ has it. A frame's count stays as it is."""
        fields = self.fields(row)
        if len(fields) <= max(self.element, 1):
            return row
        chosen = [fields[self.element], *fields[self.position : self.position + 3]]
        return Row(row.number, " ".join(chosen), chosen)


def refuse_periodic(rows: list[Row]) -> None:
    """A cell is periodic unless `pbc` says that it is not, as in ASE."""
    flags = [periodic_flags(row.text.lower()) for row in rows]
    stated = any(flags)
    for row, own in zip(rows, flags, strict=True):
        if any(own) or (not stated and _has_cell(row.text.lower())):
            raise row.error(
                "this line describes a periodic cell in a form that is not read. A solid needs "
                'an XYZ file with Lattice="..." and pbc="T T T", or `system.lattice` in place of '
                "this line's cell. If the atoms are one whole molecule, not wrapped at the cell's "
                'faces, remove the cell or write pbc="F F F" on the comment line.'
            )


def periodic_flags(text: str) -> list[bool]:
    """The value of each flag that lower-case `text` gives under `pbc` or `periodic`."""
    return [flag[0] in "t1y" for flag in re.findall(r"\w+", " ".join(_PBC.findall(text)))]


def _has_cell(text: str) -> bool:
    vectors = _CELL.search(text) or _LATTICE.search(text)
    if vectors:
        return re.search(r"[1-9]", re.sub(r"[de][+-]?\d+", "", vectors[1])) is not None
    return _CELL_ROW.match(text) is not None


def declared_columns(comment: Row) -> Columns | None:
    """From `Properties=name:type:width:...`, if the comment line has it."""
    found = _PROPERTIES.search(comment.text.lower())
    if found is None:
        return None
    named: dict[str, range] = {}
    start = 0
    for name, width in re.findall(r"([^:]+):[sirl]:(\d+)", found[1]):
        named[name] = range(start, start + int(width))
        start += int(width)
    element = next((named[name].start for name in _ELEMENT_NAMES if name in named), 0)
    position = next((named[name] for name in _POSITION_NAMES if name in named), range(0))
    if len(position) != 3 or element in position:
        raise comment.error("`Properties` must name the columns species:S:1 and pos:R:3.")
    return Columns(named, element, position.start)


def without_properties(text: str) -> str:
    """Lower-case `text` without the names of its columns, among which `charge` is common."""
    return _PROPERTIES.sub(" ", text)
