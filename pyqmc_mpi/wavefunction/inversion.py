"""Matrix inversion on lanes, each lane with its own pivots."""

from pyqmc_mpi.simd import (
    LaneList,
    Lanes,
    ListOf,
    Scalar,
    TableOf,
    any_lane,
    kernel,
    maximum,
    splat,
    where,
    zero_of,
)

_PIVOT_THRESHOLD = 1e-3  # swaps are dear on lanes; a smaller pivot costs a few of sixteen digits


@kernel
def invert(matrix: TableOf[Scalar], pivots: ListOf[Scalar], pivot_rows: LaneList) -> None:
    """Invert in place by Gauss-Jordan elimination; serves dual numbers too.

    The product of `pivots` is the determinant. `pivot_rows` is scratch. Two columns are cleared in
    each pass over the matrix, since storing it takes longer than the arithmetic.
    """
    n = len(matrix)
    for k in range(0, n, 2):
        pivot_rows[k] = _bring_up_pivot(matrix, k, False)
        pivots[k] = _scale_pivot_row(matrix, k, pivot_rows[k])
        if k + 1 == n:
            for i in range(k):
                _clear(matrix, i, k, 1)
            break
        pivot_rows[k + 1] = _bring_up_pivot(matrix, k + 1, True)
        _clear(matrix, k + 1, k, 1)
        pivots[k + 1] = _scale_pivot_row(matrix, k + 1, pivot_rows[k + 1])
        _clear(matrix, k, k + 1, 1)
        for i in range(n):
            if not k <= i <= k + 1:
                _clear(matrix, i, k, 2)
    for k in range(n - 2, -1, -1):
        _swap_columns_back(matrix, k, pivot_rows)


@kernel
def _scale_pivot_row(matrix: TableOf[Scalar], k: int, pivot_row: Lanes) -> Scalar:
    """Gives the pivot, with the sign of its swap."""
    row = matrix[k]
    pivot = matrix[k, k]
    scale = 1.0 / pivot
    row[k] = 1.0
    for j in range(len(row)):
        row[j] *= scale
    return where(pivot_row == k, pivot, -pivot)


@kernel
def _clear(matrix: TableOf[Scalar], i: int, k: int, count: int) -> None:
    """Take from row i the multiples of 1 or 2 pivot rows that clear its columns from k on."""
    row = matrix[i]
    last = k + count - 1
    first_factor = row[k]
    last_factor = row[last]
    row[k] = row[last] = zero_of(matrix)
    for j in range(len(row)):
        rest = row[j] - first_factor * matrix[k, j]
        row[j] = rest - last_factor * matrix[last, j] if count == 2 else rest


@kernel
def _candidate(matrix: TableOf[Scalar], i: int, k: int, pending: bool) -> Lanes:
    """The size of element (i, k) once column k - 1 is cleared, which may be `pending`."""
    return abs(matrix[i, k] - matrix[i, k - 1] * matrix[k - 1, k] if pending else matrix[i, k])


@kernel
def _bring_up_pivot(matrix: TableOf[Scalar], k: int, pending: bool) -> Lanes:
    """Swap the pivot's row into row k, and say which it was."""
    n = len(matrix)
    largest = _candidate(matrix, k, k, pending) * (1.0 / _PIVOT_THRESHOLD)
    pivot_row = splat(k)
    for i in range(k + 1, n):
        size = _candidate(matrix, i, k, pending)
        pivot_row = where(size > largest, i, pivot_row)
        largest = maximum(size, largest)
    if not any_lane(pivot_row > k):
        return pivot_row
    for i in range(k + 1, n):
        swap = pivot_row == i
        if any_lane(swap):
            for j in range(n):
                a = matrix[k, j]
                b = matrix[i, j]
                matrix[k, j] = where(swap, b, a)
                matrix[i, j] = where(swap, a, b)
    return pivot_row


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
