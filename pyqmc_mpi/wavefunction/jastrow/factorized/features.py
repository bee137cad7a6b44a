"""The factorized term's features, which are its derivatives with respect to the c_klm.

They are not symmetric in l and m, and only the sums that the parameters make have a meaning.
"""

from pyqmc_mpi.simd import LaneList, Lanes, Vector, broadcast, components_of, dot, kernel, splat
from pyqmc_mpi.wavefunction.jastrow.factorized.pair_tables import (
    DRIVEN,
    GRADIENT,
    TABLES,
    VALUES,
    store_pair,
)
from pyqmc_mpi.wavefunction.jastrow.factorized.sums import (
    SpinGroup,
    Sums,
    pair_function,
    spin_groups,
    sum_over_electrons,
    sum_over_nuclei,
)
from pyqmc_mpi.wavefunction.jastrow.radial import cutoff_function, times
from pyqmc_mpi.wavefunction.jastrow.term import EACH_WALKER


@kernel
def add_own_features(
    term: Sums, e: int, drift: Vector, values: LaneList, energies: LaneList
) -> None:
    """Half the features of U_e go to `values`, since each pair is met twice.

    energies -= L(b A) = b L A + grad A . grad b + A L b, with L = lap/2 + v.grad on electron e.
    """
    like, unlike = spin_groups(term, e)
    _add_own_group(term, e, drift, like, values, energies)
    _add_own_group(term, e, drift, unlike, values, energies)


@kernel
def _add_own_group(
    term: Sums, e: int, drift: Vector, group: SpinGroup, values: LaneList, energies: LaneList
) -> None:
    _fill_all_tables(term, e, drift, group)
    jets = term.jets[e]
    for table in range(TABLES):
        sum_over_electrons(term, table, group, EACH_WALKER)
        for n in range(len(jets)):
            if table == VALUES:
                _add_products(term, group, n, 0.5 * jets[n].value, values)
                partner = 0.5 * jets[n].laplacian + dot(drift, jets[n].gradient)
            elif table == DRIVEN:
                partner = jets[n].value
            else:
                partner = components_of(jets)[n, 1 + table - GRADIENT]
            _add_products(term, group, n, -partner, energies)


@kernel
def _fill_all_tables(term: Sums, e: int, drift: Vector, group: SpinGroup) -> None:
    for j in group.electrons:
        d = term.positions[e] - term.positions[j]
        square = dot(d, d) if j != e else splat(2.0 / term.pair_cutoff)
        cutoff = cutoff_function(square, term.pair_cutoff)
        for k in range(group.functions):
            b = times(pair_function(term, e, j, k), cutoff, square)
            store_pair(term, j, k, b, d, True)
            term.pair_tables[DRIVEN, j, k] = 0.5 * b[2] + b[1] * dot(drift, d)


@kernel
def add_features_at(
    term: Sums, walker: int, e: int, points: Vector, weights: Lanes, out: LaneList
) -> None:
    """out += `weights` times the features of U_e, for electron e of one walker at `points`."""
    sum_over_nuclei(term, term.to_nuclei.trial, points, False)
    like, unlike = spin_groups(term, e)
    _add_group_at(term, walker, e, points, weights, like, out)
    _add_group_at(term, walker, e, points, weights, unlike, out)


@kernel
def _add_group_at(
    term: Sums, walker: int, e: int, points: Vector, weights: Lanes, group: SpinGroup, out: LaneList
) -> None:
    row = term.to_nuclei.trial
    for j in group.electrons:
        d = points - broadcast(term.positions[j], walker)
        cutoff = cutoff_function(dot(d, d), term.pair_cutoff)[0] if j != e else splat(0.0)
        for k in range(group.functions):
            term.pair_tables[VALUES, j, k] = cutoff * pair_function(term, row, j, k)[0]
    sum_over_electrons(term, VALUES, group, walker)
    for n in range(len(term.sums)):
        _add_products(term, group, n, weights * term.jets[row, n].value, out)


@kernel
def _add_products(term: Sums, group: SpinGroup, n: int, factor: Lanes, out: LaneList) -> None:
    """out[k, n, m] += factor sums[m, k]."""
    size = len(term.sums)
    for k in range(group.functions):
        first = ((group.first_row + k) * size + n) * size
        for m in range(size):
            out[first + m] += factor * term.sums[m, k]
