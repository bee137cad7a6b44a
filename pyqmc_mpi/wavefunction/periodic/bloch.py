"""The Bloch orbitals of a solid as plain data: what the splines ask of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.simd import WIDTH
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.system.cell import Cell

Table = NDArray[np.floating]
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
    def fill(self, which: int, table: Table) -> None:
        """That of one set. Its first rows are the knots -1 to grid + 1, with Bloch's phases."""

    @cached_property
    def cell(self) -> Cell:
        return Cell(self.lattice)

    def columns(self, which: int) -> int:
        return sum(group.columns for group in self.groups[which])

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the tables."""
        return np.dtype(np.float64)

    @property
    def precision(self) -> Literal["single", "double"]:
        return "single" if self.dtype == np.float32 else "double"

    @property
    def knots(self) -> int:
        return int(np.prod(self.grid + PADDING))

    @property
    def rows(self) -> int:
        """Those of a table: the `knots`, and any others after them."""
        return self.knots

    @property
    def table_shapes(self) -> list[tuple[int, int]]:
        """For each set: rows, and columns in whole vectors."""
        return [(self.rows, in_whole_vectors(self.columns(s))) for s in range(len(self.groups))]

    @property
    def table_bytes(self) -> int:
        return self.dtype.itemsize * sum(rows * columns for rows, columns in self.table_shapes)

    @property
    def held_bytes(self) -> int:
        """Those from which this rank could fill the tables, where they count."""
        return 0

    def entry(self) -> dict[str, Any]:
        """As results.json has it."""
        errors = dict(zip(("kinetic_error", "added_variance"), self.errors, strict=True))
        return {"grid": self.grid, **errors, "precision": self.precision, "bytes": self.table_bytes}


def in_whole_vectors(columns: int) -> int:
    return WIDTH * -(-columns // WIDTH)


def spline_gain(x: Floats) -> Floats:
    """The knots of the spline that is nearest, in the mean square, to x cycles per knot."""
    return np.asarray(np.sinc(x) ** 4 / (np.sinc(x[:, None] + _ALIASES) ** 8).sum(axis=1))
