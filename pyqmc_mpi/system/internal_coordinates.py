"""Bond lengths and angles as functions of the positions, and their derivatives."""

import itertools
from collections.abc import Sequence

import numpy as np

from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.bonds import connecting_bonds

# In bohr, of the finite differences.
_STEP = 1e-6
_SECOND_STEP = 1e-3
# An angle has no slope where it is straight, nor has a sum of angles where it is flat.
_STRAIGHT = 170.0  # degrees
_FLAT = 0.05  # of the largest singular value

Coordinate = tuple[int, ...]  # the two atoms of a bond, or the three of an angle about the second


def bond_angles(bonds: list[tuple[int, int]]) -> list[Coordinate]:
    """Those between any two bonds of one atom."""
    ends = [*bonds, *((second, first) for first, second in bonds)]
    return [
        (first, centre, last)
        for centre, group in itertools.groupby(sorted(ends), key=lambda pair: pair[0])
        for (_, first), (_, last) in itertools.combinations(group, 2)
    ]


def value_of(points: Floats) -> float:
    """The distance of two points, or the angle at the second of three, in degrees."""
    first = points[0] - points[1]
    if len(points) == 2:
        return float(np.linalg.norm(first))
    second = points[2] - points[1]
    return float(np.degrees(np.arctan2(np.linalg.norm(np.cross(first, second)), first @ second)))


def gradients(positions: Floats, coordinates: Sequence[Coordinate]) -> Floats:
    """(coordinates, 3 atoms): Wilson's B matrix."""
    rows = np.zeros((len(coordinates), *positions.shape))
    for row, atoms in zip(rows, coordinates, strict=True):
        row[list(atoms)] = _slopes(positions[list(atoms)])
    return rows.reshape(len(coordinates), positions.size)


def strain_curvature(system: System, gradient: Floats) -> Floats:
    """(3 atoms, 3 atoms): sum_q (dE/dq) d2q/dx dx, over the bonds and angles q.

    It is the part of a Cartesian Hessian that vanishes with the `gradient` (3 atoms,).
    """
    positions = system.positions
    bonds = connecting_bonds(system)
    angles = [q for q in bond_angles(bonds) if value_of(positions[list(q)]) < _STRAIGHT]
    coordinates = [*bonds, *angles]
    rows = gradients(positions, coordinates)
    sizes = np.linalg.norm(rows, axis=1)
    strains = np.linalg.lstsq(rows.T / sizes, gradient, rcond=_FLAT)[0] / sizes
    total = np.zeros((positions.size, positions.size))
    for atoms, strain in zip(coordinates, strains, strict=True):
        places = (3 * np.array(atoms)[:, None] + np.arange(3)).ravel()
        total[np.ix_(places, places)] += strain * _curvatures(positions[list(atoms)])
    return total


def _slopes(points: Floats) -> Floats:
    shifts = _STEP * np.eye(points.size).reshape(-1, *points.shape)
    changes = [value_of(points + shift) - value_of(points - shift) for shift in shifts]
    return np.asarray(np.reshape(changes, points.shape) / (2 * _STEP))


def _curvatures(points: Floats) -> Floats:
    shifts = _SECOND_STEP * np.eye(points.size).reshape(-1, *points.shape)
    changes = [_slopes(points + shift) - _slopes(points - shift) for shift in shifts]
    return np.reshape(changes, (points.size, -1)) / (2 * _SECOND_STEP)
