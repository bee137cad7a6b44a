"""Exact changes that put zeros among the orbitals' coefficients, for their products to skip."""

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.system import Floats

NEGLIGIBLE = 1e-11  # a smaller coefficient is rounding noise where symmetry has a zero
_MATCH = 1e-7


def equivalent_pairs_first(shells: list[tuple[int, Floats]]) -> tuple[list[int], int]:
    """An order of the shells that starts with the symmetry-equivalent pairs, and their shell count.

    Two shells are equivalent if an inversion, or a mirror or twofold axis along the coordinates,
    exchanges them. Each orbital then has equal or opposite coefficients for the two, so in terms
    of their sums and differences half the coefficients vanish. A false match costs only time.

    A shell is given as its l and its coefficients, (functions, orbitals).
    """
    paired: list[int] = []
    single: list[int] = []
    sizes = [abs(coefficients) for _, coefficients in shells]
    totals = [float(size.sum()) for size in sizes]
    for k, total in enumerate(totals):
        for other in single:
            if (
                abs(totals[other] - total) < _MATCH * total
                and (shells[other][0], len(sizes[other])) == (shells[k][0], len(sizes[k]))
                and abs(sizes[other] - sizes[k]).sum() < _MATCH * total
            ):
                single.remove(other)
                paired += [other, k]
                break
        else:
            single.append(k)
    return paired + single, len(paired)


def symmetry_adapt(shells: list[Floats], paired_shells: int) -> list[Floats]:
    """The shells' coefficients, in sums and differences for the first `paired_shells`."""
    pairs = zip(shells[:paired_shells:2], shells[1:paired_shells:2], strict=True)
    blocks = [(f + sign * g) / 2 for f, g in pairs for sign in (1, -1)] + shells[paired_shells:]
    return [_without_noise(block) for block in blocks]


def _without_noise(coefficients: Floats) -> Floats:
    return np.where(abs(coefficients) > NEGLIGIBLE, coefficients, 0.0)


def eliminate(coefficients: Floats, cusps: Floats) -> tuple[Floats, Floats]:
    """Add orbitals to one another until each has a function to itself, by Gauss-Jordan elimination.

    A determinant of them all keeps its value. Gives the new coefficients and `cusps`, whose last
    axes are the orbitals.
    """
    functions, count = coefficients.shape
    both = np.vstack([coefficients, *cusps])
    left = np.ones(count, dtype=bool)
    while (sizes := abs(both[:functions]) * left).any():
        row, j = np.unravel_index(sizes.argmax(), sizes.shape)
        factors = both[row] / both[row, j]
        factors[j] = 0.0
        left[j] = False
        factors[abs(factors) < _MATCH] = 0.0  # noise, which must not mix two symmetries
        both -= np.outer(both[:, j], factors)
        both[row, factors != 0] = 0.0
    return _without_noise(both[:functions]), both[functions:].reshape(cusps.shape)


def group_orbitals(pattern: NDArray[np.bool_], size: int) -> list[list[int]]:
    """Blocks of up to `size` orbitals with nearly the same functions, so that zeros cost nothing.

    Each block is followed by the one most like it, which finds its functions in the cache.
    """
    left = np.argsort(-pattern.sum(axis=0), kind="stable").tolist()
    groups = []
    while left:
        leader = pattern[:, left[0], None]
        misfit = (pattern[:, left] != leader).sum(axis=0)
        closest = np.argsort(misfit, kind="stable")
        groups.append([left[k] for k in closest[:size] if misfit[k] <= leader.sum() / 3])
        left = [left[k] for k in closest if left[k] not in groups[-1]]
    return groups
