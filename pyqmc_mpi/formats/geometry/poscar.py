"""Crystals from VASP's POSCAR and CONTCAR files, which ASE reads once their header is checked."""

import io
import re

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.elements import element
from pyqmc_mpi.formats.geometry.rows import Row, is_count, split_rows
from pyqmc_mpi.formats.geometry.xyz import Geometry, parse_atom, too_many_atoms
from pyqmc_mpi.formats.limits import MAX_ATOMS
from pyqmc_mpi.formats.values import BadValueError, is_real, to_real

# Places among the rows after the title. The scale comes first.
_LATTICE = slice(1, 4)
_ELEMENTS = 4
_COUNTS = 5
_MODE = 6


def parse_poscar(text: str) -> Geometry:
    """In angstrom. The key of an error is its line, counted from 0."""
    import ase.io.vasp

    rows = [row for row in split_rows(text) if row.number > 0 and row.fields]
    if len(rows) <= _MODE:
        raise InputError("the file ends before its atoms.")
    lattice = [_vector(row) for row in rows[_LATTICE]]
    symbols = _symbols(rows[_ELEMENTS])
    counts = _counts(rows[_COUNTS], len(symbols))
    has_selective_dynamics = rows[_MODE].fields[0][0] in "sS" and len(rows) > _MODE + 1
    mode, *rest = rows[_MODE + has_selective_dynamics :]
    if mode.fields[0][0].lower() not in "dfck":
        raise mode.error("expected `Direct` or `Cartesian`.")
    positions = [_vector(row) for row in _atom_rows(rest, rows[_COUNTS], sum(counts))]
    species = [" ".join(symbols), " ".join(map(str, counts))]
    lines = ["", _scale(rows[0]), *lattice, *species, mode.fields[0], *positions, ""]
    try:
        atoms = ase.io.vasp.read_vasp(io.StringIO("\n".join(lines)))
    except (ValueError, RuntimeError) as error:
        raise InputError(f"ASE cannot read it: {error}") from None
    pairs = zip(atoms.get_chemical_symbols(), atoms.positions.tolist(), strict=True)
    table = [parse_atom([symbol, *position]) for symbol, position in pairs]
    return Geometry(table, lattice=atoms.cell[:].tolist())


def _scale(row: Row) -> str:
    numbers = [to_real(field) for field in row.text.split()[:3] if is_real(field)]
    if len(numbers) not in (1, 3) or not all(numbers):
        raise row.error("expected the scale of the lattice, such as 1.0, after one line of title.")
    return " ".join(map(repr, numbers))


def _vector(row: Row) -> str:
    """The first three fields, in the form that ASE reads."""
    fields = [*row.text.split(), "", ""][:3]
    try:
        return " ".join(repr(to_real(field)) for field in fields)
    except BadValueError as error:
        raise row.error(error) from None


def _symbols(row: Row) -> list[str]:
    """VASP may add the potential's name and hash, as in `Na_pv/6a2f546d`."""
    if is_real(row.fields[0]):
        raise row.error(
            "these counts have no elements, as in VASP 4, and the title is no sure guide to them. "
            "Add a line above this one with an element for each count, such as `Mg O`."
        )
    try:
        return [element(re.split("[_/]", field)[0]) for field in row.fields]
    except BadValueError as error:
        raise row.error(error) from None


def _counts(row: Row, elements: int) -> list[int]:
    if len(row.fields) != elements or not all(map(is_count, row.fields)):
        raise row.error(f"expected {elements} counts of atoms, one for each element above.")
    counts = [int(field) for field in row.fields]
    if sum(counts) > MAX_ATOMS:
        raise row.error(too_many_atoms(sum(counts)))
    if not any(counts):
        raise row.error("there are no atoms.")
    return counts


def _atom_rows(rows: list[Row], counts: Row, count: int) -> list[Row]:
    """Velocities may follow them, after a line that is blank or holds a word."""
    atoms = rows[:count]
    if len(atoms) < count:
        raise counts.error(f"this line counts {count} atoms, but {len(atoms)} follow.")
    has_gaps = atoms[-1].number - atoms[0].number >= count
    for row in rows[count : count + 1]:
        if is_real(row.fields[0]) and (has_gaps or row.number == atoms[-1].number + 1):
            raise counts.error(f"this line counts {count} atoms, but more follow.")
    return atoms
