"""Z-matrices. A value is a number or a variable's name, so nothing is ever evaluated."""

import re
from collections.abc import Iterator
from math import cos, radians, sin

import numpy as np

from pyqmc_mpi.formats.geometry.elements import element_or_ghost
from pyqmc_mpi.formats.geometry.rows import AtomRow, Row, is_count, without_comment
from pyqmc_mpi.formats.limits import MAX_ATOMS, MAX_COORDINATE
from pyqmc_mpi.formats.values import BadValueError, show, to_real
from pyqmc_mpi.system import ELEMENTS, Floats

_DUMMY = re.compile(r"(?:x|xx|du|q)[-_]?\d*|-1", re.IGNORECASE)
_HEADING = re.compile(r"(?:variables|constants):?", re.IGNORECASE)
_NAME = r"[a-z]\w*"
_SHAPES = (
    "only an element",
    "an element, an atom and a distance",
    "an element, an atom, a distance, an atom and an angle",
    "an element, an atom, a distance, an atom, an angle, an atom and a dihedral angle",
)
_NEGLIGIBLE = 1e-6


def is_zmatrix(rows: list[Row]) -> bool:
    """Whether the rows start as a Z-matrix does, and not as Cartesian coordinates or a count."""
    atoms = [row.fields for row in _gaussian_layout(rows) if not _defines_variables(row)]
    if not atoms or len(atoms[0]) != 1:
        return False
    if len(atoms) == 1:
        return atoms[0][0] in ELEMENTS  # Spelt exactly, as H2 and CO are no lone atoms.
    if not is_count(atoms[0][0]):
        return len(atoms[1]) != 4
    # An atomic number looks like XYZ's count, and the second row like its comment.
    return [len(fields) for fields in atoms[1:3]] in ([3], [3, 5]) and atoms[1][1] == "1"


def parse_zmatrix(rows: list[Row]) -> list[AtomRow]:
    """The atoms but for dummy ones. Angles are in degrees, and lengths keep their unit."""
    rows = _gaussian_layout(rows)
    variables = _variables([row for row in rows if _defines_variables(row)])
    centres = [row for row in rows if not _defines_variables(row)]
    if len(centres) > MAX_ATOMS:
        raise rows[0].error(f"there are more atoms than the limit of {MAX_ATOMS}.")
    labels: list[str] = []
    positions: list[Floats] = []
    atoms = []
    for row in centres:
        try:
            positions.append(_position(row.fields, labels, positions, variables))
            labels.append(row.fields[0].lower())
            if not _DUMMY.fullmatch(row.fields[0]):
                symbol, ghost = element_or_ghost(row.fields[0])
                x, y, z = positions[-1].tolist()
                atoms.append(AtomRow(symbol, (x, y, z), ghost))
        except BadValueError as error:
            raise row.error(error) from None
    if not atoms:
        raise rows[0].error("the Z-matrix has only dummy atoms. Add a nucleus.")
    return atoms


def _gaussian_layout(rows: list[Row]) -> list[Row]:
    """ORCA and MOPAC fill every column of the first rows, and keep the three atoms together."""
    for width, atoms, values in ((7, (1, 2, 3), (4, 5, 6)), (10, (7, 8, 9), (1, 3, 5))):
        if len(rows) < 2 or any(len(row.fields) != width for row in rows):
            continue
        references = [[row.fields[column] for column in atoms] for row in rows]
        if references[:2] != [["0", "0", "0"], ["1", "0", "0"]]:
            continue
        # Cartesian rows with extra columns can start alike, but have no bond length there.
        if all(re.fullmatch(r"\d*\.?\d*[1-9]\d*\.?\d*", row.fields[values[0]]) for row in rows[1:]):
            order = [0, *(column for pair in zip(atoms, values, strict=True) for column in pair)]
            return [
                row._replace(fields=[row.fields[column] for column in order[: 1 + 2 * index]])
                for index, row in enumerate(rows)
            ]
    return rows


def _defines_variables(row: Row) -> bool:
    """`r = 0.96`, `r 0.96` or a heading. No row of atoms has two fields."""
    if "=" in without_comment(row.text) or _HEADING.fullmatch(row.fields[0]):
        return True
    return len(row.fields) == 2 and not is_count(row.fields[0])


def _variables(rows: list[Row]) -> dict[str, float]:
    variables: dict[str, float] = {}
    for row in rows:
        try:
            for name, value in _definitions(row):
                if variables.setdefault(name, value) != value:
                    raise BadValueError(f"the variable {name} has two values. Keep one.")
        except BadValueError as error:
            raise row.error(error) from None
    return variables


