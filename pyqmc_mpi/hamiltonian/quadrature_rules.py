"""Rules for averaging over a sphere. Each is symmetric under inversion."""

import itertools

import numpy as np

from pyqmc_mpi.system import Floats

_GOLDEN = (1 + 5**0.5) / 2


def _orbit(direction: tuple[float, float, float], weight: float, cyclic: bool = False) -> Floats:
    """Rows (x, y, z, weight) for all signs, and all permutations or only the cyclic ones."""
    unit = np.array(direction) / np.linalg.norm(direction)
    orders = [np.roll(unit, k) for k in range(3)] if cyclic else list(itertools.permutations(unit))
    signs = np.array(list(itertools.product([1, -1], repeat=3)))
    points = np.unique((np.array(orders)[:, None] * signs).reshape(-1, 3) + 0.0, axis=0)
    return np.column_stack([points, np.full(len(points), weight)])


def sphere_rule(points: int) -> Floats:
    """(points, 4): directions and weights, exact to l = 3, 5, 7, 9, 11 for 6, 12, 26, 32, 50."""
    axes = (1, 0, 0)
    edges = (1, 1, 0)
    corners = (1, 1, 1)
    vertices = (0, 1, _GOLDEN)
    faces = (0, _GOLDEN, 1 / _GOLDEN)
    orbits: dict[int, list[tuple[tuple[float, float, float], float, bool]]] = {
        6: [(axes, 1 / 6, False)],
        12: [(vertices, 1 / 12, True)],
        26: [(axes, 1 / 21, False), (edges, 4 / 105, False), (corners, 27 / 840, False)],
        32: [(vertices, 5 / 168, True), (faces, 27 / 840, True), (corners, 27 / 840, False)],
        50: [
            (axes, 4 / 315, False),
            (edges, 64 / 2835, False),
            (corners, 27 / 1280, False),
            ((1, 1, 3), 14641 / 725760, False),
        ],
    }
    return np.vstack([_orbit(*orbit) for orbit in orbits[points]])


def default_points(highest_channel: int) -> int:
    """A rule exact for the projector times orbitals up to three or four units of l above it."""
    return {0: 6, 1: 12, 2: 26}.get(highest_channel, 50)
