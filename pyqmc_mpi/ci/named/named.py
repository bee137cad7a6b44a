"""The state that an input names, with those below it in its symmetry."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.ci.named.multiplets import Multiplets
from pyqmc_mpi.ci.named.solver import StateSolver, too_few_states
from pyqmc_mpi.ci.named.survey import identify
from pyqmc_mpi.ci.named.symmetry import Group, Symmetry
from pyqmc_mpi.ci.selected.molecule import CiState
from pyqmc_mpi.ci.selected.selection import SelectedCi
from pyqmc_mpi.ci.settings import CiSettings
from pyqmc_mpi.meanfield.molecule.solver import Solver
from pyqmc_mpi.meanfield.state.description import ElectronicState
from pyqmc_mpi.meanfield.state.subshells import configuration_text
from pyqmc_mpi.meanfield.state.terms import ATOMIC_TERMS
from pyqmc_mpi.system import System
from pyqmc_mpi.system.configuration import core_configuration

_MOST_SHELLS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class NamedState:
    """`solutions` are the roots of `symmetry` from the lowest up to this state."""

    system: System
    group: Group
    symmetry: Symmetry
    orbitals: Multiplets
    solutions: list[CiState]
    warnings: list[str]

    def record(self, state: ElectronicState) -> ElectronicState:
        """`state`, with what its name and its CI add to it."""
        occupations, weight = self._main_configuration()
        term = f"{self.system.up - self.system.down + 1}{self.symmetry.name}"
        shells = [name + (f"^{n}" if n > 1 else "") for name, n in occupations.items()]
        shown = ["..."] * (len(shells) > _MOST_SHELLS_SHOWN) + shells[-_MOST_SHELLS_SHOWN:]
        root = len(self.solutions)
        record: ElectronicState = {
            **state,
            "description": f"{term}, root {root}, {weight:.0%} {' '.join(shown)}",
            "irrep": self.symmetry.name,
            "root": root,
            "angular_momentum": self.symmetry.momentum if len(self.group.generators) else None,
            "main_configuration": {"occupations": occupations, "weight": round(weight, 4)},
        }
        if self._is_atom:
            subshells = {(int(k[:-1]), _momentum(k[-1])): n for k, n in occupations.items()}
            record["configuration"] = configuration_text(self._core | subshells)
        return record

    @property
    def _is_atom(self) -> bool:
        return len(self.group.generators) == 3

    @property
    def _core(self) -> dict[tuple[int, int], int]:
        atom = self.system.nuclei[0]
        return core_configuration(atom.atomic_number, atom.core_electrons) or {}

    def _main_configuration(self) -> tuple[dict[str, int], float]:
        """The electrons of each occupied shell in it, and its share of the state."""
        determinants = self.solutions[-1].determinants
        by_shell = determinants.electrons_by_shell(self.orbitals.shell_of)
        distinct, labels = np.unique(by_shell, axis=0, return_inverse=True)
        weights = np.bincount(labels.ravel(), determinants.coefficients**2)
        pairs = zip(self._shell_names(), distinct[weights.argmax()].tolist(), strict=False)
        return {name: count for name, count in pairs if count}, float(weights.max())

    def _shell_names(self) -> list[str]:
        """As in 2p or 1b1. Only an atom's numbers count the shells that a pseudopotential has."""
        seen: Counter[str] = Counter()
        if self._is_atom:
            seen.update({letter: _momentum(letter) for letter in ATOMIC_TERMS.lower()})
            seen.update(ATOMIC_TERMS[momentum].lower() for _, momentum in self._core)
        names = []
        for kind in self.orbitals.sequence:
            name = self.orbitals.kinds[kind].name
            seen[name] += 1
            names.append(f"{seen[name]}{name}")
        return names


def _momentum(letter: str) -> int:
    return ATOMIC_TERMS.index(letter.upper())


def find_state(
    reference: Solver,
    system: System,
    group: Group,
    irrep: str | None,
    root: int,
    settings: CiSettings,
) -> NamedState:
    """States are in the order of their energies with the second order."""
    solver = StateSolver(reference, group, settings)
    symmetry, root, warnings = identify(solver, group.matching(irrep), root)
    window, found = solver.levels(symmetry, root)
    order = np.argsort(found.full_energies, kind="stable")[:root].tolist()
    if len(order) < root:
        raise too_few_states(len(order), root)
    orbitals = window.orbitals
    shell_of = orbitals.shell_of if len(group.generators) else None
    solutions = [CiState(orbitals.coefficients, window.core, found, k, shell_of) for k in order]
    if settings.method != "sci":
        warnings += _incomplete_warnings(solver.complete_size(window, symmetry), found)
    if root > 1:
        energies = np.sort(found.full_energies)
        warnings += _unbound_warnings(reference, float(energies[root - 1] - energies[0]))
    return NamedState(system, group, symmetry, orbitals, solutions, warnings)


def _incomplete_warnings(total: int, found: SelectedCi) -> list[str]:
    left_out = total - len(found.states.space.determinants)
    if not left_out:
        return []
    return [
        f"the active space lacks {left_out:,} of its {total:,} determinants, since their "
        "configurations have too many open shells for their terms to be formed"
    ]


def _unbound_warnings(reference: Solver, gap: float) -> list[str]:
    """For a state `gap` above the lowest root. The threshold is that of Koopmans' theorem."""
    fock = reference.get_fock()
    occupied = reference.mo_coeff[:, reference.mo_occ > 0]
    threshold = -np.linalg.eigvalsh(occupied.T @ getattr(fock, "focka", fock) @ occupied).max()
    if gap < threshold:
        return []
    return [
        f"this root is {gap:.3f} hartree above the first, and {threshold:.3f} would ionise that. "
        "So it is a resonance, or a Rydberg state that the basis is too tight for"
    ]
