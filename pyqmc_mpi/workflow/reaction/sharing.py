"""How the error of a difference is shared among its species. Nothing here depends on a timing.

A species costs k_s / sigma_s^2. For a given sum c_s^2 sigma_s^2, the total cost is least if each
term of that sum is proportional to |c_s| sqrt(k_s), which we call the species' weight.
"""

import math

from pyqmc_mpi.storage.reaction_file import Reaction, Species

_LEAST_TARGET = 1e-9  # hartree; the least that an input may ask for
_LEAST_UNIT_COST = 1e-30


def sweep_cost(electrons: int) -> float:
    """Up to a factor. It may be rough, since the total cost is flat near its minimum."""
    return float(electrons**2)


def weight(species: Species) -> float:
    return abs(species.coefficient) * math.sqrt(max(species.unit_cost, _LEAST_UNIT_COST))


def species_target(reaction: Reaction, turn: int, errors: list[float]) -> float | None:
    """The target error of run `turn`, given the `errors` that the first runs of this round reached.

    Cheap species run first, and their shortest runs often beat their targets. What they leave of
    the variance goes to the others.
    """
    if reaction.target_error is None:
        return None
    runs = reaction.runs
    variance = (reaction.target_error / reaction.margin) ** 2
    used = sum((one.coefficient * error) ** 2 for one, error in zip(runs, errors, strict=False))
    per_weight = max(
        variance / sum(map(weight, runs)),
        (variance - used) / sum(map(weight, runs[len(errors) :])),
    )
    target = math.sqrt(per_weight * weight(runs[turn])) / abs(runs[turn].coefficient)
    return max(float(f"{target:.6g}"), _LEAST_TARGET)
