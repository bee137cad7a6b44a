"""Lists of determinants, before they are grouped into CSFs."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from pyqmc_mpi.system import Flags, Floats, Integers

LARGEST_CI = 3_000_000


@dataclass(frozen=True, eq=False)
class Determinants:
    """sum_k coefficients[k] det_up(k) det_down(k), each with its orbitals in ascending order.

    `up` and `down` are (determinants, orbitals), true where an orbital is occupied.
    """

    up: Flags
    down: Flags
    coefficients: Floats

    def electrons_by_shell(self, shell_of: Integers) -> NDArray[np.uint8]:
        """(determinants, shells), for orbitals that come shell after shell."""
        starts = np.unique(shell_of[: self.up.shape[1]], return_index=True)[1]
        return np.add.reduceat(self.up.astype(np.uint8) + self.down, starts, 1, np.uint8)


def one_determinant(up: Flags, down: Flags) -> Determinants:
    return Determinants(up[None], down[None], np.ones(1))


def lowest_determinant(up: int, down: int) -> Determinants:
    """The determinant that fills the first orbitals."""
    index = np.arange(max(up, down))
    return one_determinant(index < up, index < down)


def from_ci_matrix(ci: Floats, core: int, active: int, electrons: tuple[int, int]) -> Determinants:
    """PySCF's CI coefficients (up strings, down strings), after `core` doubly occupied orbitals.

    Its determinants also have all up electrons before all down ones. The order within a string,
    and the place of the core, change only the overall sign.
    """
    up, down = (_strings(core, active, count) for count in electrons)
    matrix = ci.reshape(len(up), len(down))
    rows, columns = np.nonzero(np.abs(matrix) > 1e-12)
    return Determinants(up[rows], down[columns], matrix[rows, columns])


def _strings(core: int, active: int, electrons: int) -> Flags:
    """Every occupation of the active orbitals, in the order of their values as binary numbers."""
    choices = sorted(combinations(range(core, core + active), electrons), key=lambda c: c[::-1])
    strings = np.zeros((len(choices), core + active), dtype=bool)
    strings[:, :core] = True
    np.put_along_axis(strings, np.array(choices, dtype=np.int64), True, axis=1)
    return strings
