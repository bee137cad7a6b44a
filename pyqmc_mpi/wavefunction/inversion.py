"""Matrix inversion on lanes, each lane with its own pivots."""

from pyqmc_mpi.simd import (
    LaneList,
    Lanes,
    LaneTable,
    any_lane,
    kernel,
    maximum,
    splat,
    where,
    zero_of,
)

_PIVOT_THRESHOLD = 1e-3  # swaps are dear on lanes; a smaller pivot costs a few of sixteen digits


@kernel
def invert(matrix: LaneTable, pivots: LaneList, partners: LaneList) -> None:
    """Invert in place by Gauss-Jordan elimination; serves dual numbers too.

    The product of `pivots` is the determinant. `partners` is scratch. Two columns are cleared in
    each pass over the matrix, since storing it takes longer than the arithmetic.
    """
    n = len(matrix)
    for k in range(0, n, 2):
        partners[k] = _bring_up_pivot(matrix, k, False)
        pivots[k] = _scale_pivot_row(matrix, k, partners[k])
        if k + 1 == n:
            for i in range(k):
                _clear(matrix, i, k, 1)
            break
        partners[k + 1] = _bring_up_pivot(matrix, k + 1, True)
        _clear(matrix, k + 1, k, 1)
        pivots[k + 1] = _scale_pivot_row(matrix, k + 1, partners[k + 1])
        _clear(matrix, k, k + 1, 1)
        for i in range(n):
            if not k <= i <= k + 1:
                _clear(matrix, i, k, 2)
    for k in range(n - 2, -1, -1):
        _swap_columns_back(matrix, k, partners)


@kernel
def _scale_pivot_row(matrix: LaneTable, k: int, partner: Lanes) -> Lanes:
    """Gives the pivot, with the sign of its swap."""
    row, pivot = matrix[k], matrix[k, k]
    scale, row[k] = 1.0 / pivot, 1.0
    for j in range(len(row)):
        row[j] *= scale
    return where(partner == k, pivot, -pivot)


@kernel
def _clear(matrix: LaneTable, i: int, k: int, count: int) -> None:
    """Take from row i the multiples of 1 or 2 pivot rows that clear its columns from k on."""
    row, last = matrix[i], k + count - 1
    first_factor, last_factor = row[k], row[last]
    row[k] = row[last] = zero_of(matrix)
    for j in range(len(row)):
        rest = row[j] - first_factor * matrix[k, j]
        row[j] = rest - last_factor * matrix[last, j] if count == 2 else rest


@kernel
def _candidate(matrix: LaneTable, i: int, k: int, pending: bool) -> Lanes:
    """The size of element (i, k) once column k - 1 is cleared, which may be `pending`."""
    return abs(matrix[i, k] - matrix[i, k - 1] * matrix[k - 1, k] if pending else matrix[i, k])


@kernel
def _bring_up_pivot(matrix: LaneTable, k: int, pending: bool) -> Lanes:
    """Swap the pivot's row into row k, and say which it was."""
    n = len(matrix)
    largest, partner = _candidate(matrix, k, k, pending) * (1.0 / _PIVOT_THRESHOLD), splat(k)
    for i in range(k + 1, n):
        size = _candidate(matrix, i, k, pending)
        largest, partner = maximum(size, largest), where(size > largest, i, partner)
    if not any_lane(partner > k):
        return partner
    for i in range(k + 1, n):
        swap = partner == i
        if any_lane(swap):
            for j in range(n):
                a, b = matrix[k, j], matrix[i, j]
                matrix[k, j], matrix[i, j] = where(swap, b, a), where(swap, a, b)
    return partner


@kernel
def _swap_columns_back(matrix: LaneTable, k: int, partners: LaneList) -> None:
    if not any_lane(partners[k] > k):
        return
    for j in range(k + 1, len(matrix)):
        swap = partners[k] == j
        if any_lane(swap):
            for i in range(len(matrix)):
                a, b = matrix[i, k], matrix[i, j]
                matrix[i, k], matrix[i, j] = where(swap, b, a), where(swap, a, b)
