"""Row operations on one walker's matrix, with the lanes along a row.

A panel is eight real rows. Changes are first made within one, and a matrix product then carries
them over to the other rows, which are thus read once for each panel (McDaniel et al., 2017).

A complex row holds each real part beside its imaginary part. It has `rank` 2, and stands for the
two real rows x and i x, so that a complex factor is two real ones.
"""

from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    LaneList,
    Lanes,
    LaneTable,
    by_lane,
    kernel,
    lane_registers,
    method,
    numbers_of,
    splat,
    sum_lanes,
    times_i,
    zeros,
)
from pyqmc_mpi.simd.compiler import HAS_AVX512

ROWS = 8 if HAS_AVX512 else 4  # whose sums the registers hold. A matrix has a multiple of 8
_FEW = 4


class Panels(Bundle):
    """Work space, for matrices of one size."""

    rank: int
    panel: LaneTable  # (WIDTH, chunks)
    transposed: LaneList  # per column: a row of the panel in each lane
    factors: LaneList  # per row of the matrix: that of each row of the panel

    @method
    def project(self, matrix: LaneTable, first: int, end: int) -> None:
        """factors[i] = -matrix[i] . panel^T, for the rows from `first` to before `end`."""
        columns = by_lane(self.transposed)
        for a in range(WIDTH):
            for j in range(len(columns)):
                columns[j, a] = numbers_of(self.panel[a])[j]
        for top in range(first - first % ROWS, end, ROWS):
            sums = lane_registers(1, ROWS)[0]
            for j in range(len(columns)):
                for k in range(ROWS):
                    sums[k] += numbers_of(matrix[top + k])[j] * self.transposed[j]
            for k in range(ROWS):
                self.factors[top + k] = -sums[k] if top + k >= first else splat(0.0)

    @method
    def add_products(self, matrix: LaneTable, first: int, end: int) -> None:
        """matrix[i] += factors[i] . panel, for those rows and any that share their registers."""
        for top in range(first - first % ROWS, end, ROWS):
            for chunk in range(len(matrix[top])):
                sums = lane_registers(1, ROWS)[0]
                for k in range(ROWS):
                    sums[k] = matrix[top + k, chunk]
                for a in range(WIDTH):
                    for k in range(ROWS):
                        sums[k] += by_lane(self.factors)[top + k, a] * self.panel[a, chunk]
                for k in range(ROWS):
                    matrix[top + k, chunk] = sums[k]


@kernel
def rows_in_panel(panels: Panels) -> int:
    return WIDTH >> (panels.rank - 1)


@kernel
def complete_row(panels: Panels, a: int) -> None:
    """If row a of the panel is complex, put i times it into the next."""
    if panels.rank == 2:
        for chunk in range(len(panels.panel[a])):
            panels.panel[a + 1, chunk] = times_i(panels.panel[a, chunk])


@kernel
def fill_panel(panels: Panels, matrix: LaneTable, first: int) -> None:
    for k in range(rows_in_panel(panels)):
        for chunk in range(len(matrix[first])):
            panels.panel[panels.rank * k, chunk] = matrix[first + k, chunk]
        complete_row(panels, panels.rank * k)


@kernel
def scale_row(panels: Panels, row: LaneList, real: float, imaginary: float) -> None:
    """Multiply it by a number, and make it the panel's first."""
    for chunk in range(len(row)):
        scaled = real * row[chunk]
        if panels.rank == 2:
            scaled += imaginary * times_i(row[chunk])
        panels.panel[0, chunk] = row[chunk] = scaled
    complete_row(panels, 0)


@kernel
def project_on_first_row(panels: Panels, matrix: LaneTable, first: int, end: int) -> None:
    """As `project`, for that row of the panel alone."""
    for a in range(panels.rank):
        for top in range(first - first % _FEW, end, _FEW):
            sums = lane_registers(1, _FEW)[0]
            for chunk in range(len(matrix[top])):
                for k in range(_FEW):
                    sums[k] += matrix[top + k, chunk] * panels.panel[a, chunk]
            for k in range(_FEW):
                by_lane(panels.factors)[top + k, a] = -sum_lanes(sums[k])


@kernel
def add_first_row(panels: Panels, matrix: LaneTable, first: int, end: int, skipped: int) -> None:
    """As `add_products`, for that row of the panel alone, and with one row `skipped`."""
    for a in range(panels.rank):
        source = panels.panel[a]
        for i in range(first, end):
            if i != skipped:
                factor = by_lane(panels.factors)[i, a]
                for chunk in range(len(source)):
                    matrix[i, chunk] += factor * source[chunk]


def chunks_for(count: int) -> int:
    return -(-count // WIDTH)


def new_panels(electrons: int, rank: int) -> Panels:
    chunks = chunks_for(rank * electrons)
    return Panels(
        rank=rank,
        panel=zeros(Lanes, WIDTH, chunks),
        transposed=zeros(Lanes, rank * electrons),
        factors=zeros(Lanes, WIDTH * chunks_for(electrons)),
    )
