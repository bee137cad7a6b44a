"""The values of the keys under `system` that describe a cell."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, TypeGuard

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter

from pyqmc_mpi.formats.limits import MAX_COORDINATE, MAX_ELECTRONS
from pyqmc_mpi.formats.values import BadValueError
from pyqmc_mpi.input.schema.section import Section
from pyqmc_mpi.input.schema.values import REAL, WHOLE, Point, to_word
from pyqmc_mpi.system import Floats

_FLATTEST = 1e-8  # the volume over the product of the rows' lengths, which any skew lowers
MOST_TWISTS = 4096
MOST_ALONG_A_GRID = 16


class ElectronGas(Section):
    """The [electron gas](periodic.md) in a cubic cell."""

    place = "under `system.electron_gas`"

    electrons: Annotated[int, Field(ge=1, le=MAX_ELECTRONS), WHOLE]
    """Their number. At Gamma each spin must fill whole shells, as with 14, 38, 54, 66 or 114."""
    rs: Annotated[float, Field(ge=0.01, le=200), REAL]
    """The radius of the sphere that holds one electron, always in bohr."""


_Points = Annotated[int, Field(ge=1, le=MOST_ALONG_A_GRID), WHOLE]


def _words(value: object) -> object:
    return re.sub(r"[\s-]+", "_", word) if isinstance(word := to_word(value), str) else word


class TwistGrid(Section):
    """A grid of [twists](periodic.md#twists)."""

    grid: Annotated[list[_Points], Field(min_length=3, max_length=3)]
    """The number of twists along each reciprocal vector of the supercell."""
    shift: Point | None = None
    """Its offset from Gamma, in steps of the grid, such as `[0.5, 0.5, 0.5]`. Default: none."""
    ensemble: Annotated[Literal["canonical", "grand_canonical"], BeforeValidator(_words)] | None = (
        None
    )
    """`canonical` gives each twist the same electrons. `grand_canonical` fills each up to one
    [Fermi level](periodic.md#metals). Default: `canonical`."""

    @property
    def points(self) -> Floats:
        """(twists, 3), each fraction in (-1/2, 1/2]."""
        fractions = (
            (np.indices(self.grid).reshape(3, -1).T + np.array(self.shift or 0)) / self.grid % 1
        )
        return np.asarray(fractions - (fractions > 0.5))


def _spanning(rows: list[list[float]]) -> list[list[float]]:
    lengths = np.linalg.norm(rows, axis=1)
    if lengths.max() > MAX_COORDINATE or abs(np.linalg.det(rows)) <= _FLATTEST * lengths.prod():
        raise BadValueError("these three rows span no volume, or a vast one. Check them.")
    return rows


def _is_flat(value: object) -> TypeGuard[Sequence[object]]:
    if not isinstance(value, list | tuple):
        return False
    return bool(value) and not any(isinstance(x, list | tuple) for x in value)


def _diagonal(value: object) -> object:
    if not _is_flat(value):
        return value
    if len(value) != 3:
        raise BadValueError(f"expected three numbers or three rows, found {len(value)} numbers.")
    return [[n if row == column else 0 for column in range(3)] for row, n in enumerate(value)]


def _twists(value: object) -> object:
    if isinstance(value, Mapping):
        return TwistGrid.model_validate(value)
    if isinstance(value, TwistGrid) or value is None:
        return value
    return _ROWS.validate_python([value] if _is_flat(value) else value)


_THREE = Field(min_length=3, max_length=3)
_Multiple = Annotated[int, Field(ge=-64, le=64), WHOLE]
_ROWS = TypeAdapter(Annotated[list[Point], Field(min_length=1, max_length=MOST_TWISTS)])
Lattice = Annotated[list[Point], _THREE, AfterValidator(_spanning)]
Supercell = Annotated[
    list[Annotated[list[_Multiple], _THREE]],
    _THREE,
    BeforeValidator(_diagonal),
    AfterValidator(_spanning),
]
Twists = Annotated[list[Point] | TwistGrid | None, BeforeValidator(_twists)]
