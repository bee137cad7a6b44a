"""The factorized three-body term during a sweep. All that it keeps is the A at each electron."""

from pyqmc_mpi.simd import (
    Jet,
    JetList,
    LaneList,
    Lanes,
    Mask,
    Vector,
    VectorList,
    any_lane,
    broadcast,
    components_of,
    dot,
    jet,
    kernel,
    method,
    splat,
    where,
)
from pyqmc_mpi.wavefunction.jastrow.factorized.features import add_features_at, add_own_features
from pyqmc_mpi.wavefunction.jastrow.factorized.pair_tables import GRADIENT, VALUES, store_pair
from pyqmc_mpi.wavefunction.jastrow.factorized.sums import (
    SpinGroup,
    Sums,
    add_factors,
    contract_with_own,
    pair_function,
    pair_weights,
    spin_groups,
    sum_over_electrons,
    sum_over_nuclei,
)
from pyqmc_mpi.wavefunction.jastrow.radial import cutoff_function, times
from pyqmc_mpi.wavefunction.jastrow.term import EACH_WALKER


class FactorizedKernel(Sums):
    factors: LaneList  # scratch: the factor of each A_l(r_e)

    @method
    def place(self, e: int) -> None:
        self.fill_jets(e, self.positions[e])
        for m in range(len(self.factors)):
            self.values[e, m] = self.jets[e, m].value

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        for m in range(len(self.factors)):
            self.jets[e, m] = where(accepted, self.jets[self.to_nuclei.trial, m], self.jets[e, m])
            self.values[e, m] = self.jets[e, m].value

    @method
    def fill_jets(self, row: int, point: Vector) -> None:
        sum_over_nuclei(self, row, point, True)

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        if row != e:
            self.fill_jets(row, point)
        like, unlike = spin_groups(self, e)
        total = _on_pairs(self, e, row, point, like, False)
        total += _on_pairs(self, e, row, point, unlike, False)
        total += self.on_nuclei(e, row)
        return total.value, total.gradient

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            like, unlike = spin_groups(self, e)
            total = _on_pairs(self, e, e, self.positions[e], like, True)
            total += _on_pairs(self, e, e, self.positions[e], unlike, True)
            total += self.on_nuclei(e, e)
            out[e] += jet(0.5 * total.value, total.gradient, total.laplacian + _cross(self, e))

    @method
    def on_nuclei(self, e: int, row: int) -> Jet:
        """U_e, with the derivatives that act on A(r_e). Follows `_on_pairs`."""
        self.fill_factors(e, VALUES)
        total = jet(0.0, 0.0, 0.0)
        for m in range(len(self.factors)):
            total += self.factors[m] * self.jets[row, m]
        return total

    @method
    def fill_factors(self, e: int, table: int) -> None:
        """factors[n] = sum_j sum_km c_knm table[j, k] A_m(r_j)."""
        for m in range(len(self.factors)):
            self.factors[m] = 0.0
        like, unlike = spin_groups(self, e)
        sum_over_electrons(self, table, like, EACH_WALKER)
        add_factors(self, like, self.factors)
        sum_over_electrons(self, table, unlike, EACH_WALKER)
        add_factors(self, unlike, self.factors)

    @method
    def values_at(self, walker: int, e: int, points: Vector) -> Lanes:
        walker = max(walker, 0)  # tells the compiler that it is not EACH_WALKER
        sum_over_nuclei(self, self.to_nuclei.trial, points, False)
        like, unlike = spin_groups(self, e)
        return _value(self, walker, e, points, like) + _value(self, walker, e, points, unlike)

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        for e in range(len(drift)):
            add_own_features(self, e, drift[e], values, energies)

    @method
    def add_features_at(
        self, walker: int, e: int, points: Vector, weights: Lanes, out: LaneList
    ) -> None:
        add_features_at(self, max(walker, 0), e, points, weights, out)


@kernel
def _on_pairs(
    term: Sums, e: int, row: int, point: Vector, group: SpinGroup, with_gradients: bool
) -> Jet:
    """The derivatives of U_e that act on the b of one group. Also fills its `pair_tables`."""
    contract_with_own(term, row, group)
    gradient = jet(0.0, 0.0, 0.0).gradient
    laplacian = splat(0.0)
    for j in group.electrons:
        d = point - term.positions[j]
        square = dot(d, d) if j != e else splat(2.0 / term.pair_cutoff)  # e is out of its own range
        cutoff = cutoff_function(square, term.pair_cutoff)
        weights = pair_weights(term, j, group, EACH_WALKER)
        slope = splat(0.0)
        for k in range(group.functions):
            b = times(pair_function(term, row, j, k), cutoff, square)
            store_pair(term, j, k, b, d, with_gradients)
            weight = weights[0, k] + weights[1, k]
            slope += weight * b[1]
            if with_gradients:
                laplacian += weight * b[2]
        gradient += slope * d
    return jet(0.0, gradient, laplacian)


@kernel
def _cross(term: FactorizedKernel, e: int) -> Lanes:
    """The part of lap U_e that is 2 grad A . grad b."""
    components = components_of(term.jets[e])
    total = splat(0.0)
    for axis in range(3):
        term.fill_factors(e, GRADIENT + axis)
        for m in range(len(term.factors)):
            total += term.factors[m] * components[m, 1 + axis]
    return 2.0 * total


@kernel
def _value(term: Sums, walker: int, e: int, points: Vector, group: SpinGroup) -> Lanes:
    """One group's part of U_e, for one walker. Its points lie close, so most j are skipped."""
    row = term.to_nuclei.trial
    contract_with_own(term, row, group)
    total = splat(0.0)
    for j in group.electrons:
        d = points - broadcast(term.positions[j], walker)
        cutoff = cutoff_function(dot(d, d), term.pair_cutoff)[0]
        if j != e and any_lane(cutoff > 0.0):
            weights = pair_weights(term, j, group, walker)
            uncut = splat(0.0)
            for k in range(group.functions):
                uncut += (weights[0, k] + weights[1, k]) * pair_function(term, row, j, k)[0]
            total += cutoff * uncut
    return total
