"""A variational space of whole configurations, so that its states can have a pure spin."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import comb

from pyqmc_mpi.ci.csf import reordering_signs, spin_functions
from pyqmc_mpi.ci.selected.bits import Words, to_words
from pyqmc_mpi.system import Integers

Configurations = NDArray[np.int8]
"""(configurations, orbitals): the electrons in each spatial orbital."""

# Of one configuration: 14 open shells in a singlet. The spin functions of more take gigabytes.
MOST_SPIN_PRODUCTS = 3432


@dataclass(frozen=True, eq=False)
class Space:
    """Determinants, and the orthonormal CSFs `couplings` (determinants, CSFs) of spin S = M."""

    determinants: Words
    couplings: sparse.csr_array

    def __add__(self, other: "Space") -> "Space":
        """The determinants and CSFs of `other` come last."""
        couplings = sparse.block_diag([self.couplings, other.couplings], format="csr")
        return Space(np.concatenate([self.determinants, other.determinants]), couplings)


class Sector:
    """The functions with `spin` more up than down electrons, and with S = M."""

    def __init__(self, spin: int) -> None:
        self.spin = spin

    def space(self, candidates: Configurations, room: float) -> tuple[Space | None, bool]:
        """That of the first candidates, within `room` determinants. Also says if all had room."""
        candidates = candidates[determinant_counts(candidates, self.spin) <= MOST_SPIN_PRODUCTS]
        fits = determinant_counts(candidates, self.spin).cumsum() <= room
        return space_of(candidates[fits], self.spin) if fits.any() else None, bool(fits.all())


def determinant_counts(configurations: Configurations, spin: int) -> Integers:
    """(configurations,): the ways to give the open shells `spin` more up than down electrons."""
    open_shells = (configurations == 1).sum(axis=1)
    ways = comb(open_shells, (open_shells - spin) // 2)
    return np.asarray(np.minimum(ways, 2**31).round(), dtype=np.int64)


def space_of(configurations: Configurations, spin: int) -> Space:
    open_shells = (configurations == 1).sum(axis=1)
    first, *others = (
        _coupled(configurations[open_shells == count], int(count), spin)
        for count in np.unique(open_shells)
    )
    return sum(others, first)


def _coupled(configurations: Configurations, open_shells: int, spin: int) -> Space:
    """The space of configurations that all have the same number of open shells."""
    products, functions = spin_functions((open_shells + spin) // 2, (open_shells - spin) // 2)
    repeated = np.repeat(configurations, len(products), axis=0)
    is_up = np.tile(products.ravel(), len(configurations))
    up = repeated == 2
    down = up.copy()
    up[repeated == 1] = is_up
    down[repeated == 1] = ~is_up
    blocks = sparse.kron(sparse.identity(len(configurations)), functions.T, format="csr")
    couplings = sparse.csr_array(blocks.multiply(reordering_signs(up, down)[:, None]))
    return Space(to_words(up, down), couplings)
