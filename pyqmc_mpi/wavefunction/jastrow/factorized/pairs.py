"""The functions of the electron-electron distances, and the pair part that is made of them."""

from pyqmc_mpi.simd import (
    Jet,
    Lanes,
    Vector,
    any_lane,
    broadcast,
    dot,
    jet,
    kernel,
    lane_registers,
    splat,
    zero_of,
)
from pyqmc_mpi.wavefunction.distances import SCALED, displacement, displacement_of_walker
from pyqmc_mpi.wavefunction.jastrow.factorized.tables import LIKE, UNLIKE, Tables
from pyqmc_mpi.wavefunction.jastrow.radial import Radial, cutoff_function, radial_function, times
from pyqmc_mpi.wavefunction.jastrow.term import SpinGroup


@kernel
def spin_groups(term: Tables, e: int) -> tuple[SpinGroup, SpinGroup]:
    """The electrons that have the spin of electron e, itself among them, and the others."""
    up = range(term.up)
    down = range(term.up, len(term.positions))
    like = SpinGroup(up if e < term.up else down, 0, LIKE)
    unlike = SpinGroup(down if e < term.up else up, LIKE, UNLIKE)
    return like, unlike


@kernel
def pair_function(term: Tables, row: int, j: int, k: int) -> Radial:
    """The k-th b of a group, without the cutoff function, between the point of `row` and j."""
    if k == 0:
        return splat(1.0), splat(0.0), splat(0.0)
    return radial_function(term.to_electrons.table[row, j, SCALED], k, term.scale)


@kernel
def pair_part(
    term: Tables, e: int, row: int, point: Vector, group: SpinGroup, with_laplacian: bool
) -> Jet:
    """One group's share of the pair part of U_e, were electron e at `point`."""
    own = term.f_jets[row]
    b_sums = lane_registers(1, UNLIKE)[0]
    value = splat(0.0)
    gradient = zero_of(term.positions)
    laplacian = splat(0.0)
    for j in group.electrons:
        if j == e:
            continue
        d = displacement(term.to_electrons, row, j, point)
        square = dot(d, d)
        cutoff = cutoff_function(square, term.inverse_square_cutoff)
        u = times(_weighted_sum(term, row, j, group), cutoff, square)
        value += u[0]
        gradient += u[1] * d
        for k in range(group.functions):
            b = times(pair_function(term, row, j, k), cutoff, square)
            b_sums[k] += b[0]
            if with_laplacian:
                laplacian += 2.0 * b[1] * dot(own[group.first_row + k].gradient, d)
        if with_laplacian:
            laplacian += u[2]
    total = jet(value, gradient, laplacian)
    for k in range(group.functions):
        f = own[group.first_row + k]
        total += jet(0.0, b_sums[k] * f.gradient, b_sums[k] * f.laplacian)
    return total


@kernel
def _weighted_sum(term: Tables, row: int, j: int, group: SpinGroup) -> Radial:
    """sum_k b_k [F_k(r_e) + F_k(r_j)] without the cutoff function, as a function of r_ej alone."""
    own = term.f_jets[row]
    value = own[group.first_row].value + term.f_values[j, group.first_row]
    slope = splat(0.0)
    laplacian = splat(0.0)
    for k in range(1, group.functions):
        weight = own[group.first_row + k].value + term.f_values[j, group.first_row + k]
        b = pair_function(term, row, j, k)
        value += weight * b[0]
        slope += weight * b[1]
        laplacian += weight * b[2]
    return value, slope, laplacian


@kernel
def cutoff_at(term: Tables, walker: int, j: int, points: Vector) -> Lanes:
    """The cutoff function between `points` and electron j of one walker."""
    d = displacement_of_walker(term.to_electrons, walker, j, points)
    return cutoff_function(dot(d, d), term.inverse_square_cutoff)[0]


@kernel
def pair_values(term: Tables, walker: int, e: int, points: Vector, group: SpinGroup) -> Lanes:
    """The value of `pair_part` for one walker. Its points lie close, so far j can be skipped."""
    row = term.to_nuclei.trial
    total = splat(0.0)
    for j in group.electrons:
        cutoff = cutoff_at(term, walker, j, points)
        if j != e and any_lane(cutoff > 0.0):
            uncut = splat(0.0)
            for k in range(group.functions):
                theirs = broadcast(term.f_values[j, group.first_row + k], walker)
                weight = term.f_jets[row, group.first_row + k].value + theirs
                uncut += weight * pair_function(term, row, j, k)[0]
            total += cutoff * uncut
    return total
