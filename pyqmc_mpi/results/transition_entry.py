"""The oscillator strength of a transition, from the dipole between one component of each level."""

import math
from typing import Any

from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.checkpoint import Tree

_ZERO = {"value": 0.0, "error": 0.0}
_FORBIDDEN_BY_SPIN: dict[str, Any] = {
    "overlap": _ZERO,
    "dipole": {"value": [0.0] * 3, "error": [0.0] * 3},
    "square": _ZERO,
}


def transition_entry(
    measured: dict[str, Any] | None, gap: Estimate, ground: Tree, excited: Tree
) -> dict[str, Any]:
    """f = 2/3 gap |mu|^2, summed over the upper level and averaged over the lower one.

    Nothing is `measured` between states of two spins. `ground` and `excited` are their runs.
    """
    found = measured or _FORBIDDEN_BY_SPIN
    square = Estimate(**found["square"])
    is_atom = len(ground["trial"]["system"]["atoms"]) == 1
    factor = 2 / 3 * level_factor(ground["state"], excited["state"], is_atom)
    error = math.hypot(gap.value * square.error, gap.error * square.value)
    strength = Estimate(factor * gap.value * square.value, factor * error)
    return {
        "overlap": found["overlap"],
        "transition_dipole": found["dipole"],
        "oscillator_strength": vars(strength),
    }


def level_factor(ground: dict[str, Any], excited: dict[str, Any], is_atom: bool) -> float:
    """That sum and mean of |mu|^2, over its value for the two components that were run."""
    before: int | None = ground["angular_momentum"]
    after: int = excited["angular_momentum"]
    if before is None:
        return 1.0
    if not is_atom:
        return 2.0 if after not in (0, before) else 1.0
    odd, even = (before, after) if ground["irrep"].endswith("u") else (after, before)
    if abs(odd - even) > 1 or odd + even == 0:
        return 1.0  # the dipole vanishes
    return 1 / (_three_j_squared(odd, even) * (2 * before + 1))


def _three_j_squared(odd: int, even: int) -> float:
    """(L_odd 1 L_even; M -M 0)^2, with M = 1 unless L_odd is 0."""
    if odd == 0:
        return 1 / 3
    numerators = {even + 1: even + 2, even: 2 * even + 1, even - 1: even - 1}
    return numerators[odd] / (2 * (2 * even + 1) * (2 * odd + 1))
