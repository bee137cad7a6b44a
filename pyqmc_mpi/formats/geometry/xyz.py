"""Atoms as lines of text: an XYZ file, a Z-matrix, or either one pasted into the input."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from pyqmc_mpi.formats.geometry.elements import element_or_ghost
from pyqmc_mpi.formats.geometry.extended_xyz import Columns, Rows, read_header, refuse_periodic
from pyqmc_mpi.formats.geometry.rows import AtomRow, Row, is_count, split_rows
from pyqmc_mpi.formats.geometry.zmatrix import is_zmatrix, parse_zmatrix
from pyqmc_mpi.formats.limits import MAX_ATOMS
from pyqmc_mpi.formats.values import BadValueError, is_real, show, to_real
from pyqmc_mpi.system import ELEMENTS

# As ASE names the starting values and the results of a calculator.
CHARGE_COLUMNS = ("initial_charges", "charges", "charge")
# In Bohr magnetons. A calculation leaves less than this on the atoms of a closed shell.
SMALLEST_MOMENT = 0.01


@dataclass(frozen=True)
class Geometry:
    """A geometry, and what came with it.

    comment   XYZ's comment line, or the line of charge and multiplicity before the atoms.
    remarks   All lines that hold no atom, the comment line among them.
    columns   Those of charges and magnetic moments, by name, with a row for each atom.
    lattice   Three rows, if the atoms are a solid.
    warnings  Those of the file's reader.
    """

    atoms: list[AtomRow]
    comment: str = ""
    remarks: tuple[str, ...] = ()
    columns: dict[str, Rows] = field(default_factory=dict)
    lattice: Rows | None = None
    warnings: tuple[str, ...] = ()


def parse_atom(fields: Sequence[object]) -> AtomRow:
    """An atom from exactly an element and three coordinates."""
    if len(fields) != 4:
        found = show(" ".join(map(str, fields)))
        hint = " Write decimals with a point, not a comma." if len(fields) > 4 else ""
        raise BadValueError(f"expected an element and x, y, z, found {found}.{hint}")
    symbol, ghost = element_or_ghost(fields[0])
    x, y, z = map(to_real, fields[1:])
    return AtomRow(symbol, (x, y, z), ghost)


def is_atom(fields: Sequence[str]) -> bool:
    """Whether the fields start with an element and three coordinates."""
    try:
        parse_atom(fields[:4])
    except BadValueError:
        return False
    return True


def parse_table(text: str) -> Geometry:
    """One atom a line, with or without the two header lines of XYZ. Extra columns are ignored.

    The key of an error is the line, counted from 0.
    """
    everything = split_rows(text)
    rows = [row for row in everything if row.fields]
    if rows and _is_count_line(rows[0]) and not is_zmatrix(rows):
        return _parse_xyz(rows[0], [row for row in everything if row.number != rows[0].number])
    refuse_periodic(everything)
    remarks = [row.text for row in everything if not row.fields]
    comment = ""
    if rows and _is_charge_line(rows[0]):
        comment = rows.pop(0).text
    atoms = parse_zmatrix(rows) if is_zmatrix(rows) else _parse_rows(rows)
    return Geometry(atoms, comment, (comment, *remarks))


def holds_moments(column: str) -> bool:
    """Programs add prefixes to these names, as in `initial_magmoms` and `final_magmom`."""
    return re.search(r"(?:magmom|magnetic_moment)s?$", column) is not None


def too_many_atoms(count: int) -> str:
    return f"{count} atoms are more than the limit of {MAX_ATOMS}."


def starts_zmatrix(text: str) -> bool:
    rows = [row for row in split_rows(text) if row.fields]
    return is_zmatrix(rows[1:] if rows and _is_charge_line(rows[0]) else rows)


def _is_count_line(row: Row) -> bool:
    return len(row.fields) == 1 and is_count(row.fields[0])


def _is_charge_line(row: Row) -> bool:
    """Gaussian, Q-Chem and Psi4 put the charge and multiplicity before the atoms."""
    return re.fullmatch(r"[-+]?\d{1,2} \d{1,2}", " ".join(row.fields)) is not None


def _parse_xyz(header: Row, others: list[Row]) -> Geometry:
    count = int(header.fields[0])
    if count > MAX_ATOMS:
        raise header.error(too_many_atoms(count))
    comment = _comment_line(header, others, count)
    rows = [row for row in others if row.fields and row is not comment]
    lattice, columns = read_header(comment) if comment else (None, None)
    if lattice is None:
        refuse_periodic(others)
    plain = [columns.element_first(row) for row in rows] if columns else rows
    _check_count(header, plain)
    atoms = _parse_rows(plain[:count])
    with_atoms = {row.number for row in rows[:count]}
    remarks = tuple(row.text for row in others if row.number not in with_atoms)
    if comment is None:
        return Geometry(atoms, remarks=remarks)
    numbers = _state_columns(columns, rows[:count]) if columns else {}
    return Geometry(atoms, comment.text, remarks, numbers, lattice, _atom_as_comment(comment))


def _comment_line(header: Row, others: list[Row], count: int) -> Row | None:
    """It may be blank, missing, or look like an atom."""
    following = [row for row in others if row.number > header.number]
    if not following:
        return None
    first = following[0]
    if not is_atom(first.fields):
        return first
    in_place = first.number == header.number + 1
    rows = [row for row in following[1:] if row.fields]
    return first if in_place and _count_atoms(rows) == count else None


def _count_atoms(rows: list[Row]) -> int:
    """The rows up to the last that is meant as an atom, or up to the count of the next frame."""
    symbols = bool(rows) and not is_real(rows[0].fields[0])
    count = 0
    for index, row in enumerate(rows):
        if _is_count_line(row):
            break
        if _meant_as_atom(row.fields, symbols):
            count = index + 1
    return count


def _meant_as_atom(fields: list[str], symbols: bool) -> bool:
    """True of a mistyped atom too, but not of lines of properties, such as QM9's frequencies."""
    if is_real(fields[0]):
        return is_atom(fields) and (not symbols or (is_count(fields[0]) and len(fields) == 4))
    short_label = re.fullmatch(r"[A-Za-z]{1,2}[-_]?\d*", fields[0]) is not None
    return is_atom(fields) or (short_label and len(fields) > 2 and is_real(fields[1]))


