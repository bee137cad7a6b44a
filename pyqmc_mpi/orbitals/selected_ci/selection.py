"""Grows a space by the heat-bath criterion, first to find natural orbitals and then in those."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.input.schema import Selection
from pyqmc_mpi.orbitals.selected_ci.bits import excited, to_flags
from pyqmc_mpi.orbitals.selected_ci.heat_bath import DoubleExcitations, Search, joined, sort_doubles
from pyqmc_mpi.orbitals.selected_ci.integrals import Integrals, rotated
from pyqmc_mpi.orbitals.selected_ci.second_order import second_order
from pyqmc_mpi.orbitals.selected_ci.space import Configurations, determinant_counts, space_of
from pyqmc_mpi.orbitals.selected_ci.states import States, lowest_states
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats, Integers

_FIRST_CUTOFF = 0.03  # hartree
_SETTLED_GROWTH = 0.01  # of the determinants, in a round at the final cutoff
_SHARE_FOR_ORBITALS = 0.25  # of the determinants, in the selection that finds the natural orbitals
# Of one configuration: 14 open shells in a singlet. The spin functions of more take gigabytes.
_MOST_SPIN_PRODUCTS = 3432


@dataclass(frozen=True, eq=False)
class SelectedCi:
    """States in the natural orbitals, which are the columns of `rotation` (orbitals, orbitals)."""

    rotation: Floats
    integrals: Integrals
    states: States
    second_order: list[Estimate]


def selected_ci(integrals: Integrals, up: int, down: int, wanted: Selection) -> SelectedCi:
    """The lowest states of the spin and irrep of the determinant that fills the first orbitals."""
    index = np.arange(len(integrals.irreps))
    reference = (index < up).astype(np.int8) + (index < down)
    seeds = _with_singles(reference, integrals.irreps) if wanted.roots > 1 else reference[None]
    spin = up - down
    seeds = seeds[determinant_counts(seeds, spin) > 0]
    fewer = {"determinants": _SHARE_FOR_ORBITALS * wanted.determinants}
    rough = _grow(integrals, sort_doubles(integrals), seeds, spin, wanted.model_copy(update=fewer))
    rotation = _natural_orbitals(rough.density_matrix, integrals.irreps)
    natural = rotated(integrals, rotation)
    doubles = sort_doubles(natural)
    states = _grow(natural, doubles, seeds, spin, wanted)
    return SelectedCi(rotation, natural, states, second_order(natural, doubles, states))


def _with_singles(reference: Configurations, irreps: Integers) -> Configurations:
    """Single excitations start most excited states, and hardly couple to the reference."""
    allowed = (reference[:, None] > 0) & (reference < 2) & (irreps[:, None] == irreps)
    np.fill_diagonal(allowed, False)
    holes, particles = np.nonzero(allowed)
    unit = np.eye(len(reference), dtype=np.int8)
    return np.vstack([reference, reference - unit[holes] + unit[particles]])


def _grow(
    integrals: Integrals,
    doubles: DoubleExcitations,
    seeds: Configurations,
    spin: int,
    wanted: Selection,
) -> States:
    """The cutoff is halved in each round, so that each chooses with good coefficients."""
    states = lowest_states(integrals, space_of(seeds, spin), wanted.roots, None)
    cutoff = max(_FIRST_CUTOFF, wanted.cutoff)
    while True:
        size = len(states.space.determinants)
        candidates = _candidates(integrals, doubles, states, cutoff)
        candidates = candidates[determinant_counts(candidates, spin) <= _MOST_SPIN_PRODUCTS]
        counts = determinant_counts(candidates, spin)
        fits = size + counts.cumsum() <= wanted.determinants
        if fits.any():
            space = states.space + space_of(candidates[fits], spin)
            states = lowest_states(integrals, space, wanted.roots, states)
        is_settled = cutoff == wanted.cutoff and counts.sum() <= _SETTLED_GROWTH * size
        if is_settled or not fits.all():
            return states
        cutoff = max(cutoff / 2, wanted.cutoff)


def _candidates(
    integrals: Integrals, doubles: DoubleExcitations, states: States, cutoff: float
) -> Configurations:
    """The new configurations with max |H_ai c_i| > cutoff in any state, the largest first."""
    determinants = states.space.determinants
    sizes = abs(states.coefficients).max(axis=1)
    search = Search(integrals, doubles, determinants, by_configuration=True)
    found = joined(list(search.batches(sizes, cutoff)))
    order = np.argsort(-found.strengths(sizes), kind="stable")
    _, first = np.unique(found.keys[order], return_index=True)
    best = found.take(order[np.sort(first)])
    flags = to_flags(excited(determinants[best.sources], best.excitations), len(integrals.irreps))
    return np.asarray(flags.sum(axis=1, dtype=np.int8))


def _natural_orbitals(density_matrix: Floats, irreps: Integers) -> Floats:
    """The places of each irrep are kept, and are filled in order of occupation."""
    rotation = np.zeros_like(density_matrix)
    for irrep in np.unique(irreps):
        block = np.ix_(irreps == irrep, irreps == irrep)
        rotation[block] = np.linalg.eigh(density_matrix[block])[1][:, ::-1]
    return rotation
