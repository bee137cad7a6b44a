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
    Vector,
    kernel,
    lane_registers,
    log,
    maximum,
    method,
    splat,
    where,
    zero_of,
    zeros,
)
from pyqmc_mpi.wavefunction.antisymmetric import Antisymmetric
from pyqmc_mpi.wavefunction.determinants.blocked_inversion import Inversion, new_inversion
from pyqmc_mpi.wavefunction.orbitals import OrbitalKernel

_TOGETHER = 4  # columns that are updated side by side, so that their long sums overlap
_COPY_ROWS = 8


class Spin(Bundle):
    """The n electrons of one spin and their m orbitals, the first n of which form the matrix A."""

    first: int  # the place of its first electron among all
    orbitals: OrbitalKernel
    table: JetTable  # (n, m): orbital j at electron e
    trial: JetList  # (m,): the orbitals at a proposed position
    inverse: LaneTable  # (n, n): [e, j] holds (A^-1)_je
    gamma: LaneTable  # (n, m): d ln D / d table[e, j]; for one determinant, `inverse` itself
    inversion: Inversion  # of `inverse`
    trial_values: LaneList  # (n,): those of `trial`, packed closely


def new_spin(first: int, electrons: int, orbitals: OrbitalKernel, one_determinant: bool) -> Spin:
    size = len(orbitals.scratch)
    inverse = zeros(Lanes, electrons, electrons)
    return Spin(
        first=first,
        orbitals=orbitals,
        table=zeros(Jet, electrons, size),
        trial=zeros(Jet, size),
        inverse=inverse,
        gamma=inverse if one_determinant else zeros(Lanes, electrons, size),
        inversion=new_inversion(inverse),
        trial_values=zeros(Lanes, electrons),
    )


class Determinant(Antisymmetric):
    """D = det A_up det A_down.

    Only the columns of the inverse that a sweep has yet to use are updated, which pays for
    inverting afresh at its end: no rounding error outlives a sweep.
    """

    spins: list[Spin]

    @method
    def place(self, e: int) -> None:
        spin, row = locate(self, e)
        spin.orbitals.evaluate(self.positions[e], spin.table[row])

    @method
    def refresh(self) -> None:
        self.invert_matrices()

    @method
    def invert_matrices(self) -> None:
        for s in range(2):
            _copy_transposed(self.spins[s])
            self.spins[s].inversion.run()

    @method
    def begin_move(self, e: int, drift: Vector) -> Vector:
        return drift + present_jet(self, e).gradient

    @method
    def try_move(self, e: int, point: Vector, drift: Vector) -> tuple[Lanes, Vector]:
        spin, row = fill_trial(self, e, point)
        d = contract(spin.gamma[row], spin.trial)
        return d.value, drift + d.gradient / d.value

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        spin, row = locate(self, e)
        replace_row(spin, row, accepted)

    @method
    def displace(self, e: int, point: Vector, moved: Mask) -> None:
        spin, row = fill_trial(self, e, point)
        scale_own_column(spin, row, moved, replace_row(spin, row, moved))

    @method
    def differentiate(self, out: JetList) -> None:
        for e in range(len(out)):
            out[e] = present_jet(self, e)

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        return logarithm_of(self, splat(1.0))

    @method
    def begin_ratios(self, walker: int, e: int) -> None:
        spin, row = locate(self, e)
        spin.orbitals.combine(spin.gamma[row], walker)

    @method
    def ratios_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        return locate(self, e)[0].orbitals.combination(points)


@kernel
def spin_of(determinant: Determinant, e: int) -> int:
    return int(e >= determinant.spins[1].first)


@kernel
def locate(determinant: Determinant, e: int) -> tuple[Spin, int]:
    """The spin of electron e, and its row there."""
    spin = determinant.spins[spin_of(determinant, e)]
    return spin, e - spin.first


@kernel
def fill_trial(determinant: Determinant, e: int, point: Vector) -> tuple[Spin, int]:
    """The same, once that spin's `trial` is filled at `point`."""
    spin, row = locate(determinant, e)
    spin.orbitals.evaluate(point, spin.trial)
    return spin, row


@kernel
def present_jet(determinant: Determinant, e: int) -> Jet:
    """1, grad_e D / D and lap_e D / D."""
    spin, row = locate(determinant, e)
    return contract(spin.gamma[row], spin.table[row])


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
    ratio = splat(0.0)
    for j in range(n):
        spin.trial_values[j] = spin.trial[j].value
        ratio += column[j] * spin.trial_values[j]
    scale = where(accepted, 1.0 / ratio, 0.0)
    in_groups = e + 1 + (n - e - 1) % _TOGETHER
    for later in range(e + 1, in_groups):
        _update_columns(spin, e, later, 1, scale)
    for later in range(in_groups, n, _TOGETHER):
        _update_columns(spin, e, later, _TOGETHER, scale)
    row = spin.table[e]
    for j in range(len(row)):
        row[j] = where(accepted, spin.trial[j], row[j])
    return scale


@kernel
def scale_own_column(spin: Spin, e: int, moved: Mask, ratio: Lanes) -> None:
    """Update the one that `replace_row` leaves, with the `ratio` that it gave."""
    column = spin.inverse[e]
    scale = where(moved, ratio, 1.0)
    for j in range(len(column)):
        column[j] *= scale


@kernel
def _update_columns(spin: Spin, e: int, first: int, count: int, scale: Lanes) -> None:
    """The Sherman-Morrison formula, for `count` columns that are read from memory only once."""
    factors = lane_registers(1, _TOGETHER)[0]
    for j in range(len(spin.inverse)):
        for k in range(count):
            factors[k] += spin.inverse[first + k, j] * spin.trial_values[j]
    for k in range(count):
        factors[k] *= scale
    for j in range(len(spin.inverse)):
        own = spin.inverse[e, j]
        for k in range(count):
            spin.inverse[first + k, j] -= factors[k] * own


@kernel
def _copy_transposed(spin: Spin) -> None:
    """Put A's transpose in `inverse`, a few electrons at a time to spare the cache."""
    n = len(spin.inverse)
    for first in range(0, n, _COPY_ROWS):
        for j in range(n):
            for e in range(first, min(first + _COPY_ROWS, n)):
                spin.inverse[j, e] = spin.table[e, j].value


@kernel
def logarithm_of(determinant: Determinant, factor: Lanes) -> tuple[Lanes, Lanes]:
    """The sign and logarithm of `factor` det A_up det A_down."""
    sign = where(factor < 0.0, -1.0, 1.0)
    total = log(maximum(abs(factor), 1e-290))
    for s in range(2):
        pivots = determinant.spins[s].inversion.pivots
        for k in range(len(pivots)):
            sign = where(pivots[k] < 0.0, -sign, sign)
            total += log(maximum(abs(pivots[k]), 1e-290))
    return sign, total
