"""The time steps of a DMC stage whose input does not give them."""

from pyqmc_mpi.estimators.lasting import USUAL_TIMESTEP, long_step_bias
from pyqmc_mpi.hamiltonian.localization import has_t_moves
from pyqmc_mpi.input.schema import DmcStage
from pyqmc_mpi.system import System

_LARGEST = USUAL_TIMESTEP, 0.02, 0.01
# Twice the steps halve the cost, but their bias may be only a small part of the target error.
LARGEST_BIAS_SHARE = 0.3


def default_timesteps(
    stage: DmcStage, system: System, bias_cancels: bool = False
) -> float | list[float]:
    """Three, to extrapolate from; or the middle one, if the stage extrapolates in the walkers."""
    if isinstance(stage.walkers, list):
        return system.timesteps(USUAL_TIMESTEP)[1]
    return _longest_steps(stage, system, bias_cancels)


def _longest_steps(stage: DmcStage, system: System, bias_cancels: bool) -> list[float]:
    if not stage.target_error:
        return system.timesteps(USUAL_TIMESTEP)
    is_stable = has_t_moves(stage.localization) and all(atom.ecp for atom in system.nuclei)
    choices = [system.long_timesteps] * is_stable + list(map(system.timesteps, _LARGEST))
    # In an interaction energy the bias of the cores cancels, and only the total energies keep it.
    scheme, share = ("tmoves", 1.0) if bias_cancels else (stage.localization, LARGEST_BIAS_SHARE)
    allowed = share * stage.target_error
    suitable = (steps for steps in choices if long_step_bias(steps, scheme, system) <= allowed)
    return next(suitable, choices[-1])


def is_default(timesteps: object, system: System) -> bool:
    """For some target."""
    return timesteps in (system.long_timesteps, *map(system.timesteps, _LARGEST))


def long_step_warnings(stage: DmcStage, system: System, bias_cancels: bool = False) -> list[str]:
    """For a stage that has kept its default time steps, but has outgrown them."""
    if not isinstance(stage.timestep, list):
        return []
    if max(stage.timestep) <= max(_longest_steps(stage, system, bias_cancels)):
        return []
    bias = long_step_bias(stage.timestep, stage.localization, system)
    return [
        "the time steps were chosen for a larger target error, and the extrapolation from them "
        f"may be off by {bias:.1g} hartree. The error bar holds that. A new run with `start_from` "
        "would take smaller ones"
    ]
