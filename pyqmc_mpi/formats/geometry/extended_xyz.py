"""What extended XYZ adds to a table of atoms: a cell, and named columns. ASE parses its header."""

import re
from typing import Any, NamedTuple

import numpy as np

from pyqmc_mpi.formats.geometry.rows import Row
from pyqmc_mpi.formats.values import is_real, to_real

Rows = list[list[float]]

_HEADER_KEY = re.compile(r"(?<![\w-])(?:lattice|properties|pbc)\s*=", re.IGNORECASE)
_NESTED_LIST = re.compile(r"""(["']?)(?:_JSON )?\[\s*\[([-+.,\w\s\[\]]{1,500}?)\]\s*\]\1""")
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
_ELEMENT_NAMES = ("species", "element", "elements", "symbol", "symbols", "z", "numbers")
_POSITION_NAMES = ("pos", "position", "positions", "coord", "coords", "coordinates", "xyz")
_MOST_COLUMNS = 10_000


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

    def numbers(self, name: str, row: Row) -> list[float]:
        span = self.named[name]
        values = self.fields(row)[span.start : span.stop]
        if len(values) < len(span) or not all(map(is_real, values)):
            raise row.error(
                f"`Properties` names a column `{name}`, but this line has no number there."
            )
        return [to_real(value) for value in values]


def read_header(comment: Row) -> tuple[Rows | None, Columns | None]:
    """The three rows of a lattice that is periodic in all directions, and the named columns."""
    start = _HEADER_KEY.search(comment.text)
    if start is None:
        return None, None
    from ase.io.extxyz import key_val_str_to_dict

    # ASE reads no nested list, which the format allows. In capitals, keys have one spelling, and
    # ASE leaves alone the values that are of no use here, such as `stress`.
    text = _NESTED_LIST.sub(_flattened, comment.text[start.start() :]).upper()
    values = key_val_str_to_dict(text.replace("_JSON ", ""))
    return _lattice(values, comment), _columns(values, comment)


def _flattened(match: re.Match[str]) -> str:
    return '"' + re.sub(r"[\[\]]", " ", match[2]) + '"'


def _lattice(values: dict[str, Any], comment: Row) -> Rows | None:
    """A cell is periodic unless `pbc` says that it is not, as in ASE."""
    numbers = np.array(values.get("LATTICE"))
    if numbers.shape != (9,) or not numbers.any():
        return None
    flags = _periodic_flags(comment)
    if any(flags) and not all(flags):
        raise comment.error(
            "`pbc` makes this a slab or a wire, which is not supported. A solid has "
            'pbc="T T T", and a molecule pbc="F F F".'
        )
    return numbers.reshape(3, 3).astype(float).tolist() if all(flags) else None


def _columns(values: dict[str, Any], comment: Row) -> Columns | None:
    """From `Properties=name:type:width:...`."""
    from ase.io.extxyz import parse_properties

    declared = str(values.get("PROPERTIES", ""))
    if ":" not in declared:
        return None
    fault = "`Properties` must list columns as name:type:width, with species:S:1 and pos:R:3."
    if sum(map(float, re.findall(r":\W*(\d+)", declared.replace("_", "")))) > _MOST_COLUMNS:
        raise comment.error(fault)
    try:
        properties = parse_properties(declared)[0]
    except ValueError:
        raise comment.error(fault) from None
    named: dict[str, range] = {}
    start = 0
    for name, (_, width) in properties.items():
        named[name.lower()] = range(start, start + width)
        start += width
    element = next((named[name].start for name in _ELEMENT_NAMES if name in named), 0)
    position = next((named[name] for name in _POSITION_NAMES if name in named), range(0))
    if len(position) != 3 or element in position:
        raise comment.error(fault)
    return Columns(named, element, position.start)


def refuse_periodic(rows: list[Row]) -> None:
    """For a table with no lattice: its atoms must not run as a molecule if they are a solid."""
    flags = [_periodic_flags(row) for row in rows]
    stated = any(flags)
    for row, own in zip(rows, flags, strict=True):
        if any(own) or (not stated and _has_cell(row.text.lower())):
            raise row.error(
                "this line describes a periodic cell in a form that is not read. A solid needs "
                'an XYZ file with Lattice="..." and pbc="T T T", or `system.lattice` in place of '
                "this line's cell. If the atoms are one whole molecule, not wrapped at the cell's "
                'faces, remove the cell or write pbc="F F F" on the comment line.'
            )


def _periodic_flags(row: Row) -> list[bool]:
    """The value of each flag under `pbc` or `periodic`, in extended XYZ or any other form."""
    flags = re.findall(r"\w+", " ".join(_PBC.findall(row.text.lower())))
    return [flag[0] in "t1y" for flag in flags]


def _has_cell(text: str) -> bool:
    vectors = _CELL.search(text) or _LATTICE.search(text)
    if vectors:
        return re.search(r"[1-9]", re.sub(r"[de][+-]?\d+", "", vectors[1])) is not None
    return _CELL_ROW.match(text) is not None
