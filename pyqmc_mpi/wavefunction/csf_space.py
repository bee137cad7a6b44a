"""The determinants of an expansion and the CSFs that they form, which no optimisation changes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.excitations import SpinPlan, plan_spins


@dataclass(frozen=True, eq=False)
class CsfSpace:
    """CSF j is the sum of coupling[t] D_determinant[t] over the terms t that have csf[t] = j.

    up_strings, down_strings    (strings, electrons of that spin): the distinct lists of occupied
                                orbitals, each ascending
    pairs                       (determinants, 2): the up and the down string of each distinct
                                determinant. Determinant 0 began with the largest coefficient.
    csf, determinant, coupling  (terms,). One determinant may be in several CSFs.
    """

    up_strings: Integers
    down_strings: Integers
    pairs: Integers
    csf: Integers
    determinant: Integers
    coupling: Floats

    def __len__(self) -> int:
        return len(self.pairs)

    def strings(self, spin: int) -> Integers:
        return self.down_strings if spin else self.up_strings

    def occupations(self, spin: int) -> Integers:
        """(determinants, electrons of that spin)."""
        return self.strings(spin)[self.pairs[:, spin]]

    def leading(self, spin: int) -> Integers:
        """The orbitals of determinant 0."""
        return np.asarray(self.strings(spin)[self.pairs[0, spin]])

    def orbitals_in_use(self, spin: int) -> Integers:
        """Those of determinant 0, and then all others that this spin ever occupies."""
        leading = self.leading(spin)
        return np.concatenate([leading, np.setdiff1d(self.strings(spin), leading)])

    @cached_property
    def plans(self) -> list[SpinPlan]:
        """For each spin. Every function that an optimisation tries shares them."""
        orbitals = [self.orbitals_in_use(spin) for spin in range(2)]
        return plan_spins([self.up_strings, self.down_strings], orbitals, self.pairs)


def listed_space(up: Integers, down: Integers, csf: Integers, coupling: Floats) -> CsfSpace:
    """From a list of terms, each with the orbitals (terms, electrons) of its determinant."""
    up_strings, up_places = distinct_rows(up)
    down_strings, down_places = distinct_rows(down)
    pairs, determinant = distinct_rows(np.column_stack([up_places, down_places]))
    return CsfSpace(up_strings, down_strings, pairs, csf, determinant, coupling)


def distinct_rows(rows: Integers) -> tuple[Integers, Integers]:
    """The distinct rows in the order in which they first occur, and each row's place among them."""
    if rows.shape[1] == 0:
        return rows[:1], np.zeros(len(rows), dtype=np.int64)
    packed = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    _, first, labels = np.unique(packed, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return rows[first[order]], np.argsort(order)[labels]
