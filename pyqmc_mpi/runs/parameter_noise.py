"""Which stages feel the noise that an optimisation leaves, and how a run allows for it."""

from collections.abc import Sequence
from itertools import takewhile

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.hamiltonian.localization import depends_on_jastrow
from pyqmc_mpi.input.schema import DmcStage, OptimizeStage, Stage, VmcStage
from pyqmc_mpi.optimization.driver import Optimization
from pyqmc_mpi.optimization.noise import with_noise
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.optimization.sampler import Sampler
from pyqmc_mpi.optimization.schedule import default_configurations
from pyqmc_mpi.runs.populations import typical_variance
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.simd import compiler
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.trial import Trial

# The optimiser's samples over variance / target^2, that keep its noise to a part of the target.
_SAMPLES_FOR_ENERGY = 0.05
_SAMPLES_FOR_FORCES = 8.0  # 1/bohr^2
_MOST_SAMPLES = 1e12  # that an input may state


def feels_jastrow(stage: Stage, system: System) -> bool:
    """Whether the stage's energy changes to first order with the optimised Jastrow factor."""
    if not isinstance(stage, DmcStage):
        return False
    return system.has_nonlocal_ecp and depends_on_jastrow(stage.localization)


def _served(stages: Sequence[Stage], index: int) -> list[VmcStage | DmcStage]:
    """The stages that use the function of optimisation `index`."""
    later = takewhile(lambda stage: not isinstance(stage, OptimizeStage), stages[index + 1 :])
    return [stage for stage in later if not isinstance(stage, OptimizeStage)]


def measure_noise(context: Context, state: RunState, index: int, finished: Optimization) -> None:
    """Store the noise with the optimised function, if a stage to come will feel it. Collective.

    A run with no DMC of its own may hand its function on to any.
    """
    progress = finished.progress
    system = progress.trial.system
    stages = state.resolved.stages or []
    served = _served(stages, index)
    to_come = served[len(state.stages) - index - 1 :]
    if len(state.stages) == index + 1 and not any(isinstance(s, DmcStage) for s in stages[index:]):
        to_come.append(DmcStage())
    of_forces = context.wants_forces and any(isinstance(stage, VmcStage) for stage in to_come)
    of_jastrow = finished.parameters.jastrow and any(feels_jastrow(s, system) for s in to_come)
    is_known = progress.trial.jastrow_noise is not None or progress.trial.force_noise is not None
    if is_known or not (of_forces or of_jastrow):
        return
    begun = compiler.clock()
    parameters = finished.parameters
    if not of_forces:
        parameters = choose_parameters(progress.trial, ["jastrow"])
    stream = new_stream(context.seed, index, "noise")
    sampler = Sampler(context, progress.trial, finished.population.walkers, stream)
    share = finished.settings.variance_share
    samples = finished.schedule.configurations
    progress.trial = with_noise(context.world, sampler, parameters, share, samples, of_forces)
    progress.core_seconds += (compiler.clock() - begun) * context.world.size


def with_enough_samples(
    stages: list[Stage], begun: Sequence[Stage], trial: Trial, of_forces: bool
) -> list[Stage]:
    """An optimisation with no `samples` takes more than usual, if a later target needs them.

    One that has `begun` keeps what it had. With `of_forces`, the last target is that of the forces.
    """
    chosen = list(stages)
    for index, stage in enumerate(stages):
        if not isinstance(stage, OptimizeStage) or stage.samples:
            continue
        if index < len(begun):
            samples = getattr(begun[index], "samples", None)
        else:
            needs = [
                _need(later, trial.system, of_forces and later is stages[-1])
                for later in _served(stages, index)
            ]
            samples = _if_unusual(max(needs, default=0.0), stage, trial)
        if samples:
            chosen[index] = stage.model_copy(update={"samples": samples})
    return chosen


def _need(stage: VmcStage | DmcStage, system: System, of_forces: bool) -> float:
    """The optimiser's samples that this stage's target calls for."""
    feels_noise = isinstance(stage, VmcStage) if of_forces else feels_jastrow(stage, system)
    if not (feels_noise and stage.target_error):
        return 0.0
    factor = _SAMPLES_FOR_FORCES if of_forces else _SAMPLES_FOR_ENERGY
    return min(factor * typical_variance(system) / stage.target_error**2, _MOST_SAMPLES)


def _if_unusual(samples: float, stage: OptimizeStage, trial: Trial) -> int | None:
    """To two digits; None if the usual number will do. Reconfiguration must store its samples."""
    if not samples or stage.method != "linear":
        return None
    count = choose_parameters(trial, stage.parameters).count
    usual = default_configurations(count, trial.system.electrons, stage.method)
    return int(float(f"{samples:.2g}")) if samples > usual else None
