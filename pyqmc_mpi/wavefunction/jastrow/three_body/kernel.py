"""The three-body term during a sweep."""

from pyqmc_mpi.simd import (
    Jet,
    JetList,
    LaneList,
    Lanes,
    Mask,
    Vector,
    VectorList,
    dot,
    jet,
    kernel,
    lane_registers,
    method,
    splat,
    where,
    zero_of,
)
from pyqmc_mpi.wavefunction.distances import SCALED, displacement
from pyqmc_mpi.wavefunction.jastrow.radial import LAPLACIAN, SLOPE, VALUE, radial_function
from pyqmc_mpi.wavefunction.jastrow.term import EACH_WALKER, SpinGroup
from pyqmc_mpi.wavefunction.jastrow.three_body.cross import cross_terms
from pyqmc_mpi.wavefunction.jastrow.three_body.features import add_energies, add_values
from pyqmc_mpi.wavefunction.jastrow.three_body.panels import (
    HALF,
    PANEL,
    ROWS,
    Panels,
    add_dot,
    contract_coefficients,
    fill_pair_values,
    from_nucleus,
    nuclear_functions,
    spin_groups,
    sum_over_electrons,
)


class ThreeBodyKernel(Panels):
    """U_e is kept in two halves, that with the `earlier` electrons and that with the `later` ones.

    When e's turn in a sweep comes, the later ones have not moved, so their half still holds; and
    the earlier ones have, so theirs is final. The local energy then needs only the other half.
    """

    earlier: JetList  # per row of the distances
    later: JetList

    @method
    def place(self, e: int) -> None:
        for panel in range(len(self.panels)):
            a = nuclear_functions(self, panel, e, lane_registers(3, PANEL))
            for m in range(PANEL):
                self.nuclear[panel, e, m] = a[VALUE, m]
            for half in range(2):
                d = from_nucleus(self, panel, half, e, self.positions[e])
                self.nuclear_squares[panel, half, e] = dot(d, d)

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        self.earlier[e] = where(accepted, self.earlier[self.to_nuclei.trial], self.earlier[e])
        self.place(e)

    @method
    def refresh(self) -> None:
        for e in range(len(self.positions)):
            self.earlier[e] = self.partial_sum(e, 0, e, e, self.positions[e])

    @method
    def end_sweep(self) -> None:
        for e in range(len(self.positions)):
            self.later[e] = self.partial_sum(e, e + 1, len(self.positions), e, self.positions[e])

    @method
    def partial_sum(self, e: int, first: int, stop: int, row: int, point: Vector) -> Jet:
        """The part of U_e that has the electrons from `first` to `stop`, without cross terms."""
        if first == stop:
            return jet(0.0, 0.0, 0.0)
        return _one_electron(
            self, int(e >= self.up), range(first, stop), row, point, True, EACH_WALKER
        )

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        self.earlier[row] = self.partial_sum(e, 0, e, row, point)
        later = (
            self.later[e] if row == e else self.partial_sum(e, e + 1, len(self.later), row, point)
        )
        total = self.earlier[row] + later
        return total.value, total.gradient

    @method
    def values_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        walker = max(walker, 0)  # tells the compiler that it is not EACH_WALKER
        trial = self.to_nuclei.trial
        s = int(e >= self.up)
        return _one_electron(self, s, range(trial), trial, points, False, walker).value

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            both = self.earlier[e] + self.later[e]
            laplacian = both.laplacian + cross_terms(self, e)
            out[e] += jet(self.earlier[e].value, both.gradient, laplacian)

    @method
    def add_features(self, drift: VectorList, values: LaneList, energies: LaneList) -> None:
        for e in range(len(drift)):
            add_values(self, int(e >= self.up), e, splat(0.5), values, EACH_WALKER)
            add_energies(self, e, drift[e], energies)

    @method
    def add_features_at(
        self, walker: int, e: int, points: Vector, weights: Lanes, out: LaneList
    ) -> None:
        add_values(self, int(e >= self.up), self.to_nuclei.trial, weights, out, max(walker, 0))


@kernel
def _one_electron(
    term: Panels, s: int, others: range, row: int, point: Vector, derivatives: bool, walker: int
) -> Jet:
    """The part of U_e that has `others`, without the cross terms. Its value needs no `point`."""
    total = jet(0.0, 0.0, 0.0)
    like, unlike = spin_groups(term, s, others)
    fill_pair_values(term, row, like)
    fill_pair_values(term, row, unlike)
    for panel in range(len(term.panels)):
        a = nuclear_functions(term, panel, row, lane_registers(3, PANEL))
        factors = lane_registers(1, PANEL)[0]
        _add_factors(factors, term, panel, like, a[VALUE], derivatives, walker)
        _add_factors(factors, term, panel, unlike, a[VALUE], derivatives, walker)
        total += _on_nuclei(term, panel, row, point, factors)
    if derivatives:
        total += _on_pairs(term, row, point, like) + _on_pairs(term, row, point, unlike)
    return total


@kernel
def _add_factors(
    factors: LaneList,
    term: Panels,
    panel: int,
    group: SpinGroup,
    a: LaneList,
    with_weights: bool,
    walker: int,
) -> None:
    """factors[l] += the factor of a_l in a group's part of U_e."""
    others, row, count = group
    if len(others):
        sums = lane_registers(ROWS, PANEL)
        sum_over_electrons(sums, term, panel, group, a, with_weights, walker)
        for k in range(count + 1):
            contract_coefficients(factors, term, panel, row + k, sums[row + k])


@kernel
def _on_nuclei(term: Panels, panel: int, row: int, point: Vector, factors: LaneList) -> Jet:
    """sum_l factors[l] a_l, with the derivatives that act on the a."""
    # Worked out again, since the sums over electrons leave no registers to keep them in.
    a = nuclear_functions(term, panel, row, lane_registers(3, PANEL))
    zero = splat(0.0)
    total = jet(add_dot(zero, a[VALUE], factors), 0.0, add_dot(zero, a[LAPLACIAN], factors))
    for half in range(2):
        m = half * HALF
        slope = a[SLOPE, m] * factors[m] + a[SLOPE, m + 1] * factors[m + 1]
        total += jet(0.0, slope * from_nucleus(term, panel, half, row, point), 0.0)
    return total


@kernel
def _on_pairs(term: Panels, row: int, point: Vector, group: SpinGroup) -> Jet:
    """The derivatives that act on the b."""
    others, _, count = group
    gradient = zero_of(term.positions)
    laplacian = splat(0.0)
    for other in others:
        t = term.to_electrons.table[row, other, SCALED]
        slope = splat(0.0)
        for k in range(count):
            _, own_slope, own_laplacian = radial_function(t, k + 1, term.scale)
            slope += own_slope * term.pair_weights[other, k]
            laplacian += own_laplacian * term.pair_weights[other, k]
        gradient += slope * displacement(term.to_electrons, row, other, point)
    return jet(0.0, gradient, laplacian)
