"""Grows a space by the heat-bath criterion, first to find natural orbitals and then in those."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.ci.selected.bits import excited, to_flags
from pyqmc_mpi.ci.selected.heat_bath import (
    ConnectionSearch,
    DoubleExcitations,
    joined,
    sort_doubles,
)
from pyqmc_mpi.ci.selected.integrals import Integrals, rotated
from pyqmc_mpi.ci.selected.second_order import second_order
from pyqmc_mpi.ci.selected.space import Configurations, Sector, Space, determinant_counts, space_of
from pyqmc_mpi.ci.selected.states import States, lowest_states
from pyqmc_mpi.ci.settings import Selection
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats, Integers

_FIRST_CUTOFF = 0.03  # hartree
_SETTLED_GROWTH = 0.01  # of the determinants, in a round at the final cutoff
_SHARE_FOR_ORBITALS = 0.25  # of the determinants, in the selection that finds the natural orbitals


@dataclass(frozen=True, eq=False)
class SelectedCi:
    """`states` in the orbitals of `integrals`, and what the other determinants would add."""

    integrals: Integrals
    states: States
    second_order: list[Estimate]

    @property
    def full_energies(self) -> Floats:
        """(states,): with the second order."""
        return self.states.energies + [estimate.value for estimate in self.second_order]


def selected_ci(
    integrals: Integrals, up: int, down: int, wanted: Selection
) -> tuple[SelectedCi, Floats]:
    """The lowest states of the spin and irrep of the determinant that fills the first orbitals.

    They are in the natural orbitals, which are the columns of the rotation that comes with them.
    """
    index = np.arange(len(integrals.irreps))
    reference = (index < up).astype(np.int8) + (index < down)
    seeds = _with_singles(reference, integrals.irreps) if wanted.roots > 1 else reference[None]
    spin = up - down
    start = space_of(seeds[determinant_counts(seeds, spin) > 0], spin)
    rough = grow(integrals, sort_doubles(integrals), start, Sector(spin), for_orbitals(wanted))
    rotation = _natural_orbitals(rough.density_matrix, integrals.irreps)
    return select(rotated(integrals, rotation), start, Sector(spin), wanted), rotation


def select(integrals: Integrals, seeds: Space, sector: Sector, wanted: Selection) -> SelectedCi:
    doubles = sort_doubles(integrals)
    states = grow(integrals, doubles, seeds, sector, wanted)
    return SelectedCi(integrals, states, second_order(integrals, doubles, states))


def _with_singles(reference: Configurations, irreps: Integers) -> Configurations:
    """Single excitations start most excited states, and hardly couple to the reference."""
    allowed = (reference[:, None] > 0) & (reference < 2) & (irreps[:, None] == irreps)
    np.fill_diagonal(allowed, False)
    holes, particles = np.nonzero(allowed)
    unit = np.eye(len(reference), dtype=np.int8)
    return np.vstack([reference, reference - unit[holes] + unit[particles]])


def grow(
    integrals: Integrals,
    doubles: DoubleExcitations,
    seeds: Space,
    sector: Sector,
    wanted: Selection,
) -> States:
    """The cutoff is halved in each round, so that each chooses with good coefficients."""
    states = lowest_states(integrals, seeds, wanted.roots, None)
    cutoff = max(_FIRST_CUTOFF, wanted.cutoff)
    while True:
        size = len(states.space.determinants)
        candidates = _candidates(integrals, doubles, states, cutoff)
        added, has_all = sector.space(candidates, wanted.determinants - size)
        if added:
            states = lowest_states(integrals, states.space + added, wanted.roots, states)
        growth = len(states.space.determinants) - size
        if not has_all or (cutoff == wanted.cutoff and growth <= _SETTLED_GROWTH * size):
            return states
        cutoff = max(cutoff / 2, wanted.cutoff)


def for_orbitals(wanted: Selection) -> Selection:
    """The smaller selection that finds the natural orbitals."""
    return wanted._replace(determinants=_SHARE_FOR_ORBITALS * wanted.determinants)


def _candidates(
    integrals: Integrals, doubles: DoubleExcitations, states: States, cutoff: float
) -> Configurations:
    """The new configurations with max |H_ai c_i| > cutoff in any state, the largest first."""
    determinants = states.space.determinants
    sizes = abs(states.coefficients).max(axis=1)
    search = ConnectionSearch(integrals, doubles, determinants, by_configuration=True)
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
