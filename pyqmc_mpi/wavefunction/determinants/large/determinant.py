"""D = det A_up det A_down, with delayed updates."""

from pyqmc_mpi.simd import (
    WIDTH,
    JetList,
    LaneList,
    Lanes,
    Mask,
    Vector,
    VectorList,
    in_lane,
    kernel,
    lane_of,
    log,
    maximum,
    method,
    numbers_of,
    splat,
    where,
    zeros,
)
from pyqmc_mpi.wavefunction.antisymmetric import Antisymmetric
from pyqmc_mpi.wavefunction.determinants.fixed_phase import modulus_and_drift
from pyqmc_mpi.wavefunction.determinants.large.panels import rows_in_panel
from pyqmc_mpi.wavefunction.determinants.large.spin import WalkerSpin, new_walker_spin
from pyqmc_mpi.wavefunction.single_precision.rows import WalkerOrbitals


class WalkerDeterminant(Antisymmetric):
    """A move updates only its panel of the inverse. The later rows catch up at the panel's end,
    and the earlier ones never do, since the matrix is inverted afresh after the sweep.
    """

    spins: list[WalkerSpin]
    pivot: LaneList  # one, which is filled lane by lane

    @method
    def place(self, e: int) -> None:
        spin, row = _locate(self, e)
        spin.orbitals.evaluate(self.positions[e], _all_walkers(), spin.table[row])
        _mark_all_stale(spin)

    @method
    def refresh(self) -> None:
        for s in range(2):
            for walker in range(WIDTH):
                if self.spins[s].is_stale[walker]:
                    self.spins[s].invert(walker)

    @method
    def begin_move(self, e: int, drift: Vector) -> Vector:
        spin, row = _locate(self, e)
        if row > 0 and row % rows_in_panel(spin.panels) == 0:
            for walker in range(WIDTH):
                spin.catch_up(walker, row)
            _mark_all_stale(spin)
        return drift + spin.contract(row, spin.table[row], False).gradient

    @method
    def try_move(self, e: int, point: Vector, drift: Vector) -> tuple[Lanes, Vector]:
        spin, row = _locate(self, e)
        spin.orbitals.evaluate(point, _all_walkers(), spin.trial)
        d = spin.contract(row, spin.trial, False)
        return d.value, drift + d.gradient / d.value

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        spin, row = _locate(self, e)
        first = row - row % rows_in_panel(spin.panels)
        end = min(first + rows_in_panel(spin.panels), len(spin.table))
        for walker in range(WIDTH):
            if in_lane(accepted, walker):
                spin.replace_row(walker, row, first, end)

    @method
    def displace(self, e: int, point: Vector, moved: Mask) -> None:
        spin, row = _locate(self, e)
        spin.orbitals.evaluate(point, moved, spin.trial)
        for walker in range(WIDTH):
            if in_lane(moved, walker):
                spin.replace_row(walker, row, row, len(spin.table))

    @method
    def differentiate(self, out: JetList) -> None:
        for e in range(len(out)):
            spin, row = _locate(self, e)
            out[e] = spin.contract(row, spin.table[row], False)

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        return _logarithm(self)

    @method
    def begin_ratios(self, walker: int, e: int) -> None:
        spin, row = _locate(self, e)
        spin.combine(walker, row, 1.0, 0.0)

    @method
    def ratios_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        return _locate(self, e)[0].orbitals.combination(points, count)


class ComplexWalkerDeterminant(WalkerDeterminant):
    """For the fixed-phase method, as in fixed_phase.py."""

    @method
    def try_move(self, e: int, point: Vector, drift: Vector) -> tuple[Lanes, Vector]:
        spin, row = _locate(self, e)
        spin.orbitals.evaluate(point, _all_walkers(), spin.trial)
        real = spin.contract(row, spin.trial, False)
        imaginary = spin.contract(row, spin.trial, True)
        return modulus_and_drift(real, imaginary, drift)

    @method
    def logarithm(self) -> tuple[Lanes, Lanes]:
        return splat(1.0), _logarithm(self)[1]

    @method
    def refer_ratios_to(self, walker: int, e: int, point: Vector, ratio: Lanes) -> Lanes:
        spin, row = _locate(self, e)
        spin.combine(walker, row, 0.0, 1.0)
        real = lane_of(ratio, 0)
        imaginary = lane_of(spin.orbitals.combination(point, 1), 0)
        square = real * real + imaginary * imaginary
        spin.combine(walker, row, real / square, imaginary / square)
        return splat(1.0)


@kernel
def _locate(determinant: WalkerDeterminant, e: int) -> tuple[WalkerSpin, int]:
    """The spin of electron e, and its row there."""
    spin = determinant.spins[int(e >= determinant.spins[1].first)]
    return spin, e - spin.first


@kernel
def _all_walkers() -> Mask:
    return splat(0.0) == 0.0


@kernel
def _mark_all_stale(spin: WalkerSpin) -> None:
    for walker in range(WIDTH):
        spin.is_stale[walker] = 1


@kernel
def _logarithm(determinant: WalkerDeterminant) -> tuple[Lanes, Lanes]:
    sign = splat(1.0)
    total = splat(0.0)
    for e in range(len(determinant.positions)):
        spin, row = _locate(determinant, e)
        for walker in range(WIDTH):
            numbers_of(determinant.pivot)[walker] = spin.pivots[walker, row]
        sign = where(determinant.pivot[0] < 0.0, -sign, sign)
        total += log(maximum(abs(determinant.pivot[0]), 1e-290))
    return sign, total


def walker_determinant(
    positions: VectorList, up: int, orbitals: tuple[WalkerOrbitals, WalkerOrbitals]
) -> WalkerDeterminant:
    """`orbitals` are those of each spin."""
    kind = ComplexWalkerDeterminant if orbitals[0].is_complex else WalkerDeterminant
    spins = [
        new_walker_spin(0, up, orbitals[0]),
        new_walker_spin(up, len(positions) - up, orbitals[1]),
    ]
    return kind(positions=positions, spins=spins, pivot=zeros(Lanes, 1))
