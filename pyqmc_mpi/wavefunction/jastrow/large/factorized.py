"""The factorized three-body term, whose formula is in factorized/tables.py.

Each nucleus has its own c and d in its lane, for the a of bases.py. A register of hydrogens has
fewer functions a, and one that lies wholly beyond the cutoff is skipped.
"""

from typing import Annotated

from pyqmc_mpi.simd import (
    CubeOf,
    ListOf,
    Single,
    SingleJet,
    Singles,
    SingleVector,
    TableOf,
    any_lane,
    dot,
    jet,
    kernel,
    method,
    numbers_of,
    single,
    single_registers,
    sum_lanes,
    vector,
)
from pyqmc_mpi.wavefunction.distances import SCALED
from pyqmc_mpi.wavefunction.jastrow.factorized.tables import HEAVY, LIGHT, LIKE, ROWS, UNLIKE
from pyqmc_mpi.wavefunction.jastrow.large.bases import cumulative_functions
from pyqmc_mpi.wavefunction.jastrow.large.kernel import WalkerTerm
from pyqmc_mpi.wavefunction.jastrow.radial import (
    LAPLACIAN,
    SLOPE,
    VALUE,
    cutoff_function,
    radial_function,
    times,
)
from pyqmc_mpi.wavefunction.jastrow.term import SpinGroup
from pyqmc_mpi.wavefunction.single_precision.distances import SQUARE, Distances, own_point, slot_of


class Factorized(WalkerTerm):
    """An `order` is VALUE, SLOPE or LAPLACIAN: the highest derivative that is wanted."""

    scale: float
    inverse_square_cutoff: float
    to_electrons: Distances
    to_nuclei: Distances
    electrons: int
    heavy_registers: int  # they come first
    constants: ListOf[Single]  # c_k0
    pair_coefficients: Annotated[CubeOf[Singles], ROWS]  # (register, l, k): c_kl
    site_coefficients: Annotated[CubeOf[Singles], HEAVY]  # (register, l for like, then unlike, m)
    f_values: CubeOf[Singles]  # (walker, k, register of electrons): F_k
    site_sums: Annotated[CubeOf[Singles], HEAVY]  # (2 walker + spin, register, m): Q_m
    # Of each walker's electron that is being moved or evaluated, as (walker, register, m):
    old_a: Annotated[CubeOf[Singles], HEAVY]
    new_a: Annotated[CubeOf[Singles], HEAVY]
    site_factors: Annotated[CubeOf[Singles], HEAVY]  # the factor of each a in U
    new_f: Annotated[TableOf[Single], ROWS]  # (walker, k)
    # Of one point:
    a_derivatives: Annotated[CubeOf[Singles], HEAVY]  # (register, SLOPE or LAPLACIAN, m)
    f_gradients: ListOf[SingleVector]  # per k, the same in all lanes

    @method
    def begin(self, walker: int, e: int) -> None:
        for n in range(self.heavy_registers):
            _fill_site_factors(self, walker, e, n, HEAVY)
        for n in range(self.heavy_registers, len(self.pair_coefficients)):
            _fill_site_factors(self, walker, e, n, LIGHT)

    @method
    def value(self, walker: int, e: int) -> Singles:
        return _evaluate(self, walker, e, VALUE).value

    @method
    def with_gradient(self, walker: int, e: int) -> SingleJet:
        total = _evaluate(self, walker, e, SLOPE)
        return jet(total.value, total.gradient, 0.0)

    @method
    def derivatives(self, walker: int, e: int) -> SingleJet:
        total = _evaluate(self, walker, e, LAPLACIAN)
        return jet(0.5 * total.value, total.gradient, total.laplacian)

    @method
    def accept(self, walker: int, e: int) -> None:
        sums = self.site_sums[2 * walker + int(e >= self.to_electrons.up)]
        for n in range(len(sums)):
            for m in range(HEAVY):
                sums[n, m] += self.new_a[walker, n, m] - self.old_a[walker, n, m]
        _keep_f(self, walker, e)

    @method
    def refresh(self, walker: int) -> None:
        for n in range(len(self.pair_coefficients)):
            for m in range(HEAVY):
                self.site_sums[2 * walker, n, m] = self.site_sums[2 * walker + 1, n, m] = 0.0
        for e in range(self.electrons):
            self.to_nuclei.fill_scaled(walker, e, own_point(self.to_electrons, walker, e))
            _sum_over_nuclei(self, walker, SLOPE)
            _keep_f(self, walker, e)
            sums = self.site_sums[2 * walker + int(e >= self.to_electrons.up)]
            for n in range(len(sums)):
                for m in range(HEAVY):
                    sums[n, m] += self.new_a[walker, n, m]


