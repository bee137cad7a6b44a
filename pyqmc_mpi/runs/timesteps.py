"""The time steps of a DMC stage whose input does not give them."""

from pyqmc_mpi.estimators.lasting import BIAS_OF_LONG_STEPS
from pyqmc_mpi.hamiltonian.localization import has_t_moves
from pyqmc_mpi.input.schema import DmcStage
from pyqmc_mpi.system import System

_LARGEST = 0.04
# Twice the steps halve the cost, but their bias may be only a small part of the target error.
LARGEST_BIAS_SHARE = 0.3
# In an interaction energy most of the bias cancels, and only the total energies keep it.
_LARGEST_SHARE_THAT_CANCELS = 1.0


def default_timesteps(
    stage: DmcStage, system: System, bias_cancels: bool = False
) -> float | list[float]:
    """Three, to extrapolate from; or the middle one, if the stage extrapolates in the walkers."""
    if isinstance(stage.walkers, list):
        return system.timesteps(_LARGEST)[1]
    is_long = _allows_long_steps(stage, system, bias_cancels)
    return system.timesteps(2 * _LARGEST if is_long else _LARGEST)


def _allows_long_steps(stage: DmcStage, system: System, bias_cancels: bool) -> bool:
    is_stable = has_t_moves(stage.localization) and all(atom.ecp for atom in system.nuclei)
    bias = BIAS_OF_LONG_STEPS * system.electrons
    share = _LARGEST_SHARE_THAT_CANCELS if bias_cancels else LARGEST_BIAS_SHARE
    return is_stable and bias <= share * (stage.target_error or 0.0)


def is_default(timesteps: object, system: System) -> bool:
    """For some target."""
    return timesteps in (system.timesteps(_LARGEST), system.timesteps(2 * _LARGEST))


def long_step_warnings(stage: DmcStage, system: System, bias_cancels: bool = False) -> list[str]:
    """For a stage that has kept its default time steps, but has outgrown them."""
    if not isinstance(stage.timestep, list):
        return []
    are_short = max(stage.timestep) <= max(_LARGEST, *system.timesteps(_LARGEST))
    if are_short or _allows_long_steps(stage, system, bias_cancels):
        return []
    return [
        "the time steps were chosen for a larger target error, and the extrapolation from them "
        f"may be off by {BIAS_OF_LONG_STEPS * system.electrons:.1g} hartree. The error bar holds "
        "that. A new run with `start_from` would take smaller ones"
    ]
