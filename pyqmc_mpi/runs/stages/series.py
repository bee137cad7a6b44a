"""Runs the stages in order, from wherever the state left off."""

from dataclasses import replace
from typing import Protocol

from pyqmc_mpi.dmc.driver import Dmc, DmcSettings
from pyqmc_mpi.drivers.chain import Chain
from pyqmc_mpi.drivers.context import Context, Monitor
from pyqmc_mpi.estimators.lasting import long_step_bias
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.input.compute import kind_of
from pyqmc_mpi.input.schema import DmcStage, OptimizeStage, VmcStage
from pyqmc_mpi.optimization.driver import Optimization, OptimizationSettings
from pyqmc_mpi.optimization.localization_response import SNAPSHOT_STEPS, LocalizationMeter
from pyqmc_mpi.optimization.progress import Progress
from pyqmc_mpi.optimization.sampler import fresh_sampler
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs import effort, safeguards
from pyqmc_mpi.runs.log import Log
from pyqmc_mpi.runs.parameter_noise import feels_jastrow, measure_noise
from pyqmc_mpi.runs.plan import series_of
from pyqmc_mpi.runs.populations import populations_of
from pyqmc_mpi.runs.state import Place, RunState
from pyqmc_mpi.runs.timesteps import LARGEST_BIAS_SHARE
from pyqmc_mpi.runs.transitions import measure_overlaps
from pyqmc_mpi.sampling.comb import resample
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.vmc.driver import Vmc, VmcSettings
from pyqmc_mpi.wavefunction.trial import lower_trial, with_lower_trial

# The shortest DMC warm-up, in 1/hartree: for walkers that sample Psi^2, and for those from DMC.
_PROJECTION_TIME = 20.0
_ADJUSTMENT_TIME = 4.0


class Supervisor(Monitor, Protocol):
    chain: Chain | None  # the series that is running

    def stage_ended(self) -> None: ...


def run_stages(world: World, state: RunState, supervisor: Supervisor, log: Log) -> None:
    for index, stage in enumerate(state.resolved.stages or ()):
        context = context_for(world, state, supervisor, index)
        if isinstance(stage, OptimizeStage):
            _optimise(context, state, index, stage, log)
            measure_overlaps(context, state, stage.walkers)
        else:
            measure_overlaps(context, state, populations_of(stage)[0])
            _sample(context, state, index, supervisor, log)
        supervisor.stage_ended()


def context_for(world: World, state: RunState, monitor: Monitor, index: int) -> Context:
    settings = state.resolved
    observables = settings.observables.model_dump() if settings.observables else None
    return Context(
        world,
        monitor,
        state.trial_at(index),
        settings.seed or 0,
        settings.quadrature_points,
        observables,
    )


def optimization_settings(stage: OptimizeStage) -> OptimizationSettings:
    return OptimizationSettings(
        tuple(stage.parameters), stage.method, stage.variance_share, stage.samples, stage.iterations
    )


def _starting_population(context: Context, state: RunState, place: Place, size: int) -> Population:
    return state.population_before(place) or context.first_population(state.pool, size)


def _optimise(
    context: Context, state: RunState, index: int, stage: OptimizeStage, log: Log
) -> None:
    if index == len(state.stages):
        parents = _starting_population(context, state, (index, 0), stage.walkers)
        stream = new_stream(context.seed, index)
        state.populations[index, 0] = resample(
            parents, stage.walkers, context.trial.system.electrons, 0, stream
        )
        state.stages.append(Progress(context.trial))
    progress = state.stages[index]
    assert isinstance(progress, Progress)
    while progress.lower_done < len(progress.trial.lower):
        if not progress.trial.lower[progress.lower_done].is_final:
            _optimise_lower_state(context, state, index, stage, log)
        progress.lower_done += 1
    optimization = Optimization(
        context, optimization_settings(stage), progress, state.populations[index, 0], index
    )
    if not optimization.finished:
        log.say(f"Optimisation of {progress.parameters} parameters")
    while not optimization.finished:
        optimization.iterate()
        log.iteration(progress)
        safeguards.sample_determinant_energy(context, state, stage.walkers)
    measure_noise(context, state, index, optimization)


def _optimise_lower_state(
    context: Context, state: RunState, index: int, stage: OptimizeStage, log: Log
) -> None:
    """A state can be no better than those that it is kept orthogonal to, so they come first."""
    progress = state.stages[index]
    assert isinstance(progress, Progress)
    context = replace(context, trial=lower_trial(progress.trial, progress.lower_done))
    place = index, -1  # before the stage's own walkers, which the next stage takes
    if progress.below is None:
        walkers = context.walkers_for(context.trial, stage.walkers)
        state.populations[place] = Population.spread(context.world, walkers)
        progress.below = Progress(context.trial)
    below = progress.below
    settings = optimization_settings(stage)
    optimization = Optimization(context, settings, below, state.populations[place], index)
    log.say(f"Optimisation of root {progress.lower_done + 1}, with {below.parameters} parameters")
    while below.parameters and not optimization.finished:
        optimization.iterate()
        log.iteration(below)
    progress.trial = with_lower_trial(progress.trial, progress.lower_done, below.trial, False)
    progress.core_seconds += below.core_seconds
    progress.below = None
    del state.populations[place]


