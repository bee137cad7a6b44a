"""The lowest states of one spin and symmetry, in orbitals that are averaged over them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyqmc_mpi.ci.named.casscf import optimised_window
from pyqmc_mpi.ci.named.sector import IrrepSector, TermSector
from pyqmc_mpi.ci.named.symmetry import Group, Symmetry
from pyqmc_mpi.ci.named.window import Window, canonical_orbitals, useful_first
from pyqmc_mpi.ci.selected.bits import MOST_ORBITALS
from pyqmc_mpi.ci.selected.heat_bath import sort_doubles
from pyqmc_mpi.ci.selected.selection import SelectedCi, for_orbitals, grow, select
from pyqmc_mpi.ci.selected.space import Space, determinant_counts
from pyqmc_mpi.ci.selected.states import States, lowest_states
from pyqmc_mpi.ci.settings import CiSettings, Selection
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.solver import Solver
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats

_MOST_COMPLETE = 250_000  # determinants of one irrep, in a complete active space
_LOW_VIRTUALS = 48
# Correlation can reorder states that the seeds put this close, in hartree.
_NEARBY = 0.06
_MOST_SPARE_ROOTS = 2
# The seeds hold little correlation, so the virtual orbitals get occupations of up to this much in
# their first order. That keeps the valence ones in a small active space.
_PRIOR_OF_ALL = 2e-3
_PRIOR_OF_ACTIVE = 0.1


WindowStates = tuple[Window, SelectedCi]
"""States, and the window in whose active orbitals they were found."""


@dataclass(eq=False)
class StateSolver:
    """`reference` is a restricted SCF of the spin that is wanted."""

    reference: Solver
    group: Group
    settings: CiSettings

    @cached_property
    def _start(self) -> Window:
        """The active space of CASCI. For the other methods, as many orbitals as the CI takes."""
        space = self.settings.active_space
        core = (self.reference.mol.nelectron - space.electrons) // 2 if space else 0
        orbitals = canonical_orbitals(self.reference, self.group)
        if space and self.settings.method == "casci":
            return Window(self.reference, orbitals, core, space.orbitals)
        if self.reference.mol.nelec[0] - core > MOST_ORBITALS // 2:
            raise SettingError(
                f"a named state takes up to {MOST_ORBITALS} active electrons: add an "
                "`active_space`, which leaves the others frozen",
                "method",
            )
        orbitals = useful_first(self.reference, orbitals, core, _LOW_VIRTUALS)
        size = orbitals.whole_shells(core + MOST_ORBITALS) - core
        return Window(self.reference, orbitals, core, size)

    def first_energies(self, symmetry: Symmetry, roots: int) -> Floats:
        """Of up to `roots` states, from the seeds alone. For CASCI they are final."""
        states = self._first_states(symmetry, roots)
        return states.energies if states else np.zeros(0)

    def levels(self, symmetry: Symmetry, roots: int, is_rough: bool = False) -> WindowStates:
        """At least `roots` states. A rough selection only ranks them."""
        first = self._first_states(symmetry, roots + _MOST_SPARE_ROOTS)
        if first is None or len(first.energies) < roots:
            raise too_few_states(len(first.energies) if first else 0, roots)
        if self.settings.method == "casci":
            return _complete(self._start, first)
        if self.settings.method == "sci":
            nearby = np.count_nonzero(first.energies < first.energies[roots - 1] + _NEARBY)
            roots = max(int(nearby), self.settings.selection.roots)
        window = self._suited_to(lowest_states(self._start.integrals, first.space, roots, first))
        if self.settings.method == "casscf":
            return self._casscf(window, symmetry, roots)
        wanted = self.settings.selection._replace(roots=roots)
        return self._selected(window, symmetry, wanted, is_rough)

    def complete_size(self, window: Window, symmetry: Symmetry) -> int:
        """The number of determinants of the abelian irrep in the `window`."""
        configurations = self._sector(window, symmetry).allowed(window.all_configurations())
        return int(determinant_counts(configurations, window.spin).sum())

    def _sector(self, window: Window, symmetry: Symmetry) -> IrrepSector:
        if len(self.group.generators):
            return TermSector(self.group, symmetry, window.active, window.spin)
        return IrrepSector(symmetry, window.active, window.spin)

    def _first_states(self, symmetry: Symmetry, roots: int) -> States | None:
        window = self._start
        if self.settings.method == "casci":
            space = self._complete_space(window, symmetry)
        else:
            space = self._sector(window, symmetry).space(window.seeds(), math.inf)[0]
        return lowest_states(window.integrals, space, roots, None) if space else None

    def _complete_space(self, window: Window, symmetry: Symmetry) -> Space | None:
        sector = self._sector(window, symmetry)
        space, has_all = sector.space(window.all_configurations(), _MOST_COMPLETE)
        if not has_all:
            raise SettingError(
                f"a named state takes up to {_MOST_COMPLETE:,} determinants of a complete active "
                "space: shrink it, or use `method: sci`",
                "active_space",
            )
        return space

    def _suited_to(self, first: States) -> Window:
        """Natural orbitals gather into one the many virtual orbitals that an excitation goes to."""
        window = self._start
        prior = np.diag(1 / (1 + (np.arange(window.size) - window.electrons // 2).clip(0)))
        if (space := self.settings.active_space) is None:
            return window.natural(first.density_matrix + _PRIOR_OF_ALL * prior)
        active = window.active.ordered_by(first.density_matrix + _PRIOR_OF_ACTIVE * prior)
        return replace(window.with_active(active.fitted_to(space.orbitals)), size=space.orbitals)

    def _casscf(self, window: Window, symmetry: Symmetry, roots: int) -> WindowStates:
        space = self._complete_space(window, symmetry)
        if space is None or space.couplings.shape[1] < roots:
            raise too_few_states(space.couplings.shape[1] if space else 0, roots)
        window = optimised_window(window, space, roots)
        window = window.natural(lowest_states(window.integrals, space, roots, None).density_matrix)
        return _complete(window, lowest_states(window.integrals, space, roots, None))

    def _selected(
        self, window: Window, symmetry: Symmetry, wanted: Selection, is_rough: bool
    ) -> WindowStates:
        sector = self._sector(window, symmetry)
        seeds = sector.space(window.seeds(), math.inf)[0]
        if seeds is None:
            raise too_few_states(0, wanted.roots)
        small = _beside(seeds, for_orbitals(wanted))
        if is_rough:
            return window, select(window.integrals, seeds, sector, small)
        rough = grow(window.integrals, sort_doubles(window.integrals), seeds, sector, small)
        window = window.natural(rough.density_matrix)
        return window, select(window.integrals, seeds, sector, _beside(seeds, wanted))


def _beside(seeds: Space, wanted: Selection) -> Selection:
    """Most seeds belong to other states, so they do not count towards the limit."""
    return wanted._replace(determinants=wanted.determinants + len(seeds.determinants))


def _complete(window: Window, states: States) -> WindowStates:
    nothing_left = [Estimate(0.0, 0.0)] * len(states.energies)
    return window, SelectedCi(window.integrals, states, nothing_left)


def too_few_states(count: int, root: int) -> SettingError:
    return SettingError(
        f"the orbitals give {count} states of this spin and irrep, so there is no root {root}. "
        "Use a larger basis or active space, or name another state.",
        "root",
    )
