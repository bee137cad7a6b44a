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
    if reaction.states:
        return _rounded(math.sqrt(_variance_of_state(runs, variance, errors)))
    used = sum((one.coefficient * error) ** 2 for one, error in zip(runs, errors, strict=False))
    per_weight = max(
        variance / sum(map(weight, runs)),
        (variance - used) / sum(map(weight, runs[len(errors) :])),
    )
    return _rounded(math.sqrt(per_weight * weight(runs[turn])) / abs(runs[turn].coefficient))


def _variance_of_state(runs: list[Species], variance: float, errors: list[float]) -> float:
    """Each gap has the whole `variance`, and the ground state, which runs first, is in all of them.

    The cost k_0 / v_0 + sum_n k_n / v_n is then least at v_0 / v_n = (k_0 / sum_n k_n)^1/2.
    """
    ground, *excited = map(weight, runs)
    of_ground = variance * ground / (ground + math.hypot(*excited))
    return variance - min(of_ground, errors[0] ** 2) if errors else of_ground


def _rounded(target: float) -> float:
    return max(float(f"{target:.6g}"), _LEAST_TARGET)