@kernel
def _keep_f(term: Factorized, walker: int, e: int) -> None:
    for k in range(ROWS):
        numbers_of(term.f_values[walker, k])[slot_of(term.to_electrons, e)] = term.new_f[walker, k]


@kernel
def _is_near(term: Factorized, n: int) -> bool:
    return any_lane(term.inverse_square_cutoff * term.to_nuclei.table[n, SQUARE] < 1.0)


@kernel
def _fill_a(term: Factorized, n: int, count: int, a: TableOf[Singles]) -> TableOf[Singles]:
    row = term.to_nuclei.table[n]
    cutoff = term.inverse_square_cutoff
    return cumulative_functions(row[SCALED], row[SQUARE], count, term.scale, cutoff, a)


@kernel
def _fill_site_factors(term: Factorized, walker: int, e: int, n: int, count: int) -> None:
    """`old_a`, and sum_m d_lm Q_m over both spins, without electron e."""
    spin = int(e >= term.to_electrons.up)
    own = _fill_a(term, n, count, single_registers(3, HEAVY))[VALUE]
    factors = single_registers(1, HEAVY)[0]
    for m in range(count):
        like = term.site_sums[2 * walker + spin, n, m] - own[m]
        unlike = term.site_sums[2 * walker + 1 - spin, n, m]
        for place in range(count):
            factors[place] += term.site_coefficients[n, place, m] * like
            factors[place] += term.site_coefficients[n, HEAVY + place, m] * unlike
    for m in range(count):
        term.old_a[walker, n, m] = own[m]
        term.site_factors[walker, n, m] = factors[m]


@kernel
def _evaluate(term: Factorized, walker: int, e: int, order: int) -> SingleJet:
    """The pairs need the F of the point, and the F's derivatives need the pairs' sums of b."""
    on_site = _sum_over_nuclei(term, walker, order)
    if order == LAPLACIAN:
        _fill_f_gradients(term)
    up = range(term.to_electrons.up_registers)
    down = range(term.to_electrons.up_registers, len(term.to_electrons.table))
    is_up = e < term.to_electrons.up
    b_sums = single_registers(1, ROWS)[0]
    total = jet(on_site, 0.0, 0.0)
    total += _pair_part(term, walker, SpinGroup(up if is_up else down, 0, LIKE), b_sums, order)
    total += _pair_part(term, walker, SpinGroup(down if is_up else up, LIKE, UNLIKE), b_sums, order)
    if order == VALUE:
        return total
    for k in range(ROWS):
        b_sums[k] = sum_lanes(b_sums[k])
    for n in range(len(term.pair_coefficients)):
        if _is_near(term, n):
            if n < term.heavy_registers:
                total += _through_nuclei(term, walker, n, HEAVY, b_sums)
            else:
                total += _through_nuclei(term, walker, n, LIGHT, b_sums)
    return total


@kernel
def _sum_over_nuclei(term: Factorized, walker: int, order: int) -> Singles:
    """Fill `new_f` and, beyond the order VALUE, the a. Gives the on-site part."""
    f = single_registers(1, ROWS)[0]
    on_site = single(0.0)
    for n in range(len(term.pair_coefficients)):
        if not _is_near(term, n):
            for m in range(HEAVY if order > VALUE else 0):
                term.new_a[walker, n, m] = 0.0
        elif n < term.heavy_registers:
            on_site += _add_nuclei(term, walker, n, HEAVY, f, order)
        else:
            on_site += _add_nuclei(term, walker, n, LIGHT, f, order)
    for k in range(ROWS):
        term.new_f[walker, k] = term.constants[k] + sum_lanes(f[k])
    return on_site


