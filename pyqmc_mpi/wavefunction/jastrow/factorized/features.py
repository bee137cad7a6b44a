"""The factorized term's features, which are its derivatives with respect to the c_kl and d_lm.

They are listed as `pair_coefficients` and then `site_coefficients` are. The latter are not
symmetric in l and m, and only the sums that the parameters make have a meaning. Below,
L = lap/2 + v.grad on one electron.
"""

from pyqmc_mpi.simd import (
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
)
from pyqmc_mpi.wavefunction.distances import displacement
from pyqmc_mpi.wavefunction.jastrow.factorized.pairs import cutoff_at, pair_function, spin_groups
from pyqmc_mpi.wavefunction.jastrow.factorized.sites import (
    add_values_to_a,
    clear_a,
    fill_others,
    functions_at,
    is_near,
    others_of_walker,
)
from pyqmc_mpi.wavefunction.jastrow.factorized.tables import (
    COUNT,
    FIRST_A,
    HEAVY,
    ROWS,
    UNLIKE,
    Tables,
)
from pyqmc_mpi.wavefunction.jastrow.radial import LAPLACIAN, SLOPE, VALUE, cutoff_function, times
from pyqmc_mpi.wavefunction.jastrow.term import EACH_WALKER, SpinGroup


@kernel
def add_features_of_electron(
    term: Tables, e: int, drift: VectorList, values: LaneList, energies: LaneList
) -> None:
    """Electron e's share of the features, and of their energies."""
    like, unlike = spin_groups(term, e)
    _add_pair_share(term, e, drift, like, values, energies)
    _add_pair_share(term, e, drift, unlike, values, energies)
    for n in range(len(term.nuclei)):
        if is_near(term, e, n, term.positions[e]):
            count = term.nuclei[n, COUNT]
            d = displacement(term.to_nuclei, e, n, term.positions[e])
            a = functions_at(term, e, n, d, count, lane_registers(3, HEAVY))
            others = fill_others(term, e, n, a[VALUE], count, EACH_WALKER, lane_registers(2, HEAVY))
            for place in range(count):
                driven = 0.5 * a[LAPLACIAN, place] + a[SLOPE, place] * dot(drift[e], d)
                _add_site_products(term, n, place, 0.5 * a[VALUE, place], others, values)
                _add_site_products(term, n, place, -driven, others, energies)


@kernel
def _add_pair_share(
    term: Tables, e: int, drift: VectorList, group: SpinGroup, values: LaneList, energies: LaneList
) -> None:
    """For the part of a feature that is A_l(r_e) sum_j b_k(r_ej), with L on e and on each j."""
    sums = jet_registers(1, UNLIKE)[0]  # over j, of b, grad_e b and (L_e + L_j) b
    for j in group.electrons:
        if j != e:
            d = displacement(term.to_electrons, e, j, term.positions[e])
            square = dot(d, d)
            cutoff = cutoff_function(square, term.inverse_square_cutoff)
            along = dot(drift[e] - drift[j], d)
            for k in range(group.functions):
                b = times(pair_function(term, e, j, k), cutoff, square)
                sums[k] += jet(b[0], b[1] * d, b[2] + b[1] * along)
    for m in range(len(term.pair_coefficients)):
        a = term.a_jets[e, m]
        driven = 0.5 * a.laplacian + dot(drift[e], a.gradient)
        for k in range(group.functions):
            feature = m * ROWS + group.first_row + k
            values[feature] += a.value * sums[k].value
            mixed = dot(a.gradient, sums[k].gradient)
            energies[feature] -= driven * sums[k].value + mixed + a.value * sums[k].laplacian


@kernel
def add_features_of_points(
    term: Tables, walker: int, e: int, points: Vector, weights: Lanes, out: LaneList
) -> None:
    """out += `weights` times the features of U_e, for electron e of one walker at `points`."""
    row = term.to_nuclei.trial
    clear_a(term, row)
    for n in range(len(term.nuclei)):
        if is_near(term, row, n, points):
            count = term.nuclei[n, COUNT]
            d = displacement(term.to_nuclei, row, n, points)
            a = functions_at(term, row, n, d, count, lane_registers(3, HEAVY))
            add_values_to_a(term, row, n, a, count)
            others = others_of_walker(term, walker, e, n, count, lane_registers(2, HEAVY))
            for place in range(count):
                _add_site_products(term, n, place, weights * a[VALUE, place], others, out)
    like, unlike = spin_groups(term, e)
    _add_pairs_of_points(term, walker, e, points, weights, like, out)
    _add_pairs_of_points(term, walker, e, points, weights, unlike, out)


@kernel
def _add_pairs_of_points(
    term: Tables,
    walker: int,
    e: int,
    points: Vector,
    weights: Lanes,
    group: SpinGroup,
    out: LaneList,
) -> None:
    row = term.to_nuclei.trial
    b = lane_registers(1, UNLIKE)[0]
    for j in group.electrons:
        cutoff = cutoff_at(term, walker, j, points)
        if j != e and any_lane(cutoff > 0.0):
            for k in range(group.functions):
                b[k] = weights * cutoff * pair_function(term, row, j, k)[0]
            for m in range(len(term.pair_coefficients)):
                both = term.a_jets[row, m].value + broadcast(term.a_jets[j, m].value, walker)
                for k in range(group.functions):
                    out[m * ROWS + group.first_row + k] += b[k] * both


@kernel
def _add_site_products(
    term: Tables, n: int, place: int, factor: Lanes, others: LaneTable, out: LaneList
) -> None:
    """The features of d_lm gain `factor` times others[like or unlike, m], for one l."""
    size = len(term.pair_coefficients)
    for kind in range(2):
        first = size * ROWS + (kind * size + term.nuclei[n, FIRST_A] + place) * HEAVY
        for m in range(term.nuclei[n, COUNT]):
            out[first + m] += factor * others[kind, m]
