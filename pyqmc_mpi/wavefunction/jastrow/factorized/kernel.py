"""The factorized three-body term during a sweep."""

from pyqmc_mpi.simd import (
    Jet,
    JetList,
    LaneList,
    Lanes,
    Mask,
    Vector,
    VectorList,
    jet,
    kernel,
    lane_registers,
    method,
    splat,
    where,
)
from pyqmc_mpi.wavefunction.distances import displacement
from pyqmc_mpi.wavefunction.jastrow.factorized.features import (
    add_features_of_electron,
    add_features_of_points,
)
from pyqmc_mpi.wavefunction.jastrow.factorized.pairs import pair_part, pair_values, spin_groups
from pyqmc_mpi.wavefunction.jastrow.factorized.sites import (
    add_to_a,
    add_values_to_a,
    clear_a,
    fill_f,
    fill_others,
    fill_site_factors,
    functions_at,
    is_heavy,
    is_near,
    others_of_walker,
    site_term,
)
from pyqmc_mpi.wavefunction.jastrow.factorized.tables import (
    COUNT,
    HEAVY,
    LIGHT,
    NEW,
    OLD,
    ROWS,
    Tables,
)
from pyqmc_mpi.wavefunction.jastrow.radial import VALUE
from pyqmc_mpi.wavefunction.jastrow.term import EACH_WALKER


class FactorizedKernel(Tables):
    @method
    def place(self, e: int) -> None:
        self.sum_over_nuclei(e, e, self.positions[e])
        _pack_f_values(self, e)

    @method
    def end_sweep(self) -> None:
        """Sum the Q afresh, so that no rounding error outlives the sweep."""
        for n in range(len(self.nuclei)):
            if is_heavy(self, n):
                _sum_over_electrons(self, n, HEAVY)
            else:
                _sum_over_electrons(self, n, LIGHT)

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        trial = self.to_nuclei.trial
        for m in range(len(self.pair_coefficients)):
            self.a_jets[e, m] = where(accepted, self.a_jets[trial, m], self.a_jets[e, m])
        for k in range(ROWS):
            self.f_jets[e, k] = where(accepted, self.f_jets[trial, k], self.f_jets[e, k])
        _pack_f_values(self, e)
        for n in range(len(self.nuclei)):
            for m in range(self.nuclei[n, COUNT]):
                change = self.moving[NEW, n, m] - self.moving[OLD, n, m]
                self.site_sums[n, int(e >= self.up), m] += where(accepted, change, 0.0)

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        total = self.site_part(e) if row == e else self.sum_over_nuclei(e, row, point)
        like, unlike = spin_groups(self, e)
        total += pair_part(self, e, row, point, like, False)
        total += pair_part(self, e, row, point, unlike, False)
        return total.value, total.gradient

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            like, unlike = spin_groups(self, e)
            total = self.site_part(e)
            total += pair_part(self, e, e, self.positions[e], like, True)
            total += pair_part(self, e, e, self.positions[e], unlike, True)
            out[e] += jet(0.5 * total.value, total.gradient, total.laplacian)

    @method
    def site_part(self, e: int) -> Jet:
        """The on-site part of U_e where the electron is. Also fills `moving[OLD]`."""
        total = jet(0.0, 0.0, 0.0)
        for n in range(len(self.nuclei)):
            if not is_near(self, e, n, self.positions[e]):
                _clear_moving(self, OLD, n)
            elif is_heavy(self, n):
                total += _site_at_electron(self, e, n, HEAVY)
            else:
                total += _site_at_electron(self, e, n, LIGHT)
        return total

    @method
    def sum_over_nuclei(self, e: int, row: int, point: Vector) -> Jet:
        """Fill the A and F of `row`, and `moving[NEW]`.

        After `site_part`, gives the on-site part of U_e were electron e at `point`.
        """
        clear_a(self, row)
        total = jet(0.0, 0.0, 0.0)
        for n in range(len(self.nuclei)):
            if not is_near(self, row, n, point):
                _clear_moving(self, NEW, n)
            elif is_heavy(self, n):
                total += _site_at_point(self, e, row, n, point, HEAVY)
            else:
                total += _site_at_point(self, e, row, n, point, LIGHT)
        fill_f(self, row, 5)
        return total

    @method
    def values_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        clear_a(self, self.to_nuclei.trial)
        total = splat(0.0)
        for n in range(len(self.nuclei)):
            if is_near(self, self.to_nuclei.trial, n, points):
                if is_heavy(self, n):
                    total += _site_values(self, walker, e, n, points, HEAVY)
                else:
                    total += _site_values(self, walker, e, n, points, LIGHT)
        fill_f(self, self.to_nuclei.trial, 1)
        like, unlike = spin_groups(self, e)
        total += pair_values(self, walker, e, points, like)
        return total + pair_values(self, walker, e, points, unlike)

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        for e in range(len(drift)):
            add_features_of_electron(self, e, drift, values, energies)

    @method
    def add_features_at(
        self, walker: int, e: int, points: Vector, weights: Lanes, out: LaneList
    ) -> None:
        add_features_of_points(self, walker, e, points, weights, out)


