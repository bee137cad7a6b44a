"""The stages of a run. A new kind is a StageRunner, and a line in `_RUNNERS`."""

from collections.abc import Sequence
from typing import Any

from pyqmc_mpi.drivers.context import Context, Monitor
from pyqmc_mpi.input.schema import DmcStage, Input, OptimizeStage, Stage, VmcStage
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs.plan import power_of_two
from pyqmc_mpi.runs.stages.dmc import DmcRunner
from pyqmc_mpi.runs.stages.optimize import OptimizeRunner
from pyqmc_mpi.runs.stages.runner import StageRunner, Supervisor
from pyqmc_mpi.runs.stages.vmc import VmcRunner
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.trial import Trial

Runners = list[StageRunner[Any]]
_RUNNERS: dict[type, type[StageRunner[Any]]] = {
    OptimizeStage: OptimizeRunner,
    VmcStage: VmcRunner,
    DmcStage: DmcRunner,
}
_SHARE_OF_LARGEST = 1 / 8  # of the walkers, for optimisation and VMC, which leaves few ranks idle


def runners_of(settings: Input, stages: Sequence[Stage] | None = None) -> Runners:
    """For `stages`, or else for those of the input."""
    runners: Runners = []
    for keys in stages or settings.stages or ():
        runners.append(_RUNNERS[type(keys)](keys, settings, runners))
    return runners


def with_walkers(runners: Runners, system: System) -> Runners:
    """Each stage gets its default number, unless it gives its own."""
    for runner in runners:
        runner.choose_walkers(system)
    largest = max(size for runner in runners for size in runner.populations)
    for runner in (runner for runner in runners if not runner.PROJECTS):
        runner.raise_default_walkers(power_of_two(_SHARE_OF_LARGEST * largest))
    return runners


def resolved_stages(runners: Runners, trial: Trial, begun: Sequence[Stage]) -> list[Stage]:
    """With every choice made. Those that have `begun` keep theirs, whatever the defaults now."""
    for runner in with_walkers(runners, trial.system):
        old = begun[runner.index] if runner.index < len(begun) else None
        runner.resolve(trial, old if type(old) is type(runner.keys) else None)
    return [runner.keys for runner in runners]


def run_stages(world: World, state: RunState, supervisor: Supervisor) -> None:
    for runner in runners_of(state.resolved):
        runner.run(context_for(world, state, supervisor, runner.index), state, supervisor)
        supervisor.stage_ended()


def context_for(world: World, state: RunState, monitor: Monitor, index: int) -> Context:
    settings = state.resolved
    observables = settings.observables.model_dump() if settings.observables else None
    trial = state.trial_at(index)
    return Context(
        world, monitor, trial, settings.seed or 0, settings.quadrature_points, observables
    )