def _check_count(header: Row, rows: list[Row]) -> None:
    """Lines may follow the atoms, unless they hold more atoms."""
    count = int(header.fields[0])
    found = _count_atoms(rows)
    for index, row in enumerate(rows[found:], found):
        if not _is_count_line(row):
            continue
        if row.fields == header.fields or any(is_atom(later.fields) for later in rows[index:]):
            raise row.error("a second geometry starts here. Keep only the one that you want.")
    if found > count or len(rows) < count:
        raise header.error(
            f"the first line counts {count} atoms, but {found} follow the comment line. "
            "Correct the count or the lines."
        )
    if found < count and not is_atom(rows[found].fields):
        try:
            _parse_row(rows[found])
        except BadValueError as error:
            raise rows[found].error(f"{error} The first line counts {count} atoms.") from None


def _parse_rows(rows: list[Row]) -> list[AtomRow]:
    if not rows:
        raise BadValueError("there are no atoms. Write one a line, as in `H 0 0 0`.", (0,))
    if len(rows) > MAX_ATOMS:
        raise BadValueError(too_many_atoms(len(rows)), (0,))
    atoms = [_parse_row(row) for row in rows]
    _check_columns(rows, atoms)
    return atoms


def _parse_row(row: Row) -> AtomRow:
    # Where commas divide the columns, extra ones could as well be decimals.
    by_commas = len(row.text.replace(";", " ").split()) < 4
    extra = row.fields[4:]
    if is_atom(extra) and extra[0][0].isalpha() == row.fields[0][0].isalpha():
        raise row.error("two atoms share a line. Write one a line, after `atoms: |` in YAML.")
    try:
        return parse_atom(row.fields if by_commas else row.fields[:4])
    except BadValueError as error:
        raise row.error(error) from None


def _check_columns(rows: list[Row], atoms: list[AtomRow]) -> None:
    """Refuse the tables of other programs whose coordinates are not columns two to four."""
    if any(len(row.fields) < 5 for row in rows):
        return
    if all(atom.position[0] == ELEMENTS.index(atom.symbol) + 1 for atom in atoms):
        message = "the second column looks like the nuclear charge"
    elif len(rows) > 1 and all(row.fields[0] == str(n) for n, row in enumerate(rows, 1)):
        message = "the first column looks like a row number"
    elif all(re.match(r"(\S*\.\S* [-+]?[01] ){3}", " ".join([*r.fields[1:], ""])) for r in rows):
        message = "a flag seems to follow each coordinate, as in MOPAC"
    else:
        return
    raise rows[0].error(f"{message}. Keep only the element and x, y, z.")


def _state_columns(columns: Columns, rows: list[Row]) -> dict[str, Rows]:
    names = [name for name in columns.named if name in CHARGE_COLUMNS or holds_moments(name)]
    return {name: [columns.numbers(name, row) for row in rows] for name in names}


def _atom_as_comment(comment: Row) -> tuple[str, ...]:
    """A warning. It arises when a file has no comment line, and its count is one too low."""
    if not is_atom(comment.fields) or comment.fields[0].capitalize() not in ELEMENTS:
        return ()
    return (
        "the comment line looks like an atom, and is not read as one. "
        "If it is one, correct the count and add a comment line.",
    )