@kernel
def _pack_f_values(term: Tables, e: int) -> None:
    for k in range(ROWS):
        term.f_values[e, k] = term.f_jets[e, k].value


@kernel
def _clear_moving(term: Tables, which: int, n: int) -> None:
    for m in range(term.nuclei[n, COUNT]):
        term.moving[which, n, m] = 0.0


@kernel
def _sum_over_electrons(term: Tables, n: int, count: int) -> None:
    for s in range(2):
        sums = lane_registers(1, HEAVY)[0]
        for j in range(term.up, len(term.positions)) if s else range(term.up):
            if is_near(term, j, n, term.positions[j]):
                d = displacement(term.to_nuclei, j, n, term.positions[j])
                a = functions_at(term, j, n, d, count, lane_registers(3, HEAVY))
                for m in range(count):
                    sums[m] += a[VALUE, m]
        for m in range(count):
            term.site_sums[n, s, m] = sums[m]


@kernel
def _site_at_electron(term: Tables, e: int, n: int, count: int) -> Jet:
    d = displacement(term.to_nuclei, e, n, term.positions[e])
    a = functions_at(term, e, n, d, count, lane_registers(3, HEAVY))
    for m in range(count):
        term.moving[OLD, n, m] = a[VALUE, m]
    others = fill_others(term, e, n, a[VALUE], count, EACH_WALKER, lane_registers(2, HEAVY))
    fill_site_factors(term, n, others, count)
    return site_term(term, n, a, d, count)


@kernel
def _site_at_point(term: Tables, e: int, row: int, n: int, point: Vector, count: int) -> Jet:
    if not is_near(term, e, n, term.positions[e]):  # `site_part` has skipped this nucleus
        own = term.moving[OLD, n]
        others = fill_others(term, e, n, own, count, EACH_WALKER, lane_registers(2, HEAVY))
        fill_site_factors(term, n, others, count)
    d = displacement(term.to_nuclei, row, n, point)
    a = functions_at(term, row, n, d, count, lane_registers(3, HEAVY))
    for m in range(count):
        term.moving[NEW, n, m] = a[VALUE, m]
    add_to_a(term, row, n, a, d, count)
    return site_term(term, n, a, d, count)


@kernel
def _site_values(term: Tables, walker: int, e: int, n: int, points: Vector, count: int) -> Lanes:
    row = term.to_nuclei.trial
    others = others_of_walker(term, walker, e, n, count, lane_registers(2, HEAVY))
    fill_site_factors(term, n, others, count)
    d = displacement(term.to_nuclei, row, n, points)
    a = functions_at(term, row, n, d, count, lane_registers(3, HEAVY))
    add_values_to_a(term, row, n, a, count)
    return site_term(term, n, a, d, count).value
