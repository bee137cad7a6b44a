"""The gradients of the factorized three-body term, in the symbols of its tables.py.

The energy depends on a far electron only through its F_k and its share of the sums Q_m. So the
factors of those are added up first, and each function a is then differentiated once.
"""

from typing import Annotated

from pyqmc_mpi.forces.jastrow.term import TermGradients
from pyqmc_mpi.simd import (
    WIDTH,
    JetList,
    LaneCube,
    LaneList,
    Lanes,
    LaneTable,
    Vector,
    VectorList,
    any_lane,
    broadcast,
    dot,
    jet,
    jet_registers,
    kernel,
    lane_registers,
    method,
    splat,
    zero_of,
    zeros,
)
from pyqmc_mpi.wavefunction.gradients import Gradients, add_pair, sum_for_walker
from pyqmc_mpi.wavefunction.jastrow.factorized.kernel import FactorizedKernel
from pyqmc_mpi.wavefunction.jastrow.factorized.pairs import cutoff_at, spin_groups
from pyqmc_mpi.wavefunction.jastrow.factorized.sites import is_near
from pyqmc_mpi.wavefunction.jastrow.factorized.tables import COUNT, FIRST_A, HEAVY, ROWS
from pyqmc_mpi.wavefunction.jastrow.term import SpinGroup
from pyqmc_mpi.wavefunction.third_derivatives import (
    Radial,
    Separation,
    at_points,
    cuspless_function,
    cutoff_function,
    generator,
    gradient_of,
    of_walker,
    product,
    tabulated,
)


class FactorizedGradients(TermGradients):
    term: FactorizedKernel
    f_weights: Annotated[LaneTable, ROWS]  # (electron, k): d (non-local energy) / d F_k
    # (nucleus, spin, l): the sum of -L a_l, and of V_k a_l(y_k), over the electrons of that spin.
    # The energy holds sum_lm d_lm sources_l Q_m, less each electron's product with itself.
    sources: Annotated[LaneCube, HEAVY]

    @method
    def add_at_points(self, walker: int, e: int, points: Vector, weights: Lanes) -> Vector:
        term = self.term
        term.to_electrons.fill_trial_of_walker(walker, e, points)
        term.to_nuclei.fill_trial_of_walker(walker, e, points)
        term.values_at(walker, e, points, WIDTH)  # fills the points' F_k and `site_factors`
        b_sums = lane_registers(1, ROWS)[0]
        like, unlike = spin_groups(term, e)
        total = _pairs_at_points(self, walker, e, points, weights, like, b_sums)
        total += _pairs_at_points(self, walker, e, points, weights, unlike, b_sums)
        for n in range(len(term.nuclei)):
            if is_near(term, term.to_nuclei.trial, n, points):
                total += _site_at_points(self, n, walker, e, points, weights, b_sums)
        return total

    @method
    def add(self) -> None:
        for e in range(len(self.drift)):
            _add_sources(self, e)
        for e in range(len(self.drift)):
            self.add_electron(e)
        for n in range(len(self.sources)):
            for m in range(HEAVY):
                self.sources[n, 0, m] = 0.0
                self.sources[n, 1, m] = 0.0

    @method
    def add_electron(self, e: int) -> None:
        term = self.term
        sums = jet_registers(1, ROWS)[0]  # over j, of L b, grad b and b
        like, unlike = spin_groups(term, e)
        _add_pairs(self, e, like, sums)
        _add_pairs(self, e, unlike, sums)
        for k in range(ROWS):
            sums[k] -= jet(self.f_weights[e, k], 0.0, 0.0)
            self.f_weights[e, k] = 0.0
        term.site_part(e)  # fills `site_factors`
        for n in range(len(term.nuclei)):
            if is_near(term, e, n, term.positions[e]):
                _add_site(self, e, n, sums)


@kernel
def _function(term: FactorizedKernel, x: Separation, p: int) -> Radial:
    """b_p of a group, or a_(p - 1)."""
    cutoff = cutoff_function(x.square, term.inverse_square_cutoff)
    return product(cuspless_function(x, p, term.scale), cutoff)


@kernel
def _site_sum(term: FactorizedKernel, unlike: int, n: int, place: int, x: LaneList) -> Lanes:
    """sum_m d_lm x_m."""
    coefficients = term.site_coefficients[unlike, term.nuclei[n, FIRST_A] + place]
    total = splat(0.0)
    for m in range(term.nuclei[n, COUNT]):
        total += coefficients[m] * x[m]
    return total


@kernel
def _add_sources(gradients: FactorizedGradients, e: int) -> None:
    term = gradients.term
    for n in range(len(term.nuclei)):
        if is_near(term, e, n, term.positions[e]):
            y = tabulated(term.to_nuclei, term.positions, e, n)
            for m in range(term.nuclei[n, COUNT]):
                own = generator(_function(term, y, m + 1), y, gradients.drift[e], 1.0)
                gradients.sources[n, int(e >= term.up), m] -= own


