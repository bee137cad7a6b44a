"""What VMC and DMC share: a stage of one or more series, which run until they meet a target."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from pyqmc_mpi.drivers.chain import Chain
from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.input.schema import DmcStage, VmcStage
from pyqmc_mpi.runs import effort, safeguards
from pyqmc_mpi.runs.cluster import Timing, least_seconds
from pyqmc_mpi.runs.plan import has_observables
from pyqmc_mpi.runs.stages.runner import StageRunner, Supervisor
from pyqmc_mpi.runs.state import Place, RunState
from pyqmc_mpi.runs.transitions import measure_overlaps
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.simd import compiler
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.trial import Trial

K = TypeVar("K", VmcStage, DmcStage)
SORTING_SECONDS = 1.5e-7  # on each rank, for each walker that split-join or a comb must sort
_REHEARSED_STEPS = 32


class SeriesRunner(StageRunner[K]):
    @abstractmethod
    def new_records(self, trial: Trial) -> list[Record]:
        """One for each of its series."""

    @abstractmethod
    def chain(self, context: Context, number: int, record: Record) -> Chain:
        """That of a series, with no walkers yet."""

    @abstractmethod
    def shortest_warmup(self, number: int, record: Record, system: System) -> int:
        """In steps."""

    @abstractmethod
    def correlation_steps(self, record: Record, system: System) -> float:
        """A rough T_c."""

    @abstractmethod
    def step_seconds(self, record: Record, timing: "SeriesTiming", ranks: int) -> float:
        """The wall time of one step."""

    def adds_series(self, context: Context, state: RunState, supervisor: Supervisor) -> bool:
        """When all have reached their goals: add another if it is needed, and say whether."""
        return False

    def bias(self, system: System) -> float:
        """That of its extrapolation, which the error bar will hold, in hartree."""
        return 0.0

    def set_default_steps(self, steps: int) -> None:
        if self.keys.steps is None and self.keys.target_error is None:
            self.choose(steps=steps)

    def run(self, context: Context, state: RunState, supervisor: Supervisor) -> None:
        """Each series runs to its goal. With a target error, new goals are set until it is met."""
        measure_overlaps(context, state, self.populations[0])
        system = context.trial.system
        chains: list[Chain] = []
        while True:
            for number, new in enumerate(self.new_records(context.trial)):
                if number == len(chains):
                    chains.append(self._start_or_resume(context, state, number, new))
                    self._set_first_goal(chains[number].record, chains[0].record, system)
                if not chains[number].record.has_reached_goal:
                    _run_chain(chains[number], supervisor)
                    safeguards.sample_determinant_energy(context, state, new.walkers)
                    safeguards.stop_if_out_of_order(context.world, state)
            if self.adds_series(context, state, supervisor):
                continue
            if not self._set_next_goals(context, state.series[self.index]):
                return

    def _start_or_resume(
        self, context: Context, state: RunState, number: int, new: Record
    ) -> Chain:
        place = self.index, number
        records: list[Record] = state.series.get(self.index, [])
        if number < len(records):
            chain = self.chain(context, number, records[number])
            chain.resume(state.populations[place])
            return chain
        chain = self.chain(context, number, new)
        chain.start(self.first_walkers(context, state, place, new))
        state.populations[place] = chain.population
        state.stages[self.index : self.index + 1] = [[*records, new]]
        return chain

    def first_walkers(
        self, context: Context, state: RunState, place: Place, record: Record
    ) -> Population:
        return self.starting_population(context, state, place, record.walkers)

    def aim(self, system: System) -> effort.Aim | None:
        """None if it has no target error."""
        if not (target := self.keys.target_error):
            return None
        bias = self.bias(system)
        return effort.Aim(target, self.aims_at_forces, has_observables(self.settings), bias)

    def _set_first_goal(self, record: Record, first: Record, system: System) -> None:
        if aim := self.aim(system):
            wanted = max(record.goal, aim.pilot_steps(record, first))
            record.goal = min(wanted, self.keys.steps or wanted)
        else:
            record.goal = self.keys.steps or 0

    def _set_next_goals(self, context: Context, records: list[Record]) -> bool:
        """From the target error. Gives whether any series needs more steps."""
        if not (aim := self.aim(context.trial.system)):
            return False
        goals = context.world.on_root(lambda: effort.next_goals(records, aim))
        for record, goal in zip(records, goals, strict=True):
            record.goal = min(goal, self.keys.steps or goal)
        return not all(record.has_reached_goal for record in records)

    def rehearse(self, context: Context, population: Population) -> Timing:
        """At the last time step, which by default is the smallest and takes the most steps."""
        record = self.new_records(context.trial)[-1]
        record.walkers = population.size
        record.goal = _REHEARSED_STEPS
        brief = type(self)(self.keys.model_copy(update={"warmup": 0}), self.settings, [])
        begun = compiler.clock()
        chain = brief.chain(context, 0, record)
        set_up = compiler.clock() - begun
        chain.start(population)
        chain.run()
        if chain.observer:
            chain.observer.measure(chain.population.walkers, chain.observer.stride, 1.0)
        chain.start(chain.population)  # whole tiles again, which branching may have broken
        steps = min(chain.period, _REHEARSED_STEPS // 2)
        sweep = least_seconds(lambda: chain.propagate(steps)) / steps / population.size
        is_optimised = any(stage.CHANGES_FUNCTION for stage in self.earlier)
        system = context.trial.system
        variance = system.typical_variance if is_optimised else average(record, 0).variance.value
        return SeriesTiming(self, context.trial, sweep, set_up, variance)


def _run_chain(chain: Chain, supervisor: Supervisor) -> None:
    supervisor.log.begin_series(chain.record)
    supervisor.chain = chain
    chain.run()
    supervisor.chain = None
    chain.gather_observables()
    supervisor.log.progress(chain.record, now=True)


@dataclass(frozen=True)
class SeriesTiming:
    """The seconds of one walker's `sweep` and of a series' `set_up`, and the `variance` to come."""

    stage: SeriesRunner[Any]
    trial: Trial
    sweep: float
    set_up: float
    variance: float

    def warmup_seconds(self, ranks: int) -> float:
        given = self.stage.keys.warmup
        system = self.trial.system
        steps = [
            self.stage.shortest_warmup(number, record, system) if given is None else given
            for number, record in enumerate(self._records())
        ]
        return self._seconds_of(steps, ranks)

    def seconds(self, ranks: int) -> float:
        starting = sum(self.set_up + SORTING_SECONDS * size for size in self.stage.populations)
        return starting + self.warmup_seconds(ranks) + self._seconds_of(self._steps(), ranks)

    def _records(self) -> list[Record]:
        records = self.stage.new_records(self.trial)
        for record in (record for record in records if record.timestep):
            record.time_scale = self.trial.system.time_scale
        return records

    def _seconds_of(self, steps: list[Any], ranks: int) -> float:
        return float(
            np.dot([self.stage.step_seconds(r, self, ranks) for r in self._records()], steps)
        )

    def _steps(self) -> list[float]:
        """The measured ones of each series."""
        keys = self.stage.keys
        records = self._records()
        limit = float(keys.steps or math.inf)
        if not (aim := self.stage.aim(self.trial.system)):
            return [limit] * len(records)
        correlations = [self.stage.correlation_steps(one, self.trial.system) for one in records]
        needed = effort.expected_steps(records, self.variance, correlations, aim)
        return [min(steps, limit) for steps in needed]
