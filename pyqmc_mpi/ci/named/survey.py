"""Finds the symmetry of a state whose `irrep` is missing or fits several terms."""

from collections import Counter

import numpy as np

from pyqmc_mpi.ci.named.solver import StateSolver, too_few_states
from pyqmc_mpi.ci.named.symmetry import Symmetry
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.system import Floats

# In hartree. The seeds of two states may be out of order by this much, or the rough CI by that.
_SEEDS_UNCERTAINTY = 0.08
_CI_UNCERTAINTY = 2e-3


def identify(
    solver: StateSolver, candidates: list[Symmetry], root: int
) -> tuple[Symmetry, int, list[str]]:
    """For state `root` among all `candidates`: its symmetry, its root in that, and any warning."""
    if len(candidates) == 1:
        return candidates[0], root, []
    energies = {symmetry: solver.first_energies(symmetry, root) for symmetry in candidates}
    ranking = _ranked(energies, root)
    if solver.settings.method != "casci":
        limit = ranking[root - 1][0] + _SEEDS_UNCERTAINTY
        counts = Counter(symmetry for energy, symmetry, _ in ranking if energy < limit)
        if len(counts) > 1:
            ranking = _ranked({s: _refined(solver, s, n) for s, n in counts.items()}, root)
    energy, symmetry, own_root = ranking[root - 1]
    warnings = [
        f"root {number} of {other.name} is within {_CI_UNCERTAINTY} hartree of this state, so "
        f"their order is in doubt. To be sure of the state, give `irrep: {symmetry.name}`"
        for rival, other, number in ranking
        if other != symmetry and abs(rival - energy) < _CI_UNCERTAINTY
    ]
    return symmetry, own_root, warnings


def _refined(solver: StateSolver, symmetry: Symmetry, roots: int) -> Floats:
    try:
        _, found = solver.levels(symmetry, roots, is_rough=True)
        return np.sort(found.full_energies)
    except SettingError as error:
        if error.key != ("root",):
            raise
        raise SettingError(
            f"a state {symmetry.name} may be among the lowest, and the active space cannot hold "
            "it. Give the `irrep` of the state that you want, or enlarge the space.",
            "active_space",
        ) from None


def _ranked(energies: dict[Symmetry, Floats], root: int) -> list[tuple[float, Symmetry, int]]:
    """The energy, symmetry and root of all states, lowest first."""
    states = [
        (float(energy), symmetry, number)
        for symmetry, own in energies.items()
        for number, energy in enumerate(own, 1)
    ]
    if len(states) < root:
        raise too_few_states(len(states), root)
    return sorted(states, key=lambda state: round(state[0], 8))
