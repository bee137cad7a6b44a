"""Many determinants by the table method.

With T = A^-1 Phi for each spin, D = det A_up det A_down chi, and chi is a sum of products of minors
of T. The minors come from Laplace's expansion, and Y = d ln chi / dT from running it backwards,
which needs no inverse of a minor and so is safe where one vanishes. The kernels here serve lanes
and dual numbers alike.
"""

from typing import Any, Generic

from pyqmc_mpi.simd import (
    Bundle,
    Dual,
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
from pyqmc_mpi.wavefunction.expansion import Expansion


class Strings(Bundle, Generic[Scalar]):
    """The minors of one spin. See MinorPlan and SpinPlan."""

    holes: IntList
    first_steps: IntList
    steps: IntTable
    first_pairs: IntList
    partners: IntList
    coefficients: FloatList  # of the determinants, in the order of `partners`, with their parities
    t: TableOf[Scalar]  # (n, m - n)
    y: TableOf[Scalar]
    minors: ListOf[Scalar]
    other_spin: ListOf[Scalar]  # d chi / d minor, at fixed other minors: the other spin's part
    adjoints: ListOf[Scalar]  # of the sources alone


class LaneStrings(Strings[Lanes]):
    pass


class DualStrings(Strings[Dual]):
    pass


def string_fields(element: Any, expansion: Expansion, spin: int) -> dict[str, Any]:
    up, down = plans = expansion.space.plans
    plan = plans[spin]
    minors = plan.minors
    electrons = expansion.space.strings(spin).shape[1]
    shape = electrons, len(minors.orbitals) - electrons
    return {
        "holes": minors.holes,
        "first_steps": minors.first_steps,
        "steps": minors.steps,
        "first_pairs": plan.first_pairs,
        "partners": plan.partners,
        "coefficients": (expansion.coefficients * up.parity * down.parity)[plan.order],
        "t": zeros(element, *shape),
        "y": zeros(element, *shape),
        "minors": zeros(element, minors.count),
        "other_spin": zeros(element, minors.count),
        "adjoints": zeros(element, minors.sources),
    }


@kernel
def expand_minors(strings: Strings[Scalar], first: int, end: int) -> None:
    """Fill the minors from `first` to before `end`. All earlier ones must be right."""
    minors = strings.minors
    steps = strings.steps
    minors[0] = 1.0
    for k in range(max(first, 1), end):
        row = strings.t[strings.holes[k]]
        total = zero_of(minors)
        for step in range(strings.first_steps[k + 1] - 1, strings.first_steps[k] - 1, -1):
            total = row[steps[step, 1]] * minors[steps[step, 0]] - total
        minors[k] = total


@kernel
def sum_other_spin(strings: Strings[Scalar], other: Strings[Scalar]) -> None:
    minors = other.minors
    partners = strings.partners
    coefficients = strings.coefficients
    for k in range(len(strings.other_spin)):
        total = zero_of(minors)
        for pair in range(strings.first_pairs[k], strings.first_pairs[k + 1]):
            total += coefficients[pair] * minors[partners[pair]]
        strings.other_spin[k] = total


@kernel
def differentiate(strings: Strings[Scalar]) -> Scalar:
    """Fill Y, and give chi. Of the minors, this reads only the sources.

    chi is proportional to the empty minor, which is 1, so it is that minor's adjoint.
    """
    adjoints = strings.adjoints
    y = strings.y
    for k in range(len(adjoints)):
        adjoints[k] = strings.other_spin[k]
    for i in range(len(y)):
        for a in range(len(y[i])):
            y[i, a] = zero_of(y)
    for k in range(len(adjoints), len(strings.minors)):
        _pass_back(strings, k, strings.other_spin[k])
    for k in range(len(adjoints) - 1, 0, -1):
        _pass_back(strings, k, adjoints[k])
    scale = 1.0 / adjoints[0]
    for i in range(len(y)):
        for a in range(len(y[i])):
            y[i, a] *= scale
    return adjoints[0]


@kernel
def _pass_back(strings: Strings[Scalar], k: int, adjoint: Scalar) -> None:
    """Hand minor k's `adjoint`, d chi / d minor, on to its sources and its elements of T."""
    t = strings.t[strings.holes[k]]
    y = strings.y[strings.holes[k]]
    for step in range(strings.first_steps[k], strings.first_steps[k + 1]):
        source = strings.steps[step, 0]
        particle = strings.steps[step, 1]
        strings.adjoints[source] += adjoint * t[particle]
        y[particle] += adjoint * strings.minors[source]
        adjoint = -adjoint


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
    """While a spin's electrons move, only its sources are kept up to date."""

    strings: list[LaneStrings]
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
            expand_minors(self.strings[s], 0, len(self.strings[s].minors))
        for s in range(2):
            spin = self.spins[s]
            sum_other_spin(self.strings[s], self.strings[1 - s])
            self.chi[0] = differentiate(self.strings[s])
            for e in range(len(spin.gamma)):
                fill_gamma(spin.gamma[e], spin.inverse[e], self.strings[s])

    @method
    def prepare(self, s: int, e: int) -> None:
        if s == 1 and e == 0:
            up = self.strings[0]
            expand_minors(up, len(up.adjoints), len(up.minors))
            sum_other_spin(self.strings[1], up)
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
        expand_minors(self.strings[s], 0, len(self.strings[s].adjoints))

    @method
    def displace(self, s: int, e: int, moved: Mask) -> None:
        replace_row(self.spins[s], e, moved)
        self.refresh()

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        return logarithm_of(self, self.chi[0])


def many_determinants(expansion: Expansion, spins: list[Spin]) -> ManyDeterminants:
    strings = [LaneStrings(**string_fields(Lanes, expansion, s)) for s in range(2)]
    return ManyDeterminants(spins=spins, strings=strings, chi=zeros(Lanes, 1))
