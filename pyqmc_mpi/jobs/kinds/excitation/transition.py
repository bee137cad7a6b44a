"""The transition between two states, which is measured between one component of each level."""

from typing import Any

import numpy as np

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.runs.launch import Launch
from pyqmc_mpi.runs.transitions import measure_transition
from pyqmc_mpi.wavefunction.trial import Trial

_WALKERS = 512  # and steps, where there is no VMC stage to go by
_STEPS = 2000
_STEPS_PER_SAMPLE = 8  # of that stage, so that a transition costs about as much
_SAMPLES = 64, 4096


def transition_effort(run: Summary) -> tuple[int, int]:
    """The walkers and samples, after the last VMC stage of the excited state's `run`."""
    records = [stage.records[0] for stage in run.stages if stage.kind == "vmc"]
    walkers, steps = (records[-1].walkers, records[-1].goal) if records else (_WALKERS, _STEPS)
    return walkers, int(np.clip(steps // _STEPS_PER_SAMPLE, *_SAMPLES))


def measure_transition_to(
    name: str, trials: tuple[Trial, Trial], effort: tuple[int, int], seed: int, launch: Launch
) -> dict[str, Any]:
    """From the first of the `trials` to the second. Collective. If stopped, it begins again."""
    launch.log.say(f"\nVMC of the transition to {name}")
    return measure_transition(Context(launch.world, launch, trials[0], seed), trials[1], *effort)


def level_factor(ground: dict[str, Any], excited: dict[str, Any], is_atom: bool) -> float:
    """|mu|^2 summed over the upper level and averaged over the lower, over that measured."""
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