@kernel
def _add_pairs(gradients: FactorizedGradients, e: int, group: SpinGroup, sums: JetList) -> None:
    """Differentiate the b in L (b_k(r_ej) F_k(r_e)), and add to `sums` what the F_k multiply."""
    term = gradients.term
    drift = gradients.drift[e]
    for j in group.electrons:
        x = tabulated(term.to_electrons, term.positions, e, j)
        if j == e or not any_lane(term.inverse_square_cutoff * x.square < 1.0):
            continue
        relative = drift - gradients.drift[j]
        gradient = zero_of(gradients.drift)
        for k in range(group.functions):
            b = _function(term, x, k)
            f = term.f_jets[e, group.first_row + k]
            generated = 0.5 * f.laplacian + dot(drift, f.gradient)
            weights = jet(generated, f.value * relative + f.gradient, f.value)
            gradient += gradient_of(b, x.vector, weights)
            summand = jet(generator(b, x, relative, 2.0), b.first * x.vector, b.value)
            sums[group.first_row + k] += summand
        add_pair(gradients.out.energy, j, e, gradient)


@kernel
def _add_site(gradients: FactorizedGradients, e: int, n: int, sums: JetList) -> None:
    """Differentiate the a of electron e and nucleus n."""
    term = gradients.term
    drift = gradients.drift[e]
    s = int(e >= term.up)
    y = tabulated(term.to_nuclei, term.positions, e, n)
    like = lane_registers(1, HEAVY)[0]
    for m in range(term.nuclei[n, COUNT]):
        like[m] = gradients.sources[n, s, m] + generator(_function(term, y, m + 1), y, drift, 1.0)
    gradient = zero_of(gradients.drift)
    slope = splat(0.0)
    for m in range(term.nuclei[n, COUNT]):
        pairs = zero_of(sums)
        for k in range(ROWS):
            pairs += term.pair_coefficients[term.nuclei[n, FIRST_A] + m, k] * sums[k]
        factor = pairs.laplacian + term.site_factors[n, m]  # of a_m in U
        through_q = _site_sum(term, 0, n, m, like)
        through_q += _site_sum(term, 1, n, m, gradients.sources[n, 1 - s])
        weights = jet(through_q - pairs.value, -pairs.gradient - factor * drift, -0.5 * factor)
        a = _function(term, y, m + 1)
        gradient += gradient_of(a, y.vector, weights)
        slope += factor * a.first
    out = gradients.out
    add_pair(out.energy, e, out.electrons + n, gradient)
    out.logarithm[out.electrons + n] -= slope * y.vector


@kernel
def _pairs_at_points(
    gradients: FactorizedGradients,
    walker: int,
    e: int,
    points: Vector,
    weights: Lanes,
    group: SpinGroup,
    b_sums: LaneList,
) -> Vector:
    """Differentiate the b, and add them to `b_sums`."""
    term = gradients.term
    own = term.f_jets[term.to_nuclei.trial]
    total = zero_of(gradients.drift)
    for j in group.electrons:
        if j == e or not any_lane(cutoff_at(term, walker, j, points) > 0.0):
            continue
        x = at_points(term.to_electrons, walker, j, points)
        slope = splat(0.0)
        for p in range(group.functions):
            k = group.first_row + p
            b = _function(term, x, p)
            slope += b.first * (own[k].value + broadcast(term.f_values[j, k], walker))
            b_sums[k] += b.value
            gradients.f_weights[j, k] += sum_for_walker(weights * b.value, walker)
        gradient = weights * slope * x.vector
        gradients.out.by_point[walker, j] -= gradient
        total += gradient
    return total


@kernel
def _site_at_points(
    gradients: FactorizedGradients,
    n: int,
    walker: int,
    e: int,
    points: Vector,
    weights: Lanes,
    b_sums: LaneList,
) -> Vector:
    """Differentiate the points' a of nucleus n, and add them to `sources`."""
    term = gradients.term
    y = at_points(term.to_nuclei, walker, n, points)
    values = lane_registers(1, HEAVY)[0]
    slope = splat(0.0)
    for m in range(term.nuclei[n, COUNT]):
        a = _function(term, y, m + 1)
        factor = term.site_factors[n, m]
        for k in range(ROWS):
            factor += term.pair_coefficients[term.nuclei[n, FIRST_A] + m, k] * b_sums[k]
        slope += factor * a.first
        values[m] = weights * a.value
        gradients.sources[n, int(e >= term.up), m] += sum_for_walker(values[m], walker)
    # The Q_m that `sources` multiply hold electron e too, which takes no part in U_e.
    z = of_walker(tabulated(term.to_nuclei, term.positions, e, n), walker)
    own_slope = splat(0.0)
    for m in range(term.nuclei[n, COUNT]):
        own_slope += _site_sum(term, 0, n, m, values) * _function(term, z, m + 1).first
    nucleus = gradients.out.electrons + n
    gradient = weights * slope * y.vector
    add_pair(gradients.out.by_point[walker], nucleus, e, own_slope * z.vector)
    gradients.out.by_point[walker, nucleus] -= gradient
    return gradient


def factorized_gradients(
    term: FactorizedKernel, out: Gradients, drift: VectorList
) -> FactorizedGradients:
    return FactorizedGradients(
        out=out,
        drift=drift,
        term=term,
        f_weights=zeros(Lanes, len(drift), ROWS),
        sources=zeros(Lanes, len(term.nuclei), 2, HEAVY),
    )
