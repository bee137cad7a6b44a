"""Orbitals as weighted sums of some rows of a table, which Gaussians and splines both are."""

from collections.abc import Callable
from typing import NamedTuple

from pyqmc_mpi.simd import (
    SINGLE_WIDTH,
    Bundle,
    IntList,
    Jet,
    Lanes,
    ListOf,
    Mask,
    Single,
    TableOf,
    Vector,
    kernel,
    method,
    single_registers,
)
from pyqmc_mpi.simd.singles import prefetch, singles_from, store_singles

PARTS = 5  # of a jet
BLOCK = 2 * SINGLE_WIDTH  # columns, whose jets the registers hold
_CACHE_LINE = 16  # columns


class WalkerOrbitals(Bundle):
    """What `WalkerDeterminant` asks of any orbitals."""

    count: int  # of real columns. A complex orbital has two: its real and its imaginary part
    is_complex: bool = False

    @method
    def evaluate(self, point: Vector, walkers: Mask, out: TableOf[Single]) -> None:
        """Fill out[PARTS w + part, orbital] at the `point` of each w of the `walkers`."""
        raise NotImplementedError

    @method
    def combine(self, weights: ListOf[Single]) -> None:
        """Take the `weights` of the orbitals, for `combination`."""
        raise NotImplementedError

    @method
    def combination(self, points: Vector, count: int) -> Lanes:
        """sum_j weights[j] phi_j at the first `count` of the `points`, and 0 in the other lanes."""
        raise NotImplementedError


class Entries(NamedTuple):
    """The first `size` entries of a `RowSums`, with every row and every place shifted."""

    size: int
    row_shift: int
    place_shift: int


Block = Callable[["RowSums", Entries, int, TableOf[Single], int], None]


def _block(parts: int, size: int) -> Block:
    """The kernel for so many `parts` of a jet, and `size` registers of columns from `column` on."""

    @kernel
    def run(
        sums: "RowSums", entries: Entries, column: int, out: TableOf[Single], first: int
    ) -> None:
        totals = single_registers(parts, size)
        for entry in range(entries.size):
            row = sums.table[sums.rows[entry] + entries.row_shift]
            for part in range(parts):
                weight = sums.weights[part, sums.places[entry] + entries.place_shift]
                for k in range(size):
                    totals[part, k] += weight * singles_from(row, column + k * SINGLE_WIDTH)
        for part in range(parts):
            for k in range(size):
                store_singles(out[first + part], column + k * SINGLE_WIDTH, totals[part, k])

    return run


_one_of_jets, _two_of_jets = (_block(PARTS, size) for size in (1, 2))
_one_of_values, _four_of_values, _eight_of_values = (_block(1, size) for size in (1, 4, 8))


class RowSums(Bundle):
    """Each entry of a sum has a row of the `table`, and a place in `weights`.

    The methods sum `count` entries, shifted by a `row` and a `place`, into `out` from row `first`
    on. Where the columns do not fill the last register, that one overlaps the one before.
    """

    table: TableOf[Single]  # (row, orbital)
    weights: TableOf[Single]  # (part of a jet, place)
    rows: IntList
    places: IntList

    @method
    def sum_jets(self, count: int, row: int, place: int, out: TableOf[Single], first: int) -> None:
        """The rows are first asked for in order, since the memory is then several times as fast."""
        for entry in range(count):
            for column in range(0, len(self.table[0]), _CACHE_LINE):
                prefetch(self.table[self.rows[entry] + row], column)
        for column in range(0, len(self.table[0]), BLOCK):
            sum_block(self, Entries(count, row, place), column, out, first)

    @method
    def sum_values(
        self, count: int, row: int, place: int, out: TableOf[Single], first: int
    ) -> None:
        entries = Entries(count, row, place)
        width = len(self.table[0])
        column = 0
        while column + 8 * SINGLE_WIDTH <= width:
            _eight_of_values(self, entries, column, out, first)
            column += 8 * SINGLE_WIDTH
        if column + 4 * SINGLE_WIDTH <= width:
            _four_of_values(self, entries, column, out, first)
            column += 4 * SINGLE_WIDTH
        for start in range(column, width, SINGLE_WIDTH):
            _one_of_values(self, entries, min(start, width - SINGLE_WIDTH), out, first)


@kernel
def sum_block(
    sums: RowSums, entries: Entries, column: int, out: TableOf[Single], first: int
) -> None:
    """The jets of BLOCK columns, or of those that are left."""
    width = len(sums.table[0])
    if column + BLOCK <= width:
        _two_of_jets(sums, entries, column, out, first)
        return
    for start in range(column, width, SINGLE_WIDTH):
        _one_of_jets(sums, entries, min(start, width - SINGLE_WIDTH), out, first)


@kernel
def store_jet(weights: TableOf[Single], place: int, function: Jet) -> None:
    """The lanes of a jet of either precision, from one `place` on."""
    store_singles(weights[0], place, function.value)
    store_singles(weights[1], place, function.gradient.x)
    store_singles(weights[2], place, function.gradient.y)
    store_singles(weights[3], place, function.gradient.z)
    store_singles(weights[4], place, function.laplacian)
