"""Many determinants by the table method.

With T = A^-1 Phi for each spin, D = det A_up det A_down chi, and chi is a sum of products of minors
of T. The minors come from Laplace's expansion, and Y = d ln chi / dT from running it backwards,
which needs no inverse of a minor and so is safe where one vanishes. The kernels here serve lanes
and dual numbers alike.
"""

from typing import Any, Generic

import numpy as np

from pyqmc_mpi.simd import (
    Bundle,
    FloatList,
    IntList,
    IntTable,
    LaneList,
    Lanes,
    ListOf,
    Mask,
    Scalar,
    TableOf,
    kernel,
    method,
    zero_of,
    zeros,
)
from pyqmc_mpi.wavefunction.determinant import Determinant, Spin, logarithm_of, replace_row
from pyqmc_mpi.wavefunction.excitations import MinorPlan, plan_minors
from pyqmc_mpi.wavefunction.expansion import Expansion


class Strings(Bundle, Generic[Scalar]):
    """The minors of one spin. See MinorPlan."""

    steps: IntTable
    signs: FloatList
    minor: IntList
    t: TableOf[Scalar]  # (n, m - n)
    y: TableOf[Scalar]
    minors: ListOf[Scalar]
    other_spin: ListOf[Scalar]  # d chi / d minor, at fixed other minors: the other spin's part
    adjoints: ListOf[Scalar]


class LaneStrings(Strings[Lanes]):
    pass


def string_fields(element: Any, plan: MinorPlan, electrons: int) -> dict[str, Any]:
    shape = electrons, len(plan.orbitals) - electrons
    tables = {name: zeros(element, *shape) for name in ("t", "y")}
    lists = {name: zeros(element, plan.count) for name in ("minors", "other_spin", "adjoints")}
    return {"steps": plan.steps, "signs": plan.signs, "minor": plan.minor, **tables, **lists}


@kernel
def expand_minors(strings: Strings[Scalar]) -> None:
    minors = strings.minors
    steps = strings.steps
    for k in range(len(minors)):
        minors[k] = zero_of(minors)
    minors[0] = 1.0
    for k in range(len(steps)):
        element = strings.signs[k] * strings.t[steps[k, 2], steps[k, 3]]
        minors[steps[k, 0]] += element * minors[steps[k, 1]]


@kernel
def sum_other_spin(
    strings: Strings[Scalar], other: Strings[Scalar], coefficients: FloatList
) -> None:
    for k in range(len(strings.other_spin)):
        strings.other_spin[k] = zero_of(strings.other_spin)
    for k in range(len(coefficients)):
        strings.other_spin[strings.minor[k]] += coefficients[k] * other.minors[other.minor[k]]


@kernel
def differentiate(strings: Strings[Scalar]) -> Scalar:
    """Fill Y, and give chi."""
    adjoints = strings.adjoints
    steps = strings.steps
    y = strings.y
    chi = zero_of(adjoints)
    for k in range(len(adjoints)):
        chi += strings.other_spin[k] * strings.minors[k]
    scale = 1.0 / chi
    for k in range(len(adjoints)):
        adjoints[k] = strings.other_spin[k] * scale
    for i in range(len(y)):
        for a in range(len(y[i])):
            y[i, a] = zero_of(y)
    for k in range(len(steps) - 1, -1, -1):
        share = strings.signs[k] * adjoints[steps[k, 0]]
        adjoints[steps[k, 1]] += share * strings.t[steps[k, 2], steps[k, 3]]
        y[steps[k, 2], steps[k, 3]] += share * strings.minors[steps[k, 1]]
    return chi


@kernel
def fill_gamma(gamma: ListOf[Scalar], column: ListOf[Scalar], strings: Strings[Scalar]) -> None:
    """One electron's d ln D / d Phi from its `column` of A^-1: (column - T Y column, Y column)."""
    n = len(column)
    for i in range(n):
        gamma[i] = column[i]
    for a in range(len(gamma) - n):
        virtual = zero_of(gamma)
        for i in range(n):
            virtual += strings.y[i, a] * column[i]
        gamma[n + a] = virtual
        for i in range(n):
            gamma[i] -= strings.t[i, a] * virtual


class ManyDeterminants(Determinant):
    strings: list[LaneStrings]
    coefficients: FloatList  # with the parities in them
    chi: LaneList

    @method
    def refresh(self) -> None:
        self.invert_matrices()
        for s in range(2):
            spin = self.spins[s]
            t = self.strings[s].t
            for i in range(len(t)):
                for a in range(len(t[i])):
                    total = zero_of(t)
                    for e in range(len(t)):
                        total += spin.inverse[e, i] * spin.table[e, len(t) + a].value
                    t[i, a] = total
            expand_minors(self.strings[s])
        for s in range(2):
            spin = self.spins[s]
            sum_other_spin(self.strings[s], self.strings[1 - s], self.coefficients)
            self.chi[0] = differentiate(self.strings[s])
            for e in range(len(spin.gamma)):
                fill_gamma(spin.gamma[e], spin.inverse[e], self.strings[s])

    @method
    def prepare(self, s: int, e: int) -> None:
        if s == 1 and e == 0:
            sum_other_spin(self.strings[1], self.strings[0], self.coefficients)
        differentiate(self.strings[s])
        fill_gamma(self.spins[s].gamma[e], self.spins[s].inverse[e], self.strings[s])

    @method
    def accept(self, s: int, e: int, accepted: Mask) -> None:
        """T += A^-1[:, e] (phi_virtual - phi_occupied T) det A / det A'."""
        spin = self.spins[s]
        t = self.strings[s].t
        n = len(t)
        scale = replace_row(spin, e, accepted)
        for a in range(len(spin.trial) - n):
            change = spin.trial[n + a].value
            for i in range(n):
                change -= spin.trial[i].value * t[i, a]
            change *= scale
            for i in range(n):
                t[i, a] += spin.inverse[e, i] * change
        expand_minors(self.strings[s])

    @method
    def displace(self, s: int, e: int, moved: Mask) -> None:
        replace_row(self.spins[s], e, moved)
        self.refresh()

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        return logarithm_of(self, self.chi[0])


def many_determinants(expansion: Expansion, spins: list[Spin]) -> ManyDeterminants:
    up, down = plans = [plan_minors(expansion.occupations(s)) for s in range(2)]
    counts = [len(spin.inverse) for spin in spins]
    return ManyDeterminants(
        spins=spins,
        strings=[
            LaneStrings(**string_fields(Lanes, *pair)) for pair in zip(plans, counts, strict=True)
        ],
        coefficients=np.asarray(expansion.coefficients * up.parity * down.parity),
        chi=zeros(Lanes, 1),
    )
