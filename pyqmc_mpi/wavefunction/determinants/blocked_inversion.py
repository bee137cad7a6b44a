"""Gauss-Jordan inversion in panels of columns, for matrices that outgrow the fastest cache.

A panel is eliminated on its own, in a packed copy. One matrix product then carries all its steps
over to the other columns, so the matrix is read once for each panel.
"""

from typing import Annotated

import numpy as np

from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    IntTable,
    LaneList,
    Lanes,
    LaneTable,
    by_lane,
    kernel,
    lane_of,
    lane_registers,
    method,
    zeros,
)
from pyqmc_mpi.simd.compiler import HAS_AVX512
from pyqmc_mpi.simd.views import Storage
from pyqmc_mpi.wavefunction.determinants.inversion import eliminate_columns, invert, swap_rows

_PANEL = 12
_SMALLEST = 28  # rows, from which on panels pay
_BLOCK = 4 if HAS_AVX512 else 2  # the side of the square of sums that the registers hold
_STRIP = 24  # columns whose pivot rows stay in the fastest cache together


class Inversion(Bundle):
    """Inverts `matrix` in place. The product of `pivots` is its determinant."""

    matrix: LaneTable
    pivots: LaneList
    pivot_rows: LaneList

    @method
    def run(self) -> None:
        invert(self.matrix, self.pivots, self.pivot_rows)


class BlockedInversion(Inversion):
    panel: Annotated[LaneTable, _PANEL]
    pivot_block: Annotated[LaneTable, _PANEL]  # the panel's pivot rows of `matrix`, transposed
    row: LaneList
    sources: Annotated[IntTable, WIDTH]  # for each column and lane, where the swaps have left it

    @method
    def run(self) -> None:
        n = len(self.matrix)
        for first in range(0, n, _PANEL):
            count = min(_PANEL, n - first)
            _copy_panel(self, first, count)
            eliminate_columns(self.panel, first, count, self.pivots, self.pivot_rows)
            for top in range(first, first + count):
                swap_rows(self.matrix, top, self.pivot_rows[top])
            _take_pivot_rows(self, first, count)
            self.add_product(0, first)
            self.add_product(first + count, n)
            for i in range(n):
                for k in range(count):
                    self.matrix[i, first + k] = self.panel[i, k]
        _undo_swaps(self)

    @method
    def add_product(self, start: int, stop: int) -> None:
        """matrix[i, j] += sum_k panel[i, k] pivot_block[j, k], for start <= j < stop."""
        for strip in range(start, stop, _STRIP):
            end = min(strip + _STRIP, stop)
            for i in range(0, len(self.matrix), _BLOCK):
                for j in range(strip, end, _BLOCK):
                    _add_block(self, i, j, end - 1)


@kernel
def _copy_panel(inversion: BlockedInversion, first: int, count: int) -> None:
    for i in range(len(inversion.matrix)):
        for k in range(count):
            inversion.panel[i, k] = inversion.matrix[i, first + k]
        for k in range(count, _PANEL):
            inversion.panel[i, k] = 0.0


@kernel
def _take_pivot_rows(inversion: BlockedInversion, first: int, count: int) -> None:
    """Move them into `pivot_block`. Its spare columns meet only the panel's zeros."""
    for k in range(_PANEL):
        row = inversion.matrix[first + min(k, count - 1)]
        for j in range(len(row)):
            inversion.pivot_block[j, k] = row[j]
            if k < count:
                row[j] = 0.0


@kernel
def _add_block(inversion: BlockedInversion, i: int, j: int, last_column: int) -> None:
    """At an edge the last row or column is repeated, and gets the same sum more than once."""
    last_row = len(inversion.matrix) - 1
    sums = lane_registers(_BLOCK, _BLOCK)
    for a in range(_BLOCK):
        for b in range(_BLOCK):
            sums[a, b] = inversion.matrix[min(i + a, last_row), min(j + b, last_column)]
    for k in range(_PANEL):
        for a in range(_BLOCK):
            for b in range(_BLOCK):
                left = inversion.panel[min(i + a, last_row), k]
                sums[a, b] += left * inversion.pivot_block[min(j + b, last_column), k]
    for a in range(_BLOCK):
        for b in range(_BLOCK):
            inversion.matrix[min(i + a, last_row), min(j + b, last_column)] = sums[a, b]


@kernel
def _undo_swaps(inversion: BlockedInversion) -> None:
    """Swaps of rows leave the inverse's columns permuted, differently in each lane."""
    n = len(inversion.matrix)
    sources = inversion.sources
    for lane in range(WIDTH):
        for j in range(n):
            sources[j, lane] = j
        for k in range(n - 1, -1, -1):
            other = int(lane_of(inversion.pivot_rows[k], lane))
            sources[k, lane], sources[other, lane] = sources[other, lane], sources[k, lane]
    for i in range(n):
        for j in range(n):
            inversion.row[j] = inversion.matrix[i, j]
        for j in range(n):
            for lane in range(WIDTH):
                by_lane(inversion.matrix[i])[j, lane] = by_lane(inversion.row)[
                    sources[j, lane], lane
                ]


def new_inversion(matrix: Storage) -> Inversion:
    n = len(matrix)
    common = {"matrix": matrix, "pivots": zeros(Lanes, n), "pivot_rows": zeros(Lanes, n)}
    if n < _SMALLEST:
        return Inversion(**common)
    return BlockedInversion(
        **common,
        panel=zeros(Lanes, n, _PANEL),
        pivot_block=zeros(Lanes, n, _PANEL),
        row=zeros(Lanes, n),
        sources=np.zeros((n, WIDTH), dtype=np.int64),
    )
