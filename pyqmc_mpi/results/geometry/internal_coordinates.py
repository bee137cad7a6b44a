"""Bond lengths and angles, with their errors."""

import itertools
from typing import Any

import numpy as np

from pyqmc_mpi.orbitals.bonds import connecting_bonds
from pyqmc_mpi.system import Floats, System

_STEP = 1e-6  # bohr, of the finite differences

Coordinate = tuple[int, ...]  # the two atoms of a bond, or the three of an angle about the second


def bond_angles(bonds: list[tuple[int, int]]) -> list[Coordinate]:
    """Those between any two bonds of one atom."""
    ends = [*bonds, *((second, first) for first, second in bonds)]
    return [
        (first, centre, last)
        for centre, group in itertools.groupby(sorted(ends), key=lambda pair: pair[0])
        for (_, first), (_, last) in itertools.combinations(group, 2)
    ]


def gradients(positions: Floats, coordinates: list[Coordinate] | list[tuple[int, int]]) -> Floats:
    """(coordinates, 3 atoms): Wilson's B matrix."""
    rows = np.zeros((len(coordinates), *positions.shape))
    for row, atoms in zip(rows, coordinates, strict=True):
        points = positions[list(atoms)]
        shifts = _STEP * np.eye(points.size).reshape(-1, *points.shape)
        slopes = [_value(points + shift) - _value(points - shift) for shift in shifts]
        row[list(atoms)] = np.reshape(slopes, points.shape) / (2 * _STEP)
    return rows.reshape(len(coordinates), positions.size)


def internal_entries(system: System, covariance: Floats) -> dict[str, list[dict[str, Any]]]:
    """`bonds` in bohr and `angles` in degrees, with their atoms counted from 1."""
    positions = system.positions
    bonds = connecting_bonds(system)
    entries = {}
    for name, coordinates in (("bonds", bonds), ("angles", bond_angles(bonds))):
        errors = propagated_errors(gradients(positions, coordinates), covariance)
        entries[name] = [
            {"atoms": [k + 1 for k in atoms], "value": _value(positions[list(atoms)]), "error": e}
            for atoms, e in zip(coordinates, errors.tolist(), strict=True)
        ]
    return entries


def propagated_errors(rows: Floats, covariance: Floats) -> Floats:
    """Those of the linear combinations in `rows`."""
    return np.asarray(np.sqrt(np.maximum((rows @ covariance * rows).sum(axis=1), 0.0)))


def _value(points: Floats) -> float:
    """The distance of two points, or the angle at the second of three, in degrees."""
    first = points[0] - points[1]
    if len(points) == 2:
        return float(np.linalg.norm(first))
    second = points[2] - points[1]
    return float(np.degrees(np.arctan2(np.linalg.norm(np.cross(first, second)), first @ second)))