def _sample(
    context: Context, state: RunState, index: int, supervisor: Supervisor, log: Log
) -> None:
    """Each series runs to its goal; with a target error, new goals are then set until it is met."""
    chains: list[Chain] = []
    of_forces = (
        kind_of(state.resolved).rests_on_forces and index == len(state.resolved.stages or ()) - 1
    )
    while True:
        stage = (state.resolved.stages or [])[index]  # an unattended run may add a time step to it
        assert not isinstance(stage, OptimizeStage)
        for number, (walkers, timestep) in enumerate(series_of(stage)):
            if number == len(chains):
                chains.append(
                    _start_or_resume(context, state, (index, number), stage, walkers, timestep)
                )
                _set_first_goal(chains[number].record, stage)
            if not chains[number].record.has_reached_goal:
                _run_chain(chains[number], supervisor, log)
                safeguards.sample_determinant_energy(context, state, walkers)
                safeguards.stop_if_out_of_order(context.world, state)
        records = [chain.record for chain in chains]
        if safeguards.add_timestep_if_poor(context.world, state, index, records):
            log.say("The extrapolation is in doubt, so a smaller time step is added.")
        elif not _set_next_goals(context, records, stage, of_forces):
            return


def _set_first_goal(record: Record, stage: VmcStage | DmcStage) -> None:
    if stage.target_error:
        wanted = max(record.goal, effort.pilot_steps(record))
        record.goal = min(wanted, stage.steps or wanted)
    else:
        record.goal = stage.steps or 0


def _set_next_goals(
    context: Context, records: list[Record], stage: VmcStage | DmcStage, of_forces: bool
) -> bool:
    """Set each series' goal from the target error. Returns whether any needs more steps."""
    target = stage.target_error
    if not target:
        return False
    # A larger bias is allowed only where it cancels in a difference.
    bias = min(long_step_bias(records, context.trial.system), LARGEST_BIAS_SHARE * target)
    goals = context.world.on_root(lambda: effort.next_goals(records, target, of_forces, bias))
    for record, goal in zip(records, goals, strict=True):
        record.goal = min(goal, stage.steps or goal)
    return not all(record.has_reached_goal for record in records)


def _start_or_resume(
    context: Context,
    state: RunState,
    place: Place,
    stage: VmcStage | DmcStage,
    walkers: int,
    timestep: float | None,
) -> Chain:
    """The chain at `place`: resumed if the state has it, and otherwise started and added to it."""
    index, number = place
    follows_dmc = index > 0 and isinstance((state.resolved.stages or [])[index - 1], DmcStage)
    keeps_pockets = bool(context.trial.lower) and getattr(stage, "branching", None) == "none"
    projected = (number > 0 or follows_dmc) and not keeps_pockets
    records = state.stages[index] if index < len(state.stages) else []
    assert isinstance(records, list)
    if number < len(records):
        chain = build_chain(context, place, stage, records[number], projected)
        chain.resume(state.populations[place])
        return chain
    record = Record(walkers, timestep, stage.branching if isinstance(stage, DmcStage) else None)
    record.keeps_pockets = keeps_pockets
    chain = build_chain(context, place, stage, record, projected)
    if keeps_pockets:  # the walkers of an earlier DMC series would favour the lowest pocket
        sampler = fresh_sampler(context, context.trial, walkers, "pockets", *place)
        chain.start(Population.spread(context.world, sampler.walkers))
    else:
        chain.start(_starting_population(context, state, place, walkers))
    state.populations[place] = chain.population
    if index < len(state.stages):
        state.stages[index] = [*records, record]
    else:
        state.stages.append([record])
    return chain


def build_chain(
    context: Context, place: Place, stage: VmcStage | DmcStage, record: Record, projected: bool
) -> Chain:
    stream = new_stream(context.seed, *place)
    all_electrons = stage.moves == "all_electrons"
    if isinstance(stage, VmcStage):
        return Vmc(
            context,
            record,
            VmcSettings(stage.proposal, all_electrons, stage.step_size, stage.warmup),
            stream,
        )
    settings = DmcSettings(
        green_function=stage.green_function,
        weight_factor=stage.weight_factor or "plain",
        all_at_once=all_electrons,
        reject_crossings=stage.node_crossing == "reject",
        localization=stage.localization,
        interval=stage.branch_interval,
        window=stage.window,
        warmup=stage.warmup,
        warmup_time=shortest_warmup_time(stage, projected),
    )
    chain = Dmc(context, record, settings, stream)
    if context.trial.jastrow_noise is not None and feels_jastrow(stage, context.trial.system):
        stride = chain.stride_for(SNAPSHOT_STEPS * chain.timestep)
        chain.meters.append(LocalizationMeter(context, record, stage.localization, stride))
    return chain


def shortest_warmup_time(stage: DmcStage, projected: bool) -> float:
    """In 1/hartree, for walkers that DMC has `projected` already or not."""
    time = _ADJUSTMENT_TIME if projected else _PROJECTION_TIME
    return max(time, 1.5 * stage.window) if stage.branching == "none" else time


def _run_chain(chain: Chain, supervisor: Supervisor, log: Log) -> None:
    record = chain.record
    log.begin_series(record)
    supervisor.chain = chain
    chain.run()
    supervisor.chain = None
    chain.gather_observables()
    log.progress(record, now=True)
