"""Matrix inversion on lanes, each lane with its own pivots."""

from pyqmc_mpi.simd import (
    LaneList,
    Lanes,
    ListOf,
    Scalar,
    TableOf,
    any_lane,
    first_lane,
    kernel,
    lane_of,
    maximum,
    splat,
    where,
    zero_of,
)

_PIVOT_THRESHOLD = 1e-3  # swaps are dear on lanes; a smaller pivot costs a few of sixteen digits


@kernel
def invert(matrix: TableOf[Scalar], pivots: ListOf[Scalar], pivot_rows: LaneList) -> None:
    """Invert in place by Gauss-Jordan elimination; serves dual numbers too.

    The product of `pivots` is the determinant. `pivot_rows` is scratch.
    """
    eliminate_columns(matrix, 0, len(matrix), pivots, pivot_rows)
    for k in range(len(matrix) - 2, -1, -1):
        _swap_columns_back(matrix, k, pivot_rows)


@kernel
def eliminate_columns(
    matrix: TableOf[Scalar], first: int, count: int, pivots: ListOf[Scalar], pivot_rows: LaneList
) -> None:
    """Clear `count` columns, of which column k has its pivot in row `first` + k.

    Two are cleared in each pass over the matrix, since storing it takes longer than the arithmetic.
    """
    for k in range(0, count, 2):
        top = first + k
        pivot_rows[top] = _bring_up_pivot(matrix, top, k, False)
        pivots[top] = _scale_pivot_row(matrix, top, k, pivot_rows[top])
        if k + 1 == count:
            for i in range(len(matrix)):
                if i != top:
                    _clear(matrix, i, top, k, 1)
            break
        pivot_rows[top + 1] = _bring_up_pivot(matrix, top + 1, k + 1, True)
        _clear(matrix, top + 1, top, k, 1)
        pivots[top + 1] = _scale_pivot_row(matrix, top + 1, k + 1, pivot_rows[top + 1])
        _clear(matrix, top, top + 1, k + 1, 1)
        for i in range(len(matrix)):
            if not top <= i <= top + 1:
                _clear(matrix, i, top, k, 2)


@kernel
def _scale_pivot_row(matrix: TableOf[Scalar], top: int, k: int, pivot_row: Lanes) -> Scalar:
    """Gives the pivot (top, k), with the sign of its swap."""
    row = matrix[top]
    pivot = row[k]
    scale = 1.0 / pivot
    row[k] = 1.0
    for j in range(len(row)):
        row[j] *= scale
    return where(pivot_row == top, pivot, -pivot)


@kernel
def _clear(matrix: TableOf[Scalar], i: int, top: int, k: int, count: int) -> None:
    """Take from row i the multiples of 1 or 2 rows from `top` on that clear its columns from k."""
    row = matrix[i]
    first_factor = row[k]
    last_factor = row[k + count - 1]
    row[k] = row[k + count - 1] = zero_of(matrix)
    for j in range(len(row)):
        rest = row[j] - first_factor * matrix[top, j]
        row[j] = rest - last_factor * matrix[top + 1, j] if count == 2 else rest


@kernel
def _candidate(matrix: TableOf[Scalar], i: int, top: int, k: int, pending: bool) -> Lanes:
    """The size of element (i, k) once column k - 1 is cleared, which may be `pending`."""
    return abs(matrix[i, k] - matrix[i, k - 1] * matrix[top - 1, k] if pending else matrix[i, k])


@kernel
def _bring_up_pivot(matrix: TableOf[Scalar], top: int, k: int, pending: bool) -> Lanes:
    """Swap the row of column k's pivot into row `top`, and say which it was."""
    largest = _candidate(matrix, top, top, k, pending) * (1.0 / _PIVOT_THRESHOLD)
    pivot_row = splat(top)
    for i in range(top + 1, len(matrix)):
        size = _candidate(matrix, i, top, k, pending)
        pivot_row = where(size > largest, i, pivot_row)
        largest = maximum(size, largest)
    swap_rows(matrix, top, pivot_row)
    return pivot_row


@kernel
def swap_rows(matrix: TableOf[Scalar], top: int, pivot_row: Lanes) -> None:
    """Exchange row `top` with each lane's `pivot_row`, which is no earlier one."""
    left = pivot_row > top
    while any_lane(left):
        i = int(lane_of(pivot_row, first_lane(left)))
        swap = pivot_row == i
        left = left & ~swap
        for j in range(len(matrix[top])):
            a = matrix[top, j]
            b = matrix[i, j]
            matrix[top, j] = where(swap, b, a)
            matrix[i, j] = where(swap, a, b)


@kernel
def _swap_columns_back(matrix: TableOf[Scalar], k: int, pivot_rows: LaneList) -> None:
    if not any_lane(pivot_rows[k] > k):
        return
    for j in range(k + 1, len(matrix)):
        swap = pivot_rows[k] == j
        if any_lane(swap):
            for i in range(len(matrix)):
                a = matrix[i, k]
                b = matrix[i, j]
                matrix[i, k] = where(swap, b, a)
                matrix[i, j] = where(swap, a, b)
