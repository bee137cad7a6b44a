"""The stages of an input that gives none, and numbers of walkers.

A default grows with the work that the input asks for, so that a long run can be spread over many
ranks. It never depends on the ranks themselves, nor on a timing, or the result would.
"""

import math
from typing import Any

import numpy as np

from pyqmc_mpi.input.compute import has_named_states, kind_of
from pyqmc_mpi.input.implied import all_parameters, optimises_everything
from pyqmc_mpi.input.schema import DmcStage, Input, OptimizeStage, Stage, VmcStage
from pyqmc_mpi.input.schema.stages import to_stage

DEFAULT_TARGET = 1e-3
_AUTOMATIC_VARIANCE_SHARE = 0.02
_SAMPLES_TIMES_TARGET_SQUARED = 0.1  # hartree^2
_FULL_OPTIMISATION_SAMPLES = 2e5, 1e6
_MOST_WALKERS = 2**22
_CHECKING_STEPS = 250  # of VMC, where it only checks the function for a DMC energy
# Keys of `observables` that ask for no result of their own. The last serves to correct the energy.
_NO_OBSERVABLES = "origin", "forward_time", "structure_factor"


def has_observables(settings: Input) -> bool:
    """Whether it asks for more than the energy."""
    return any(value for key, value in settings.observables or () if key not in _NO_OBSERVABLES)


def automatic_stages(settings: Input, optimise: bool) -> list[Stage]:
    target = settings.target_error or DEFAULT_TARGET
    first = [OptimizeStage(variance_share=_AUTOMATIC_VARIANCE_SHARE)] if optimise else []
    if optimise and optimises_everything(settings):
        first = [full_optimisation(settings, target)]
    measures_more = settings.observables or has_named_states(settings)
    vmc = VmcStage() if measures_more else VmcStage(steps=_CHECKING_STEPS)
    return [*first, vmc, DmcStage(target_error=target)]


def full_optimisation(settings: Input, target: float) -> OptimizeStage:
    """Its samples grow as DMC's do, since the noise they leave in the nodes is an error too."""
    samples = int(np.clip(_SAMPLES_TIMES_TARGET_SQUARED / target**2, *_FULL_OPTIMISATION_SAMPLES))
    # A force is the slope of the energy only where the parameters minimise the energy alone.
    share = 0.0 if kind_of(settings).rests_on_forces else _AUTOMATIC_VARIANCE_SHARE
    keys = {"parameters": all_parameters(settings), "variance_share": share}
    return OptimizeStage.model_validate(keys | {"samples": samples})


def stages_from(entries: list[dict[str, Any]]) -> list[Stage]:
    """From what `given_keys` made of them."""
    return [stage for entry in entries if isinstance(stage := to_stage(entry), Stage)]


def populations_of(stage: Stage) -> list[int]:
    return stage.walkers if isinstance(stage.walkers, list) else [stage.walkers]


def power_of_two(wanted: float) -> int:
    """The nearest one. It fills the lanes of any number of ranks that is a power of two as well."""
    return int(2 ** round(math.log2(min(max(wanted, 1), _MOST_WALKERS))))
