"""The choices that an input leaves open. None depends on the ranks or on a timing."""

import math

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import DmcStage, Input, OptimizeStage, Stage, VmcStage
from pyqmc_mpi.system import Atom, System
from pyqmc_mpi.wavefunction.trial import Trial

DEFAULT_TARGET = 1e-3
_LARGEST_TIMESTEP = 0.04
_VMC_STEPS = 2000
_DMC_STEPS = 2000  # a default series reaches both: steps, and 1/hartree
_DMC_TIME = 100.0
_AUTOMATIC_VARIANCE_SHARE = 0.02
_WALKER_TIME = 400.0  # variance / target^2 per walker: a series then lasts a few 100/hartree


def typical_variance(system: System) -> float:
    """Of the local energy with an optimised three-body Jastrow factor, to about a factor of two."""

    def of_atom(atom: Atom) -> float:
        return 0.006 * atom.charge**2 if atom.ecp else 6e-4 * atom.charge**3.5

    return float(sum(map(of_atom, system.nuclei)))


def correlation_time(system: System) -> float:
    """A rough T_c tau of the DMC energy, in 1/hartree. Tighter shells forget sooner."""
    return 0.1 if system.charges.max() > 4 else 0.25


def default_timesteps(system: System) -> list[float]:
    """Small enough for the tightest shell, whose size goes as 1/Z, to make the error linear."""
    limit = min((3.0 if atom.ecp else 1.1) / atom.charge**2 for atom in system.nuclei)
    largest = _LARGEST_TIMESTEP / 2 ** max(math.ceil(math.log2(_LARGEST_TIMESTEP / limit)), 0)
    return [largest, largest / 2, largest / 4]


def automatic_stages(settings: Input, system: System, optimise: bool) -> list[Stage]:
    target = settings.target_error or DEFAULT_TARGET
    wanted = typical_variance(system) / target**2 / _WALKER_TIME
    walkers = 2 ** int(np.clip(round(math.log2(wanted)), 8, 16))
    first = [OptimizeStage(variance_share=_AUTOMATIC_VARIANCE_SHARE)] if optimise else []
    return [*first, VmcStage(), DmcStage(walkers=walkers, target_error=target)]


def resolve_stage(stage: Stage, index: int, trial: Trial) -> Stage:
    if isinstance(stage, OptimizeStage):
        return stage
    choices: dict[str, object] = {}
    steps = _VMC_STEPS
    if isinstance(stage, DmcStage):
        _check_localization(stage, index, trial.system)
        usual = default_timesteps(trial.system)
        timestep = stage.timestep or (usual[1] if isinstance(stage.walkers, list) else usual)
        choices = {"timestep": timestep, "weight_factor": _weight_factor(stage, trial)}
        steps = max(_DMC_STEPS, math.ceil(_DMC_TIME / np.min(timestep)))
    if stage.steps is None and stage.target_error is None:
        choices["steps"] = steps
    return stage.model_copy(update=choices)


def _weight_factor(stage: DmcStage, trial: Trial) -> str:
    """The cutoff would also cut a repulsion 1/r12 that no cusp cancels, at a large time-step error.

    It stays where no cusp cancels the attraction -Z/r either, since only it bounds the weights.
    """
    if stage.weight_factor or stage.green_function == "plain":
        return stage.weight_factor or "plain"
    return "cutoff" if trial.lacks_nuclear_cusps or "electron_electron" in trial.jastrow else "erf"


def _check_localization(stage: DmcStage, index: int, system: System) -> None:
    together = stage.moves == "all_electrons"
    if system.has_nonlocal_ecp and together and stage.localization == "tmoves":
        message = "T-moves need one-electron moves. Remove this, or set `localization: locality`."
        raise InputError(message, ("stages", index, "dmc", "moves"))


def series_of(stage: VmcStage | DmcStage) -> list[tuple[int, float | None]]:
    """The population and time step of each series of a resolved stage."""
    if isinstance(stage, VmcStage):
        return [(stage.walkers, None)]
    populations = stage.walkers if isinstance(stage.walkers, list) else [stage.walkers]
    timesteps = stage.timestep if isinstance(stage.timestep, list) else [stage.timestep]
    return [(walkers, timestep) for walkers in populations for timestep in timesteps]