@kernel
def _add_nuclei(
    term: Factorized, walker: int, n: int, count: int, f: ListOf[Singles], order: int
) -> Singles:
    a = _fill_a(term, n, count, single_registers(3, HEAVY))
    on_site = single(0.0)
    for m in range(count):
        on_site += term.site_factors[walker, n, m] * a[VALUE, m]
        for k in range(ROWS):
            f[k] += term.pair_coefficients[n, m, k] * a[VALUE, m]
    for m in range(count if order > VALUE else 0):
        term.new_a[walker, n, m] = a[VALUE, m]
        for derivative in range(1, order + 1):
            term.a_derivatives[n, derivative, m] = a[derivative, m]
    return on_site


@kernel
def _fill_f_gradients(term: Factorized) -> None:
    for k in range(ROWS):
        term.f_gradients[k] = 0.0
    for n in range(len(term.pair_coefficients)):
        if _is_near(term, n):
            slopes = single_registers(1, ROWS)[0]
            for m in range(HEAVY if n < term.heavy_registers else LIGHT):
                for k in range(ROWS):
                    slopes[k] += term.pair_coefficients[n, m, k] * term.a_derivatives[n, SLOPE, m]
            for k in range(ROWS):
                term.f_gradients[k] += slopes[k] * term.to_nuclei.displacements[n]
    for k in range(ROWS):
        parts = term.f_gradients[k]
        x = single(sum_lanes(parts.x))
        term.f_gradients[k] = vector(x, sum_lanes(parts.y), sum_lanes(parts.z))


@kernel
def _pair_part(
    term: Factorized, walker: int, group: SpinGroup, b_sums: ListOf[Singles], order: int
) -> SingleJet:
    """One spin's share, at fixed F but for the Laplacian's term 2 grad b . grad F.

    The `electrons` of the group are registers here.
    """
    total = jet(single(0.0), 0.0, 0.0)
    for j in group.electrons:
        t = term.to_electrons.table[j, SCALED]
        square = term.to_electrons.table[j, SQUARE]
        d = term.to_electrons.displacements[j]
        cutoff = cutoff_function(square, term.inverse_square_cutoff)
        value = _weight(term, walker, j, group.first_row)
        slope = laplacian = single(0.0)
        b_sums[group.first_row] += cutoff[VALUE]
        mixed = cutoff[SLOPE] * dot(term.f_gradients[group.first_row], d)
        for p in range(1, group.functions):
            k = group.first_row + p
            uncut = radial_function(t, p, term.scale)
            weight = _weight(term, walker, j, k)
            value += weight * uncut[VALUE]
            slope += weight * uncut[SLOPE]
            laplacian += weight * uncut[LAPLACIAN]
            b_sums[k] += uncut[VALUE] * cutoff[VALUE]
            mixed += times(uncut, cutoff, square)[SLOPE] * dot(term.f_gradients[k], d)
        u = times((value, slope, laplacian), cutoff, square)
        total += jet(u[VALUE], u[SLOPE] * d, u[LAPLACIAN] + 2.0 * mixed)
    return total


@kernel
def _weight(term: Factorized, walker: int, j: int, k: int) -> Singles:
    """F_k(r_e) + F_k(r_j)."""
    return term.new_f[walker, k] + term.f_values[walker, k, j]


@kernel
def _through_nuclei(
    term: Factorized, walker: int, n: int, count: int, b_sums: ListOf[Singles]
) -> SingleJet:
    """The derivatives that come from those of the a."""
    slope = laplacian = single(0.0)
    for m in range(count):
        factor = term.site_factors[walker, n, m]
        for k in range(ROWS):
            factor += term.pair_coefficients[n, m, k] * b_sums[k]
        slope += factor * term.a_derivatives[n, SLOPE, m]
        laplacian += factor * term.a_derivatives[n, LAPLACIAN, m]
    return jet(0.0, slope * term.to_nuclei.displacements[n], laplacian)
