"""Many determinants by the table method.

With T = A^-1 Phi for each spin, D = det A_up det A_down chi, and chi is a sum of products of minors
of T. The minors come from Laplace's expansion, and Y = d ln chi / dT from running it backwards,
which needs no inverse of a minor and so is safe where one vanishes. The kernels here serve lanes
and dual numbers alike.
"""

import math
from typing import Annotated, Any, Generic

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
    Vector,
    VectorList,
    kernel,
    method,
    zero_of,
    zeros,
)
from pyqmc_mpi.wavefunction.determinants.single import (
    Determinant,
    Spin,
    fill_trial,
    locate,
    logarithm_of,
    present_jet,
    replace_row,
    scale_own_column,
    spin_of,
)
from pyqmc_mpi.wavefunction.expansion import Expansion


class SourceReaders(Bundle):
    """See Readers."""

    first: IntList
    terms: Annotated[IntTable, 2]
    signs: FloatList


class Strings(Bundle, Generic[Scalar]):
    """The minors of one spin. See MinorPlan and SpinPlan."""

    holes: IntList
    first_steps: IntList
    steps: Annotated[IntTable, 2]
    readers: SourceReaders
    first_pairs: IntList
    partners: IntList
    coefficients: FloatList  # of the determinants, in the order of `partners`, with their parities
    t: TableOf[Scalar]  # (n, m - n)
    y: TableOf[Scalar]
    t_elements: ListOf[Scalar]  # the same two, row by row
    y_elements: ListOf[Scalar]
    minors: ListOf[Scalar]
    adjoints: ListOf[Scalar]  # d chi / d minor. If no minor reads it, that is the other spin's part
    other_spin: ListOf[Scalar]  # that part, for the sources


class LaneStrings(Strings[Lanes]):
    pass


class DualStrings(Strings[Dual]):
    pass


def string_fields(element: Any, expansion: Expansion, spin: int) -> dict[str, Any]:
    up, down = plans = expansion.space.plans
    plan = plans[spin]
    minors = plan.minors
    t, y = (zeros(element, math.prod(minors.shape)) for _ in range(2))
    return {
        "holes": minors.holes,
        "first_steps": minors.first_steps,
        "steps": minors.steps,
        "readers": SourceReaders(**minors.readers._asdict()),
        "first_pairs": plan.first_pairs,
        "partners": plan.partners,
        "coefficients": (expansion.coefficients * up.parity * down.parity)[plan.order],
        "t": t.reshape(minors.shape + t.shape[1:]),
        "y": y.reshape(minors.shape + y.shape[1:]),
        "t_elements": t,
        "y_elements": y,
        "minors": zeros(element, minors.count),
        "adjoints": zeros(element, minors.count),
        "other_spin": zeros(element, minors.sources),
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
    for k in range(len(strings.adjoints)):
        strings.adjoints[k] = _sum_pairs(strings, k, other.minors)
    for k in range(len(strings.other_spin)):
        strings.other_spin[k] = strings.adjoints[k]


@kernel
def _sum_pairs(strings: Strings[Scalar], k: int, minors: ListOf[Scalar]) -> Scalar:
    """Minor k's coefficients times their partners, in two sums that do not wait for each other."""
    partners = strings.partners
    coefficients = strings.coefficients
    first = strings.first_pairs[k]
    end = strings.first_pairs[k + 1]
    even = zero_of(minors)
    odd = zero_of(minors)
    for pair in range(first, end - 1, 2):
        even += coefficients[pair] * minors[partners[pair]]
        odd += coefficients[pair + 1] * minors[partners[pair + 1]]
    if (end - first) % 2:
        even += coefficients[end - 1] * minors[partners[end - 1]]
    return even + odd


@kernel
def differentiate(strings: Strings[Scalar]) -> Scalar:
    """Fill Y, and give chi. Of the minors, this reads only the sources.

    chi is proportional to the empty minor, which is 1, so it is that minor's adjoint.
    """
    adjoints = strings.adjoints
    y = strings.y_elements
    for element in range(len(y)):
        y[element] = 0.0
    for k in range(len(strings.other_spin) - 1, -1, -1):
        adjoints[k] = strings.other_spin[k] + _through_readers(strings, k)
    scale = 1.0 / adjoints[0]
    for element in range(len(y)):
        y[element] *= scale
    return adjoints[0]


@kernel
def _through_readers(strings: Strings[Scalar], source: int) -> Scalar:
    """What the minors that read `source` give to its adjoint. Their terms of chi Y are added too.

    One pass serves both, since fetching the readers' adjoints from the cache is what takes time.
    """
    readers = strings.readers
    minor = strings.minors[source]
    total = zero_of(strings.minors)
    for term in range(readers.first[source], readers.first[source + 1]):
        adjoint = readers.signs[term] * strings.adjoints[readers.terms[term, 0]]
        element = readers.terms[term, 1]
        total += adjoint * strings.t_elements[element]
        strings.y_elements[element] += adjoint * minor
    return total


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
            sum_other_spin(self.strings[s], self.strings[1 - s])
            self.fill_gammas(s, 0, len(self.spins[s].gamma))

    @method
    def fill_gammas(self, s: int, first: int, end: int) -> None:
        """Those of spin s from electron `first` to before `end`."""
        spin = self.spins[s]
        self.chi[0] = differentiate(self.strings[s])
        for e in range(first, end):
            fill_gamma(spin.gamma[e], spin.inverse[e], self.strings[s])

    @method
    def hand_over(self) -> None:
        """Give the down electrons their part of chi, after up electrons have moved."""
        up = self.strings[0]
        expand_minors(up, len(up.other_spin), len(up.minors))
        sum_other_spin(self.strings[1], up)

    @method
    def begin_move(self, e: int, drift: Vector) -> Vector:
        if e == self.spins[1].first:
            self.hand_over()
        row = locate(self, e)[1]
        self.fill_gammas(spin_of(self, e), row, row + 1)
        return drift + present_jet(self, e).gradient

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        spin, row = locate(self, e)
        _update(spin, self.strings[spin_of(self, e)], row, accepted)

    @method
    def displace(self, e: int, point: Vector, moved: Mask) -> None:
        s = spin_of(self, e)
        spin, row = fill_trial(self, e, point)
        scale_own_column(spin, row, moved, _update(spin, self.strings[s], row, moved))
        self.fill_gammas(s, row, len(spin.gamma))
        if s == 0:
            self.hand_over()
            self.fill_gammas(1, 0, len(self.spins[1].gamma))

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        return logarithm_of(self, self.chi[0])


@kernel
def _update(spin: Spin, strings: LaneStrings, e: int, accepted: Mask) -> Lanes:
    """T += A^-1[:, e] (phi_virtual - phi_occupied T) det A / det A'. Gives that ratio, or 0."""
    t = strings.t
    n = len(t)
    scale = replace_row(spin, e, accepted)
    for a in range(len(spin.trial) - n):
        change = spin.trial[n + a].value
        for i in range(n):
            change -= spin.trial[i].value * t[i, a]
        change *= scale
        for i in range(n):
            t[i, a] += spin.inverse[e, i] * change
    expand_minors(strings, 0, len(strings.other_spin))
    return scale


def many_determinants(
    expansion: Expansion, positions: VectorList, spins: list[Spin]
) -> ManyDeterminants:
    strings = [LaneStrings(**string_fields(Lanes, expansion, s)) for s in range(2)]
    return ManyDeterminants(positions=positions, spins=spins, strings=strings, chi=zeros(Lanes, 1))
