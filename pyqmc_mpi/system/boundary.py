"""Where the particles live: what any boundary offers, and open space. cell.py has the crystal."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from pyqmc_mpi.system.arrays import Floats, inner

_CLOUD_RADIUS = 8.0  # bohr


class Boundary(ABC):
    """Lengths are in bohr. `nuclei` are positions (nuclei, 3)."""

    is_periodic: ClassVar[bool]

    @property
    @abstractmethod
    def radius(self) -> float:
        """No particle has two images within it, so a function of a distance must end there."""

    @abstractmethod
    def minimum_image(self, vectors: Floats) -> Floats:
        """The displacements, given the differences (..., 3) of positions."""

    @abstractmethod
    def coulomb_energy(self, positions: Floats, charges: Floats) -> float:
        """Of point charges at `positions` (charges, 3), in hartree."""

    @abstractmethod
    def origin(self, positions: Floats, charges: Floats) -> Floats:
        """(3,): the point from which observables are measured by default."""

    @abstractmethod
    def cloud(
        self, nuclei: Floats, count: int, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Points (count, 3) wherever an electron may be, and their relative volumes."""

    @abstractmethod
    def slowest_mode(self, nuclei: Floats, electrons: Floats) -> tuple[Floats, Floats]:
        """f and |grad f|^2 / 2 at `electrons` (..., 3), for the sum_i f(r_i) that relaxes last."""

    @abstractmethod
    def has_gap(self, nuclei: Floats, width: float) -> bool:
        """Whether an electron must cross this much empty space to get from nucleus to nucleus."""

    @abstractmethod
    def entry(self) -> dict[str, Any]:
        """Its keys in results and in stored files. `cell.boundary_from` reads them."""


class OpenBoundary(Boundary):
    """All of space, for a molecule."""

    is_periodic = False
    radius = math.inf

    def minimum_image(self, vectors: Floats) -> Floats:
        return vectors

    def coulomb_energy(self, positions: Floats, charges: Floats) -> float:
        """sum_{A<B} Z_A Z_B / R_AB."""
        a, b = np.triu_indices(len(charges), 1)
        distances = np.linalg.norm(positions[a] - positions[b], axis=1)
        return float(np.sum(charges[a] * charges[b] / distances))

    def origin(self, positions: Floats, charges: Floats) -> Floats:
        """The centre of charge."""
        return np.asarray(np.average(positions, 0, charges))

    def cloud(
        self, nuclei: Floats, count: int, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """About the nuclei, uniform in the root of the radius."""
        directions = random.standard_normal((count, 3))
        radii = _CLOUD_RADIUS * ((np.arange(count) + 0.5) / count) ** 2
        directions *= (radii / np.linalg.norm(directions, axis=1))[:, None]
        points = nuclei[np.arange(count) % len(nuclei)] + directions
        distances = np.linalg.norm(points[:, None] - nuclei, axis=2)
        return points, 1 / np.where(distances <= _CLOUD_RADIUS, distances**-2.5, 0.0).sum(axis=1)

    def slowest_mode(self, nuclei: Floats, electrons: Floats) -> tuple[Floats, Floats]:
        """f = d^3, with d the distance from the nearest nucleus.

        It has the symmetry of the energy, and it weights the most loosely bound electrons.
        """
        squares = np.full(electrons.shape[:-1], np.inf)
        for nucleus in nuclei:
            offsets = electrons - nucleus
            squares = np.minimum(squares, inner(offsets, offsets))
        return squares * np.sqrt(squares), 4.5 * squares * squares

    def has_gap(self, nuclei: Floats, width: float) -> bool:
        neighbours = np.linalg.norm(nuclei[:, None] - nuclei, axis=2) <= width
        reached = neighbours[0]
        for _ in nuclei:
            reached = neighbours[reached].any(axis=0)
        return not reached.all()

    def entry(self) -> dict[str, Any]:
        return {}


OPEN = OpenBoundary()
