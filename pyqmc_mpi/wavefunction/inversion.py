"""Matrix inversion on lanes, each lane with its own pivots."""

from pyqmc_mpi.simd import LaneList, LaneTable, any_lane, kernel, splat, where, zero_of

_PIVOT_THRESHOLD = 1e-3  # swaps are dear on lanes; a smaller pivot costs a few of sixteen digits


@kernel
def invert(matrix: LaneTable, pivots: LaneList, partners: LaneList) -> None:
    """Invert in place by Gauss-Jordan elimination; serves dual numbers too.

    The product of `pivots` is the determinant. `partners` is scratch.
    """
    n = len(matrix)
    for k in range(n):
        partners[k] = _bring_up_pivot(matrix, k)
        row = matrix[k]
        pivots[k] = where(partners[k] == k, row[k], -row[k])
        scale = 1.0 / row[k]
        row[k] = 1.0
        for j in range(n):
            row[j] *= scale
        for i in range(n):
            if i != k:
                other = matrix[i]
                factor = other[k]
                other[k] = zero_of(matrix)
                for j in range(n):
                    other[j] -= factor * row[j]
    for k in range(n - 2, -1, -1):
        _swap_columns_back(matrix, k, partners)


@kernel
def _bring_up_pivot(matrix: LaneTable, k: int) -> LaneList:
    """Swap the pivot's row into row k, and say which it was."""
    n = len(matrix)
    largest, partner = abs(matrix[k, k]) * (1.0 / _PIVOT_THRESHOLD), splat(k)
    for i in range(k + 1, n):
        larger = abs(matrix[i, k]) > largest
        largest, partner = where(larger, abs(matrix[i, k]), largest), where(larger, i, partner)
    for i in range(k + 1, n):
        swap = partner == i
        if any_lane(swap):
            for j in range(n):
                a, b = matrix[k, j], matrix[i, j]
                matrix[k, j], matrix[i, j] = where(swap, b, a), where(swap, a, b)
    return partner


@kernel
def _swap_columns_back(matrix: LaneTable, k: int, partners: LaneList) -> None:
    for j in range(k + 1, len(matrix)):
        swap = partners[k] == j
        if any_lane(swap):
            for i in range(len(matrix)):
                a, b = matrix[i, k], matrix[i, j]
                matrix[i, k], matrix[i, j] = where(swap, b, a), where(swap, a, b)
