"""The time steps of a DMC stage whose input does not give them."""

import math

from pyqmc_mpi.estimators.lasting import BIAS_OF_LONG_STEPS
from pyqmc_mpi.hamiltonian.localization import has_t_moves
from pyqmc_mpi.input.schema import DmcStage, Stage
from pyqmc_mpi.system import System

_LARGEST = 0.04
_GAS_STEPS = 0.04, 0.02, 0.01  # of rs^2
# Twice the steps halve the cost, but their bias may be only a small part of the target error.
LARGEST_BIAS_SHARE = 0.3
# In an interaction energy most of the bias cancels, and only the total energies keep it.
_LARGEST_SHARE_THAT_CANCELS = 1.0


def default_timesteps(
    stage: DmcStage, system: System, bias_cancels: bool = False
) -> float | list[float]:
    """Three, to extrapolate from; or the middle one, if the stage extrapolates in the walkers."""
    if isinstance(stage.walkers, list):
        return _halvings(_LARGEST, system)[1]
    is_long = _allows_long_steps(stage, system, bias_cancels)
    return _halvings(2 * _LARGEST if is_long else _LARGEST, system)


def _halvings(longest: float, system: System) -> list[float]:
    """Small enough for the tightest shell, whose size goes as 1/Z, to make the error linear."""
    if system.is_gas:  # its one length is rs
        return [float(f"{share * system.rs**2:.3g}") for share in _GAS_STEPS]
    limit = min((3.0 if atom.ecp else 1.1) / atom.charge**2 for atom in system.nuclei)
    largest = longest / 2 ** max(math.ceil(math.log2(longest / limit)), 0)
    return [largest, largest / 2, largest / 4]


def _allows_long_steps(stage: DmcStage, system: System, bias_cancels: bool) -> bool:
    is_stable = has_t_moves(stage.localization) and all(atom.ecp for atom in system.nuclei)
    bias = BIAS_OF_LONG_STEPS * system.electrons
    share = _LARGEST_SHARE_THAT_CANCELS if bias_cancels else LARGEST_BIAS_SHARE
    return is_stable and bias <= share * (stage.target_error or 0.0)


def with_begun_timesteps(stage: Stage, begun: Stage, system: System) -> Stage:
    """A stage that has `begun` at default time steps keeps them, though its target has changed."""
    if not isinstance(stage, DmcStage) or not isinstance(begun, DmcStage) or stage.timestep:
        return stage
    defaults = [_halvings(longest, system) for longest in (_LARGEST, 2 * _LARGEST)]
    if begun.timestep not in defaults:
        return stage
    return stage.model_copy(update={"timestep": begun.timestep})


def long_step_warnings(stage: Stage, system: System, bias_cancels: bool = False) -> list[str]:
    """For a stage that has kept its default time steps, but has outgrown them."""
    if not isinstance(stage, DmcStage) or not isinstance(stage.timestep, list):
        return []
    are_short = system.is_gas or max(stage.timestep) <= _LARGEST
    if are_short or _allows_long_steps(stage, system, bias_cancels):
        return []
    return [
        "the time steps were chosen for a larger target error, and the extrapolation from them "
        f"may be off by {BIAS_OF_LONG_STEPS * system.electrons:.1g} hartree. The error bar holds "
        "that. A new run with `start_from` would take smaller ones"
    ]
