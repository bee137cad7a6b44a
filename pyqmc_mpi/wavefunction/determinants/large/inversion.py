"""Gauss-Jordan inversion of one walker's matrix, a panel of rows at a time.

Row p exchanges its variable with that of its largest free column c. With z the pivot, it becomes
x = -row / z, with 1 / z in column c. Every other row gains x - e_c times its own element in that
column. So a row is kept as x - e_c until its panel is done.
"""

import math

import numpy as np

from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    FloatList,
    IntList,
    LaneList,
    Lanes,
    LaneTable,
    aligned,
    by_lane,
    first_lane,
    kernel,
    lane_of,
    largest_lane,
    maximum,
    method,
    numbers_of,
    splat,
    times_i,
    where,
    zeros,
)
from pyqmc_mpi.wavefunction.determinants.large.panels import (
    Panels,
    add_first_row,
    chunks_for,
    fill_panel,
    rows_in_panel,
    scale_row,
)


class PanelInversion(Bundle):
    panels: Panels
    matrix: LaneTable  # A, with an electron in each row. It is destroyed
    candidates: LaneList  # per column: 1 if it may hold a pivot, and else 0
    free: LaneList  # the same, for those that have not held one yet
    pivot_columns: IntList  # per row
    pivot_rows: IntList  # per orbital
    starts: IntList  # per column of the inverse: where its numbers begin in `matrix`

    @method
    def run(self, inverse: LaneTable, pivots: FloatList) -> None:
        """inverse[e, j] = (A^-1)_je*. The product of `pivots` is det A, or if complex |det A|."""
        n = len(self.pivot_columns)
        for chunk in range(len(self.free)):
            self.free[chunk] = self.candidates[chunk]
        for first in range(0, n, rows_in_panel(self.panels)):
            end = min(first + rows_in_panel(self.panels), n)
            for p in range(first, end):
                pivots[p] = _exchange(self, p, first, end)
            _carry_over(self, first, end)
        _unscramble(self, inverse)
        if _is_odd(self.pivot_rows):
            pivots[0] = -pivots[0]


@kernel
def _largest_free_column(inversion: PanelInversion, row: LaneList) -> int:
    """It is a free one even if the row is zero, or not a number."""
    best = splat(-1.0)
    chunks = splat(0.0)
    for chunk in range(len(row)):
        square = row[chunk] * row[chunk]
        if inversion.panels.rank == 2:
            square += times_i(row[chunk]) * times_i(row[chunk])
        size = where(inversion.free[chunk] > 0.0, maximum(square, 0.0), -1.0)
        chunks = where(size > best, chunk, chunks)
        best = maximum(size, best)
    lane = first_lane(best == largest_lane(best))
    return WIDTH * int(lane_of(chunks, lane)) + lane


@kernel
def _exchange(inversion: PanelInversion, p: int, first: int, end: int) -> float:
    """That of row p, within the rows from `first` to before `end`. Gives the pivot."""
    panels = inversion.panels
    row = numbers_of(inversion.matrix[p])
    c = _largest_free_column(inversion, inversion.matrix[p])
    numbers_of(inversion.free)[c] = 0.0
    inversion.pivot_columns[p] = c
    inversion.pivot_rows[c >> (panels.rank - 1)] = p
    real = row[c]
    imaginary = row[c + 1] if panels.rank == 2 else 0.0
    square = real * real + imaginary * imaginary
    row[c] = real - 1.0
    scale_row(panels, inversion.matrix[p], -real / square, imaginary / square)
    _take_factors(inversion, first, end, 0, c)
    add_first_row(panels, inversion.matrix, first, end, p)
    return math.sqrt(square) if panels.rank == 2 else real


@kernel
def _take_factors(inversion: PanelInversion, first: int, end: int, a: int, column: int) -> None:
    """Make their elements in a `column` the factors of some rows, for row a of the panel."""
    factors = by_lane(inversion.panels.factors)
    for part in range(inversion.panels.rank):
        for i in range(first, end):
            factors[i, a + part] = numbers_of(inversion.matrix[i])[column + part]


@kernel
def _carry_over(inversion: PanelInversion, first: int, end: int) -> None:
    """Make the exchanges of a panel in all other rows."""
    panels = inversion.panels
    n = len(inversion.pivot_columns)
    fill_panel(panels, inversion.matrix, first)
    for i in range(len(panels.factors)):
        panels.factors[i] = 0.0
    for p in range(first, end):
        a = panels.rank * (p - first)
        _take_factors(inversion, 0, first, a, inversion.pivot_columns[p])
        _take_factors(inversion, end, n, a, inversion.pivot_columns[p])
    panels.add_products(inversion.matrix, 0, first)
    if end < n:
        panels.add_products(inversion.matrix, end, n)
    for p in range(first, end):
        numbers_of(inversion.matrix[p])[inversion.pivot_columns[p]] += 1.0


@kernel
def _unscramble(inversion: PanelInversion, inverse: LaneTable) -> None:
    """(A^-1)_je stands in the pivot's row of column j, and in the pivot's column of row e."""
    rank = inversion.panels.rank
    starts = inversion.starts
    numbers = numbers_of(inversion.matrix)
    for j in range(len(starts)):
        row = inversion.pivot_rows[j >> (rank - 1)]
        starts[j] = row * WIDTH * len(inversion.free) + (j & (rank - 1))
    for first in range(0, len(starts), WIDTH):  # so that a few rows stay in the cache
        for e in range(len(inversion.pivot_columns)):
            column = inversion.pivot_columns[e]
            out = numbers_of(inverse[e])
            for j in range(first, min(first + WIDTH, len(starts))):
                out[j] = numbers[starts[j] + column]
    for e in range(len(inversion.pivot_columns) if rank == 2 else 0):
        for j in range(1, len(starts), 2):
            numbers_of(inverse[e])[j] *= -1.0


@kernel
def _is_odd(permutation: IntList) -> bool:
    """It is sorted by exchanges, which are counted."""
    is_odd = False
    for k in range(len(permutation)):
        while permutation[k] != k:
            other = permutation[k]
            permutation[k] = permutation[other]
            permutation[other] = other
            is_odd = not is_odd
    return is_odd


def new_panel_inversion(panels: Panels, electrons: int) -> PanelInversion:
    chunks = chunks_for(panels.rank * electrons)
    candidates = np.zeros(chunks * WIDTH)
    candidates[: panels.rank * electrons : panels.rank] = 1.0
    return PanelInversion(
        panels=panels,
        matrix=zeros(Lanes, WIDTH * chunks_for(electrons), chunks),
        candidates=aligned(Lanes, candidates.reshape(chunks, WIDTH)),
        free=zeros(Lanes, chunks),
        pivot_columns=np.zeros(electrons, dtype=np.int64),
        starts=np.zeros(panels.rank * electrons, dtype=np.int64),
        pivot_rows=np.zeros(electrons, dtype=np.int64),
    )
