"""The selected CI of a molecule, from its SCF, and what it misses once it is cut."""

import bisect
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyscf import mcscf

from pyqmc_mpi.ci.cas import correlating_virtuals
from pyqmc_mpi.ci.csf import csf_expansion
from pyqmc_mpi.ci.determinants import Determinants
from pyqmc_mpi.ci.selected.bits import MOST_ORBITALS, to_flags, to_words
from pyqmc_mpi.ci.selected.hamiltonian import Hamiltonian
from pyqmc_mpi.ci.selected.integrals import make_integrals
from pyqmc_mpi.ci.selected.selection import SelectedCi, selected_ci
from pyqmc_mpi.ci.settings import ActiveSpace, Selection
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.solver import Solver, occupied_first
from pyqmc_mpi.meanfield.molecule.symmetry import orbital_irreps
from pyqmc_mpi.meanfield.state.description import SelectedCiRecord
from pyqmc_mpi.system import Flags, Floats, Integers
from pyqmc_mpi.wavefunction.expansion import Expansion

_ROUNDING = 1e-11
_LEAST_GAP = 1e-3  # relative; weights closer than this may be equal by symmetry
_SMALLEST_WEIGHT = 1e-5


@dataclass(frozen=True, eq=False)
class CiState:
    """State number `root`, from 0, of those `found`.

    `orbitals` (functions, orbitals) are the `core` ones, the active ones, and then the rest. The
    state of an atom or a linear molecule may have been sought as a term, in `shell_of` each.
    """

    orbitals: Floats
    core: int
    found: SelectedCi
    root: int = 0
    shell_of: Integers | None = None

    @property
    def full_energy(self) -> float:
        """With the second order, in hartree."""
        return float(self.found.full_energies[self.root])

    def cut(self, threshold: float) -> Expansion:
        """In these orbitals, with no basis."""
        return csf_expansion((), self.orbitals[None], self.determinants, threshold, self.shell_of)

    @property
    def determinants(self) -> Determinants:
        states = self.found.states
        active = to_flags(states.space.determinants, len(self.found.integrals.irreps))
        flags = np.pad(active, ((0, 0), (0, 0), (self.core, 0)), constant_values=True)
        coefficients = states.coefficients[:, self.root]
        if self.shell_of is not None:  # symmetry leaves many of its determinants out of a term
            is_present = abs(coefficients) > _ROUNDING
            flags = flags[is_present]
            coefficients = coefficients[is_present]
        return Determinants(flags[:, 0], flags[:, 1], coefficients)

    @property
    def record(self) -> SelectedCiRecord:
        states = self.found.states
        return {
            "determinants": len(states.space.determinants),
            "energies": states.energies.tolist(),
            "second_order": [vars(estimate) for estimate in self.found.second_order],
        }

    def energy_of(self, expansion: Expansion) -> float:
        """<D|H|D> / <D|D> in hartree, for an expansion in these orbitals, such as a truncation."""
        listed = to_words(self._active_flags(expansion.up), self._active_flags(expansion.down))
        determinants, first = np.unique(listed, axis=0, return_index=True)
        state = expansion.coefficients[first]
        product = Hamiltonian(self.found.integrals, determinants) @ state[:, None]
        return float(state @ product[:, 0] / (state @ state))

    def missing_energy(self, threshold: float) -> float:
        """In hartree, by which the cut expansion lies above the whole with its second order."""
        return max(self.energy_of(self.cut(threshold)) - self.full_energy, 0.0)

    @cached_property
    def correlation_energy(self) -> float:
        """What the largest CSF misses by itself."""
        return self.missing_energy(self._thresholds[0])

    def threshold_for(self, missing_energy: float) -> float:
        """The threshold whose expansion misses most nearly so much."""
        thresholds = self._thresholds
        after = bisect.bisect(thresholds, -missing_energy, key=lambda t: -self.missing_energy(t))
        neighbours = thresholds[max(after - 1, 0) : after + 1]
        return min(neighbours, key=lambda t: abs(self.missing_energy(t) - missing_energy))

    @cached_property
    def _thresholds(self) -> list[float]:
        """Falling. Each lies in a gap between the weights, so that it splits no equal ones."""
        is_term = self.shell_of is not None  # whose CSFs are whole occupations of the shells
        weights = self.cut(0.0).weights if is_term else self.found.states.weights[:, self.root]
        weights = np.sort(abs(weights))[::-1]
        weights = np.append(weights[weights > _SMALLEST_WEIGHT], _SMALLEST_WEIGHT / 2)
        is_gap = weights[1:] < (1 - _LEAST_GAP) * weights[:-1]
        return [float(f"{middle:.6g}") for middle in np.sqrt(weights[1:] * weights[:-1])[is_gap]]

    def _active_flags(self, occupied: Integers) -> Flags:
        flags = np.zeros((len(occupied), len(self.found.integrals.irreps)), dtype=bool)
        np.put_along_axis(flags, occupied[:, self.core :] - self.core, True, axis=1)
        return flags


def check_size(space: ActiveSpace | None, orbitals: int) -> None:
    if space is None and orbitals > MOST_ORBITALS:
        raise SettingError(
            f"selected CI takes up to {MOST_ORBITALS} orbitals, and the basis gives {orbitals}: "
            "add an `active_space`, or use a smaller basis",
            "method",
        )


def run_selected_ci(reference: Solver, space: ActiveSpace | None, wanted: Selection) -> CiState:
    """With no `space`, all electrons and orbitals are active."""
    orbitals = occupied_first(reference)[0]
    electrons = space.electrons if space else reference.mol.nelectron
    frozen = mcscf.CASCI(reference, space.orbitals if space else orbitals.shape[1], electrons)
    orbitals = correlating_virtuals(reference, orbitals, frozen.ncore)
    active = slice(frozen.ncore, frozen.ncore + frozen.ncas)
    one_body, constant = frozen.get_h1eff(orbitals)
    irreps = orbital_irreps(reference.mol, orbitals[:, active])
    integrals = make_integrals(constant, one_body, frozen.get_h2eff(orbitals), irreps)
    up, down = frozen.nelecas
    found, rotation = selected_ci(integrals, up, down, wanted)
    if (count := len(found.states.energies)) < wanted.roots:
        raise SettingError(
            f"the selection has only {count} of the {wanted.roots} states: ask for fewer `roots`, "
            "or allow more orbitals or determinants",
            "selection",
            "roots",
        )
    orbitals[:, active] = orbitals[:, active] @ rotation
    return CiState(orbitals, frozen.ncore, found)
