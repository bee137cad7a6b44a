"""The stages of an average with none of its own. Many twists must not cost as many whole runs."""

from typing import Any

import numpy as np

from pyqmc_mpi.runs.plan import power_of_two
from pyqmc_mpi.runs.stages import dmc, vmc
from pyqmc_mpi.system import System

_FEWEST_WALKERS = 64
# The bias of population control grows with the cell, and does not average out over the twists.
_WALKERS_PER_ELECTRON = 4


def thinned(stages: list[dict[str, Any]], system: System, twists: int) -> list[dict[str, Any]]:
    """The automatic `stages`, which end in VMC and DMC, for each of so many `twists`."""
    *optimisation, _, last = stages
    wanted = dmc.walkers_for_target(system, last["dmc"]["target_error"] * np.sqrt(twists))
    fewest = max(dmc.FEWEST_WALKERS / twists, _WALKERS_PER_ELECTRON * system.electrons)
    walkers = power_of_two(max(wanted, fewest, _FEWEST_WALKERS))
    if walkers >= dmc.FEWEST_WALKERS:
        return stages
    steps = vmc.steps_for(twists * walkers)
    return [
        *optimisation,
        {"vmc": {"walkers": walkers, "steps": steps}},
        {"dmc": last["dmc"] | {"walkers": walkers}},
    ]
