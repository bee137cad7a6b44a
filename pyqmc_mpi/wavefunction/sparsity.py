"""Changes that put zeros among the orbitals' coefficients, for their products to skip."""

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.system import Floats

NEGLIGIBLE = 1e-11  # a smaller coefficient is rounding noise where symmetry has a zero
_MATCH = 1e-7
_TAIL_WEIGHT = 3e-7  # of an orbital's squared norm; it costs about 1e-6 hartree per electron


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


def eliminate(coefficients: Floats) -> tuple[Floats, Floats]:
    """Add orbitals to one another until each has a function to itself, by Gauss-Jordan elimination.

    A determinant of them all keeps its value. Gives the new coefficients, and the matrix that turns
    the old orbitals into the new. In a large molecule the new ones are localised.
    """
    functions, count = coefficients.shape
    both = np.vstack([coefficients, np.eye(count)])
    left = np.ones(count, dtype=bool)
    while (sizes := abs(both[:functions]) * left).any():
        row, j = np.unravel_index(sizes.argmax(), sizes.shape)
        factors = both[row] / both[row, j]
        factors[j] = 0.0
        left[j] = False
        factors[abs(factors) < _MATCH] = 0.0  # noise, which must not mix two symmetries
        both -= np.outer(both[:, j], factors)
        both[row, factors != 0] = 0.0
    return _without_noise(both[:functions]), both[functions:]


def without_tails(coefficients: Floats, function_norms: Floats, orbital_norms: Floats) -> Floats:
    """Drop each orbital's smallest terms, as long as their squares sum to under _TAIL_WEIGHT."""
    sizes = np.where(coefficients != 0, function_norms[:, None], 0.0) * coefficients / orbital_norms
    order = np.argsort(sizes**2, axis=0, kind="stable")
    running = np.cumsum(np.take_along_axis(sizes**2, order, axis=0), axis=0)
    kept = np.empty(sizes.shape, dtype=bool)
    np.put_along_axis(kept, order, running > _TAIL_WEIGHT, axis=0)
    return np.where(kept, coefficients, 0.0)


def group_orbitals(pattern: NDArray[np.bool_], size: int, reading: float) -> list[list[int]]:
    """Blocks of up to `size` orbitals with similar functions, for `pattern` (functions, orbitals).

    A block costs its functions times (its orbitals + `reading`), which is the cost of fetching a
    function in units of one product. An orbital joins while that lowers the cost per coefficient.
    Each block is followed by the one most like it, which finds its functions in the cache.
    """
    counts = pattern.sum(axis=0)
    left = np.argsort(-counts, kind="stable")
    groups = []
    while len(left):
        members = [int(left[0])]
        functions = pattern[:, left[0]]
        left = left[1:]
        while len(left):
            unions = (pattern[:, left] | functions[:, None]).sum(axis=0)
            coefficients = max(counts[members].sum(), 1)
            joint_costs = unions * (len(members) + 1 + reading) / (coefficients + counts[left])
            left = left[np.argsort(joint_costs, kind="stable")]
            own_cost = functions.sum() * (len(members) + reading) / coefficients
            if len(members) == size or joint_costs.min() > own_cost:
                break
            members.append(int(left[0]))
            functions = functions | pattern[:, left[0]]
            left = left[1:]
        groups.append(members)
    return groups
