"""The Bloch orbitals of a solid as plain data: what the splines ask of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.simd import WIDTH
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.cell import Cell

PADDING = 3  # knots beyond a grid's own, which a cubic spline reaches
_ALIASES = np.arange(-3, 4)


class Group(NamedTuple):
    """The real `columns` of a table that belong to one k.

    fraction  (3,): k.a / 2 pi for each reduced lattice vector a
    in_pairs  whether each band has two, its real and its imaginary part. Unless the determinant is
              complex, these stand for k and -k. Otherwise k is its own opposite, with real bands.
    """

    fraction: Floats
    columns: int
    in_pairs: bool

    @property
    def bands(self) -> int:
        return self.columns // (1 + self.in_pairs)


@dataclass(frozen=True, eq=False)
class Bloch(ABC):
    """Orbitals whose mean square is about 1, over the primitive `lattice`.

    grid    (3,): the knots of the splines along each reduced lattice vector
    errors  the kinetic energy of the splines' error, and the variance that it adds, per electron
    """

    lattice: Floats
    is_complex: bool
    grid: Integers
    errors: Floats

    @property
    @abstractmethod
    def groups(self) -> list[list[Group]]:
        """For each set of orbitals. One set serves both spins; of two, the first is for up."""

    @property
    @abstractmethod
    def digest(self) -> str:
        """Of all that `fill` reads."""

    @abstractmethod
    def fill(self, which: int, table: Floats) -> None:
        """That of one set. Its knots run from -1 to grid + 1, with Bloch's phases."""

    @cached_property
    def cell(self) -> Cell:
        return Cell(self.lattice)

    def columns(self, which: int) -> int:
        return sum(group.columns for group in self.groups[which])

    @property
    def table_shapes(self) -> list[tuple[int, int]]:
        """For each set: knots, and columns in whole vectors."""
        knots = int(np.prod(self.grid + PADDING))
        return [(knots, WIDTH * -(-self.columns(s) // WIDTH)) for s in range(len(self.groups))]

    @property
    def table_bytes(self) -> float:
        return 8.0 * sum(knots * columns for knots, columns in self.table_shapes)


def spline_gain(x: Floats) -> Floats:
    """The knots of the spline that is nearest, in the mean square, to x cycles per knot."""
    return np.asarray(np.sinc(x) ** 4 / (np.sinc(x[:, None] + _ALIASES) ** 8).sum(axis=1))