def _definitions(row: Row) -> Iterator[tuple[str, float]]:
    text = _HEADING.sub(" ", without_comment(row.text)).lower()
    words = re.findall(r"[^\s=,;]+", text)
    if len(words) % 2 or not all(re.fullmatch(_NAME, name) for name in words[::2]):
        raise BadValueError(
            f"expected a variable and a number, as in `r = 0.96`, found {show(row.text.strip())}."
        )
    for name, value in zip(words[::2], words[1::2], strict=True):
        yield name, to_real(value)


def _position(
    fields: list[str], labels: list[str], earlier: list[Floats], variables: dict[str, float]
) -> Floats:
    needed = min(len(earlier), 3)
    if needed == 3 and fields[7:] == ["0"]:  # Gaussian's mark of a dihedral angle.
        fields = fields[:7]
    if len(fields) != 1 + 2 * needed:
        raise BadValueError(
            f"row {len(earlier) + 1} of a Z-matrix holds {_SHAPES[needed]}, "
            f"found {show(' '.join(fields))}."
        )
    references = [_reference(field, labels) for field in fields[1::2]]
    if len(set(references)) < needed:
        raise BadValueError("this row of the Z-matrix names one atom twice. Name different ones.")
    values = [_value(field, variables) for field in fields[2::2]]
    return _place_atom(np.array(earlier), references, values)


def _reference(field: str, labels: list[str]) -> int:
    """The index of an earlier atom, from its row number or its label."""
    if is_count(field) and 1 <= int(field) <= len(labels):
        return int(field) - 1
    if not is_count(field) and labels.count(field.lower()) == 1:
        return labels.index(field.lower())
    raise BadValueError(
        f"{show(field)} does not name one earlier atom of the Z-matrix. "
        f"Use a row number from 1 to {len(labels)}, or a label that only one row has."
    )


def _value(field: str, variables: dict[str, float]) -> float:
    # CFOUR marks the variables that it optimises with a star.
    variable = re.fullmatch(rf"([-+]?)({_NAME})\*?", field.lower())
    if variable is None:
        return to_real(field)
    sign, name = variable.groups()
    if name not in variables:
        raise BadValueError(f"the variable {name} has no value. Add a line `{name} = NUMBER`.")
    return -variables[name] if sign == "-" else variables[name]


def _place_atom(earlier: Floats, references: list[int], values: list[float]) -> Floats:
    """The position (3,) after the atoms at `earlier` (atoms, 3).

    `references` are atoms A, B and C, and `values` the distance to A, the angle to B at A, and the
    dihedral angle to C about AB, in degrees and with IUPAC's sign. The first atom is at the origin,
    the second on the z axis and the third in the xz plane, so those need fewer of each.
    """
    if not references:
        return np.zeros(3)
    distance = values[0]
    if not 0 < distance <= MAX_COORDINATE:
        raise BadValueError(
            f"a distance must be above 0 and at most {MAX_COORDINATE:.0f}, found {distance:g}."
        )
    if len(references) == 1:
        return np.array([0.0, 0.0, distance])
    if not 0 <= values[1] <= 180:
        raise BadValueError(f"a bond angle must be from 0 to 180 degrees, found {values[1]:g}.")
    angle = radians(values[1])
    dihedral = radians(values[2]) if len(values) == 3 else 0.0
    axis = earlier[references[1]] - earlier[references[0]]
    if np.linalg.norm(axis) < _NEGLIGIBLE:
        raise BadValueError("the two atoms that define this angle coincide. Name others.")
    axis = axis / np.linalg.norm(axis)
    direction = cos(angle) * axis
    if sin(angle) > _NEGLIGIBLE:
        side = _zero_dihedral(earlier - earlier[references[0]], axis, references[-1])
        direction += sin(angle) * (cos(dihedral) * side + sin(dihedral) * np.cross(side, axis))
    # Rounding makes exact the zeros from which mirror planes are recognised.
    return np.asarray(np.round(earlier[references[0]] + distance * direction, 13) + 0.0)


def _zero_dihedral(offsets: Floats, axis: Floats, reference: int) -> Floats:
    """The unit vector normal to `axis` that points to the reference atom's side of it."""
    normals = offsets - np.outer(offsets @ axis, axis)
    lengths = np.linalg.norm(normals, axis=1)
    if lengths.max() < _NEGLIGIBLE:  # All atoms so far lie on the z axis, so any side will do.
        return np.array([1.0, 0.0, 0.0])
    if lengths[reference] < _NEGLIGIBLE:
        raise BadValueError(
            "the three atoms that define this dihedral angle lie on a line. "
            "Name one off the line, or add a dummy atom X."
        )
    return np.asarray(normals[reference] / lengths[reference])
