"""The choices that an input leaves open. None depends on the ranks or on a timing."""

import math

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.hamiltonian.localization import has_t_moves
from pyqmc_mpi.input.compute import kind_of
from pyqmc_mpi.input.implied import all_parameters, optimises_everything
from pyqmc_mpi.input.schema import DmcStage, Input, OptimizeStage, Stage, VmcStage
from pyqmc_mpi.runs.populations import populations_of, power_of_two, with_default_walkers
from pyqmc_mpi.runs.timesteps import default_timesteps
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.trial import Trial

DEFAULT_TARGET = 1e-3
_VMC_STEPS = 2000
_VMC_SWEEPS = 512 * _VMC_STEPS  # a population that has grown by default takes fewer steps
_FEWEST_VMC_STEPS = 250
_DMC_STEPS = 2000  # a default series reaches both: steps, and 1/hartree
_DMC_TIME = 100.0
_LONGEST_TIMESTEP = 10.0  # 1/hartree, times the system's time scale
_AUTOMATIC_VARIANCE_SHARE = 0.02
_SAMPLES_TIMES_TARGET_SQUARED = 0.1  # hartree^2
_FULL_OPTIMISATION_SAMPLES = 2e5, 1e6
_MOST_ELECTRONS_IN_POCKETS = 4
# Each walker stays in its pocket, so the noise in their shares falls only with their number.
_POCKET_WALKERS = 2048, 16384
_POCKET_WALKERS_TIMES_TARGET_SQUARED = 6e-5  # hartree^2: three times the variance among helium's
_POCKET_WINDOW = 10.0  # 1/hartree


def correlation_time(system: System) -> float:
    """A rough T_c tau of the DMC energy, in 1/hartree. Tighter shells forget sooner."""
    if system.is_gas:
        return 0.1 * system.rs**2
    return 0.1 if system.charges.max() > 4 else 0.25


def automatic_stages(settings: Input, optimise: bool) -> list[Stage]:
    target = settings.target_error or DEFAULT_TARGET
    first = [OptimizeStage(variance_share=_AUTOMATIC_VARIANCE_SHARE)] if optimise else []
    if optimise and optimises_everything(settings):
        first = [full_optimisation(settings, target)]
    return [*first, VmcStage(), DmcStage(target_error=target)]


def full_optimisation(settings: Input, target: float) -> OptimizeStage:
    """Its samples grow as DMC's do, since the noise they leave in the nodes is an error too."""
    samples = int(np.clip(_SAMPLES_TIMES_TARGET_SQUARED / target**2, *_FULL_OPTIMISATION_SAMPLES))
    # A force is the slope of the energy only where the parameters minimise the energy alone.
    share = 0.0 if kind_of(settings).rests_on_forces else _AUTOMATIC_VARIANCE_SHARE
    keys = {"parameters": all_parameters(settings), "variance_share": share}
    return OptimizeStage.model_validate(keys | {"samples": samples})


def keeping_pockets(stage: Stage, trial: Trial) -> Stage:
    """Pure DMC, for an upper root of a few electrons, unless the stage says how to branch.

    Such a state has unlike nodal pockets. An error in a node lowers the energy of one at first
    order, and branching would take all walkers there. In their mean by Psi^2 that order cancels.
    """
    if not (isinstance(stage, DmcStage) and trial.lower):
        return stage
    is_chosen = stage.model_fields_set & {"branching", "branch_interval"}
    if is_chosen or trial.system.electrons > _MOST_ELECTRONS_IN_POCKETS:
        return stage
    wanted = _POCKET_WALKERS_TIMES_TARGET_SQUARED / (stage.target_error or DEFAULT_TARGET) ** 2
    walkers = power_of_two(np.clip(wanted, *_POCKET_WALKERS))
    stage = with_default_walkers(stage, max(walkers, *populations_of(stage)))
    return stage.model_copy(update={"branching": "none", "window": _POCKET_WINDOW})


def resolve_stage(stage: Stage, index: int, trial: Trial) -> Stage:
    if isinstance(stage, OptimizeStage):
        return stage
    choices: dict[str, object] = {}
    if isinstance(stage, VmcStage):
        steps = _vmc_steps(stage)
    else:
        _check_localization(stage, index, trial.system)
        timestep = stage.timestep or default_timesteps(stage, trial.system)
        _check_timestep(timestep, index, trial.system)
        choices = {"timestep": timestep, "weight_factor": _weight_factor(stage, trial)}
        steps = max(_DMC_STEPS, math.ceil(_DMC_TIME * trial.system.time_scale / np.min(timestep)))
    if stage.steps is None and stage.target_error is None:
        choices["steps"] = steps
    return stage.model_copy(update=choices)


def _vmc_steps(stage: VmcStage) -> int:
    if "walkers" in stage.model_fields_set:
        return _VMC_STEPS
    return max(_VMC_SWEEPS // stage.walkers, _FEWEST_VMC_STEPS)


def _weight_factor(stage: DmcStage, trial: Trial) -> str:
    """The cutoff would also cut a repulsion 1/r12 that no cusp cancels, at a large time-step error.

    It stays where no cusp cancels the attraction -Z/r either, since only it bounds the weights.
    """
    if stage.weight_factor or stage.green_function == "plain":
        return stage.weight_factor or "plain"
    return "cutoff" if trial.lacks_nuclear_cusps or "electron_electron" in trial.jastrow else "erf"


def _check_timestep(timestep: float | list[float], index: int, system: System) -> None:
    longest = _LONGEST_TIMESTEP * system.time_scale
    if np.max(timestep) > longest:
        message = f"must be at most {longest:g}, found {np.max(timestep):g}."
        raise InputError(message, ("stages", index, "dmc", "timestep"))


def _check_localization(stage: DmcStage, index: int, system: System) -> None:
    together = stage.moves == "all_electrons"
    if system.has_nonlocal_ecp and together and has_t_moves(stage.localization):
        message = "T-moves need one-electron moves. Remove this, or set `localization: locality`."
        raise InputError(message, ("stages", index, "dmc", "moves"))


def series_of(stage: VmcStage | DmcStage) -> list[tuple[int, float | None]]:
    """The population and time step of each series of a resolved stage."""
    if isinstance(stage, VmcStage):
        return [(stage.walkers, None)]
    timesteps = stage.timestep if isinstance(stage.timestep, list) else [stage.timestep]
    return [(walkers, timestep) for walkers in populations_of(stage) for timestep in timesteps]
