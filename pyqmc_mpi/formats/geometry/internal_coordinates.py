"""An atom's position from a distance, an angle and a dihedral angle."""

from math import cos, radians, sin

import numpy as np

from pyqmc_mpi.formats.limits import MAX_COORDINATE
from pyqmc_mpi.formats.values import BadValueError
from pyqmc_mpi.system import Floats

_NEGLIGIBLE = 1e-6


def place_atom(earlier: Floats, references: list[int], values: list[float]) -> Floats:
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
