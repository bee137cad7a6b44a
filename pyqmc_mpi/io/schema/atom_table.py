"""Atoms as lines of text: an XYZ file, or a block pasted into the input."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pyqmc_mpi.io.schema.elements import element_or_ghost
from pyqmc_mpi.io.schema.limits import MAX_ATOMS
from pyqmc_mpi.io.schema.values import BadValueError, show, to_real
from pyqmc_mpi.system import ELEMENTS


class AtomRow(NamedTuple):
    symbol: str
    position: tuple[float, float, float]
    ghost: bool


class _Line(NamedTuple):
    number: int
    fields: list[str]


def parse_atom(fields: Sequence[object]) -> AtomRow:
    """An atom from exactly an element and three coordinates."""
    if len(fields) != 4:
        found = show(" ".join(map(str, fields)))
        hint = " Write decimals with a point, not a comma." if len(fields) > 4 else ""
        raise BadValueError(f"expected an element and x, y, z, found {found}.{hint}")
    symbol, ghost = element_or_ghost(fields[0])
    x, y, z = map(to_real, fields[1:])
    return AtomRow(symbol, (x, y, z), ghost)


def split_fields(line: str) -> list[str]:
    """The columns of a line. Spaces come first, so that a decimal comma is seen and refused."""
    line = re.split(r"[#!]", line, maxsplit=1)[0]
    fields = [field for word in line.replace(";", " ").split() if (field := word.strip(","))]
    return fields if len(fields) >= 4 else re.findall(r"[^\s,;]+", line)


def parse_table(text: str) -> list[AtomRow]:
    """One atom a line, with or without the two header lines of XYZ. Extra columns are ignored.

    The key of an error is the line, counted from 0.
    """
    texts = text.split("\n")
    lines = [_Line(n, fields) for n, line in enumerate(texts) if (fields := split_fields(line))]
    if lines and len(lines[0].fields) == 1 and re.fullmatch(r"[0-9]{1,9}", lines[0].fields[0]):
        lines = _after_header(lines[0], lines[1:])
    if not lines:
        raise BadValueError("there are no atoms. Write one a line, as in `H 0 0 0`.", (0,))
    if len(lines) > MAX_ATOMS:
        raise BadValueError(f"there are more atoms than the limit of {MAX_ATOMS}.", (0,))
    atoms = [_parse_line(line, texts[line.number]) for line in lines]
    _check_columns(lines, atoms)
    return atoms


def _parse_line(line: _Line, text: str) -> AtomRow:
    # Where commas divide the columns, extra ones could as well be decimals.
    by_commas = len(text.replace(";", " ").split()) < 4
    extra = line._replace(fields=line.fields[4:])
    if _is_atom(extra) and extra.fields[0][0].isalpha() == line.fields[0][0].isalpha():
        message = "two atoms share a line. Write one a line, after `atoms: |` in YAML."
        raise BadValueError(message, (line.number,))
    try:
        return parse_atom(line.fields if by_commas else line.fields[:4])
    except BadValueError as error:
        raise BadValueError(str(error), (line.number,)) from None


def _is_atom(line: _Line) -> bool:
    try:
        parse_atom(line.fields[:4])
    except BadValueError:
        return False
    return True


def _after_header(header: _Line, lines: list[_Line]) -> list[_Line]:
    """Drop the comment line, which may be blank, missing, or look like an atom."""
    count = int(header.fields[0])
    if lines:
        in_place = lines[0].number == header.number + 1
        if not _is_atom(lines[0]) or (in_place and len(lines) == count + 1):
            lines = lines[1:]
    if len(lines) > count and lines[count].fields == header.fields:
        message = "a second geometry starts here. Keep only the one that you want."
        raise BadValueError(message, (lines[count].number,))
    if len(lines) != count:
        raise BadValueError(
            f"the first line counts {count} atoms, but {len(lines)} lines follow the comment "
            "line. Correct the count or the lines.",
            (header.number,),
        )
    return lines


def _check_columns(lines: list[_Line], atoms: list[AtomRow]) -> None:
    """Refuse the tables of other programs whose coordinates start after the second column."""
    if any(len(line.fields) < 5 for line in lines):
        return
    if all(atom.position[0] == ELEMENTS.index(atom.symbol) + 1 for atom in atoms):
        message = "the second column looks like the nuclear charge"
    elif len(lines) > 1 and all(line.fields[0] == str(n) for n, line in enumerate(lines, 1)):
        message = "the first column looks like a row number"
    else:
        return
    raise BadValueError(f"{message}. Keep only the element and x, y, z.", (lines[0].number,))
