"""`--check`: the plan of a run, and what it will cost, from a short timing. Writes no file."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.input import Source, read_input
from pyqmc_mpi.input.schema import DmcStage, OptimizeStage, VmcStage
from pyqmc_mpi.optimization.driver import Optimization, final_samples
from pyqmc_mpi.optimization.progress import Progress
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.simd import compiler
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from pyqmc_mpi.system import Integers
from pyqmc_mpi.workflow import effort, plan
from pyqmc_mpi.workflow.folder import has_checkpoint
from pyqmc_mpi.workflow.log import Log, duration
from pyqmc_mpi.workflow.memory import BASE_BYTES, stage_bytes
from pyqmc_mpi.workflow.preparation import new_state
from pyqmc_mpi.workflow.resumption import resumed_state
from pyqmc_mpi.workflow.stages import build_chain, context_for, optimization_settings
from pyqmc_mpi.workflow.state import RunState

_TIMED_STEPS = 32
_BRANCHING_SECONDS = 4e-4  # on each rank, whatever its walkers
_TIMED_WORK = 3e4  # walkers times electrons squared
_TYPICAL_ITERATIONS = 2.7  # of a whole optimisation, counted in iterations at the full sample
_VMC_CORRELATION = {"spherical": 1.5, "drift": 15.0, "cube": 25.0}  # sweeps


class _Unattended:
    """A monitor that never asks for a stop or a checkpoint."""

    def requests(self) -> list[int]:
        return [0, 0]

    def handle_requests(self, requests: Integers) -> None:
        return


@dataclass(frozen=True)
class Forecast:
    """Per stage: core-seconds, and bytes on each rank."""

    seconds: list[float]
    memory: list[float]


def check(world: World, path: Path, folder: Path, fresh: bool, stream: TextIO) -> None:
    """Collective; rank 0 does the work."""
    world.on_root(lambda: _check(world, read_input(path), folder, fresh, Log(stream, world.size)))


def _check(world: World, source: Source, folder: Path, fresh: bool, log: Log) -> None:
    alone = world.alone()
    try:
        tree = peek_checkpoint(folder) if has_checkpoint(folder) and not fresh else None
        state = (
            resumed_state(source, tree, folder, world.size)
            if tree
            else new_state(alone, source, folder, world.size)
        )
    except InputError as error:
        raise source.locate(error) from None
    log.header(state)
    for note in source.notes:
        log.say(note)
    found = forecast(alone, state, world.size)
    resumes = f", and goes on with the run in {folder}" if tree else ""
    log.say(f"\nThe input is valid{resumes}.")
    for number, seconds in enumerate(found.seconds, start=1):
        log.say(f"Stage {number}:  about {duration(seconds)} on one core")
    total = sum(found.seconds)
    memory = BASE_BYTES + sum(found.memory)
    log.say(f"Cost:     about {total / 3600:.2g} core-hours from the start, to a factor of 2")
    log.say(f"Time:     about {duration(total / world.size)} on these ranks, compilation aside")
    log.say(f"Memory:   about {memory / 1e9:.2g} GB on each rank")


def forecast(alone: World, state: RunState, ranks: int) -> Forecast:
    system = state.trial.system
    stages = state.resolved.stages or []
    context = replace(context_for(alone, state, _Unattended(), 0), observables=None)
    size = 8 * min(max(round(_TIMED_WORK / system.electrons**2 / 8), 1), 64)
    population = context.first_population(state.pool, size)
    seconds = []
    optimised = False
    for index, stage in enumerate(stages):
        if isinstance(stage, OptimizeStage):
            seconds.append(_optimisation_seconds(context, stage, population))
            optimised = True
        else:
            projected = index > 0 and isinstance(stages[index - 1], DmcStage)
            seconds.append(
                _sampling_seconds(context, stage, population, projected, optimised, ranks)
            )
    return Forecast(seconds, [stage_bytes(state.resolved, s, system, ranks) for s in stages])


def _timed(work: Callable[[], None]) -> float:
    begun = compiler.clock()
    work()
    return compiler.clock() - begun


def _optimisation_seconds(context: Context, stage: OptimizeStage, population: Population) -> float:
    """One iteration of 48 sweeps, which has the usual share of comparisons, scaled up."""
    settings = optimization_settings(stage)
    samples = 48 * population.size
    progress = Progress(context.trial, stalls=100)
    trial = Optimization(context, replace(settings, samples=samples), progress, population, 0)
    iterations = _TYPICAL_ITERATIONS * (1 if stage.method == "linear" else 6)
    if stage.iterations is not None:
        iterations = max(stage.iterations - 3.5, 0.1 * stage.iterations)
    full_sample = final_samples(progress.parameters, context.trial.system.electrons, settings)
    return _timed(trial.iterate) / samples * iterations * full_sample


def _sampling_seconds(
    context: Context,
    stage: VmcStage | DmcStage,
    population: Population,
    projected: bool,
    optimised: bool,
    ranks: int,
) -> float:
    branching = stage.branching if isinstance(stage, DmcStage) else None
    records = [Record(walkers, timestep, branching) for walkers, timestep in plan.series_of(stage)]
    periods = [  # a new chain also gives its record the shortest warm-up
        build_chain(context, (0, 0), stage, record, projected or number > 0).period
        for number, record in enumerate(records)
    ]
    probe = Record(population.size, records[-1].timestep, branching, goal=_TIMED_STEPS)
    chain = build_chain(context, (0, 0), stage.model_copy(update={"warmup": 0}), probe, projected)
    chain.start(population)
    chain.run()
    system = context.trial.system
    averages = average(probe, 0)
    steps = [float(stage.steps or math.inf)] * len(records)
    if stage.target_error:
        variance = plan.typical_variance(system) if optimised else averages.variance.value
        times = [
            _VMC_CORRELATION[stage.proposal]
            if isinstance(stage, VmcStage)
            else 1 + plan.correlation_time(system) / (record.timestep or 1)
            for record in records
        ]
        needed = effort.expected_steps(records, variance, times, stage.target_error)
        steps = list(map(min, steps, needed))
    sweep = probe.core_seconds / averages.walker_sweeps
    return sum(
        (record.warmup + count) * (record.walkers * sweep + ranks * _BRANCHING_SECONDS / period)
        for record, count, period in zip(records, steps, periods, strict=True)
    )
