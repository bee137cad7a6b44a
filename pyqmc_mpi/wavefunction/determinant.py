"""One Slater determinant for each spin, with Sherman-Morrison updates."""

from pyqmc_mpi.simd import (
    Bundle,
    Jet,
    JetList,
    JetTable,
    LaneList,
    Lanes,
    LaneTable,
    Mask,
    kernel,
    log,
    maximum,
    method,
    splat,
    where,
    zero_of,
    zeros,
)
from pyqmc_mpi.wavefunction.inversion import invert
from pyqmc_mpi.wavefunction.orbitals import Orbitals


class Spin(Bundle):
    """The n electrons of one spin and their m orbitals, the first n of which form the matrix A."""

    first: int  # the place of its first electron among all
    orbitals: Orbitals
    table: JetTable  # (n, m): orbital j at electron e
    trial: JetList  # (m,): the orbitals at a proposed position
    inverse: LaneTable  # (n, n): [e, j] holds (A^-1)_je
    gamma: LaneTable  # (n, m): d ln D / d table[e, j]; for one determinant, `inverse` itself
    pivots: LaneList
    scratch: LaneList


def new_spin(first: int, electrons: int, orbitals: Orbitals, one_determinant: bool) -> Spin:
    size = len(orbitals.scratch)
    inverse = zeros(Lanes, electrons, electrons)
    return Spin(
        first=first,
        orbitals=orbitals,
        table=zeros(Jet, electrons, size),
        trial=zeros(Jet, size),
        inverse=inverse,
        gamma=inverse if one_determinant else zeros(Lanes, electrons, size),
        pivots=zeros(Lanes, electrons),
        scratch=zeros(Lanes, electrons),
    )


class Determinant(Bundle):
    """D = det A_up det A_down.

    A sweep takes the electrons in order, with `prepare` and `accept` for each, and ends with
    `refresh`. Only the columns of the inverse that the sweep has yet to use are updated, which
    pays for inverting afresh at its end: no rounding error outlives a sweep.
    """

    spins: list[Spin]

    @method
    def refresh(self) -> None:
        """Make `gamma` right for all electrons, from the tables alone."""
        self.invert_matrices()

    @method
    def invert_matrices(self) -> None:
        for s in range(2):
            spin = self.spins[s]
            for e in range(len(spin.inverse)):
                for j in range(len(spin.inverse)):
                    spin.inverse[j, e] = spin.table[e, j].value
            invert(spin.inverse, spin.pivots, spin.scratch)

    @method
    def prepare(self, s: int, e: int) -> None:
        """Make row e of `gamma` right for electron e of spin s, whose turn it is."""

    @method
    def accept(self, s: int, e: int, accepted: Mask) -> None:
        """Put `trial` in electron e's place, in the lanes `accepted`."""
        replace_row(self.spins[s], e, accepted)

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        """The sign of D and ln |D|, after `refresh`."""
        return logarithm_of(self, splat(1.0))


@kernel
def contract(weights: LaneList, row: JetList) -> Jet:
    """sum_j weights[j] row[j]. With a row of gamma: D'/D, grad D'/D and lap D'/D."""
    total = zero_of(row)
    for j in range(len(weights)):
        total += weights[j] * row[j]
    return total


@kernel
def replace_row(spin: Spin, e: int, accepted: Mask) -> Lanes:
    """Update the table and the inverse's later columns. Gives det A / det A', or 0 if rejected."""
    n = len(spin.inverse)
    column = spin.inverse[e]
    scale = where(accepted, 1.0 / contract(column, spin.trial).value, 0.0)
    for later in range(e + 1, n):  # apart from their use, these long sums overlap
        spin.scratch[later] = contract(spin.inverse[later], spin.trial).value * scale
    for later in range(e + 1, n):
        other = spin.inverse[later]
        factor = spin.scratch[later]
        for j in range(n):
            other[j] -= factor * column[j]
    row = spin.table[e]
    for j in range(len(row)):
        row[j] = where(accepted, spin.trial[j], row[j])
    return scale


@kernel
def logarithm_of(determinant: Determinant, factor: Lanes) -> tuple[Lanes, Lanes]:
    """The sign and logarithm of `factor` det A_up det A_down."""
    sign = where(factor < 0.0, -1.0, 1.0)
    total = log(maximum(abs(factor), 1e-290))
    for s in range(2):
        pivots = determinant.spins[s].pivots
        for k in range(len(pivots)):
            sign = where(pivots[k] < 0.0, -sign, sign)
            total += log(maximum(abs(pivots[k]), 1e-290))
    return sign, total
