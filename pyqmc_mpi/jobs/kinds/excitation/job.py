"""A run for each state, and then the transition to each from the ground state."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import Input, StateInput, SystemInput
from pyqmc_mpi.jobs.kinds.excitation.gaps import Gap, gap_tables
from pyqmc_mpi.jobs.kinds.excitation.states import ExcitationPlan, SharesOfGaps, State, solve_state
from pyqmc_mpi.jobs.reaction import SumOfSpecies
from pyqmc_mpi.jobs.sums import Settled
from pyqmc_mpi.results.entries import Fit
from pyqmc_mpi.results.report import Report
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.runs.launch import Launch, Task
from pyqmc_mpi.runs.preparation import seed_of_part
from pyqmc_mpi.runs.transitions import measure_transition
from pyqmc_mpi.setup import make_system
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.trial import Trial

_SIGNIFICANT = 3.0  # standard errors
_GAP = "the gap to "
_WALKERS = 512  # and steps, where there is no VMC stage to go by
_STEPS = 2000
_STEPS_PER_SAMPLE = 8  # of that stage, so that a transition costs about as much
_SAMPLES = 64, 4096


class Excitation(SumOfSpecies[State]):
    COMPUTE = "excitation"
    PLAN = ExcitationPlan
    SHARES = SharesOfGaps
    plan: ExcitationPlan

    def find_terms(self, given: SystemInput, whole: System) -> list[State]:
        """None is known yet. Their spins are checked before any CI, which may take minutes."""
        for index, wanted in enumerate(self._wanted):
            with self._in_states(index):
                make_system(given.model_copy(update={"spin": wanted.spin}))
        return []

    def settle(self, threads: int) -> Settled:
        plan = self.plan
        settings = self.task.source.settings
        if not plan.terms:
            system = self.system.model_copy(update={"root": self.system.root or 1})
            ground, found = solve_state(settings, system, None, threads)
            plan.terms = [ground]
            yield ground, found
        ground = self.as_given
        for index, wanted in list(enumerate(self._wanted))[len(plan.states) :]:
            spin = ground.spin if wanted.spin is None else wanted.spin
            system = self.system.model_copy(update=dict(wanted) | {"spin": spin})
            with self._in_states(index):
                state, found = solve_state(settings, system, ground, threads)
            if plan.add(state, self._wanted):
                yield state, found

    @property
    def _wanted(self) -> list[StateInput]:
        return self.task.source.settings.states or [StateInput(root=2)]

    @contextlib.contextmanager
    def _in_states(self, index: int) -> Iterator[None]:
        """Points an error at that one of the input's `states`."""
        try:
            yield
        except InputError as error:
            if error.key[:1] != ("system",):
                raise InputError(f"{error} (This is in state {index + 1}.)", error.key) from None
            key = ("states", index) if self.task.source.settings.states else ("compute",)
            raise InputError(str(error), key) from None

    def input_of(self, term: State, shared: Input) -> Input:
        return super().input_of(term, shared).model_copy(update={"states": None})

    def round(self) -> Iterator[Task]:
        """Each state is kept orthogonal to the finished ones below it in its symmetry."""
        for task in super().round():
            state = self._state(task.name)
            below = [one for one in self.plan.terms if one.is_below(state) and self.answer_of(one)]
            yield replace(task, lower={one.root: self.run_of(one.name).trial for one in below})

    def measurements(self) -> Iterator[tuple[str, Callable[[Launch], Any]]]:
        """To the states of the ground state's spin, unless done since their functions changed."""
        ground, *excited = self.plan.terms
        for state in excited:
            if state.spin == ground.spin and (state.transition or {}).get("stages") != self._stages:
                run = self.run_of(state.name)
                seed = seed_of_part(self.plan.seed, f"transition {state.name}")
                trials = self.run_of(ground.name).trial, run.trial
                effort = _transition_effort(run)
                yield state.name, partial(_measure_transition_to, state.name, trials, effort, seed)

    def note(self, name: str, result: Any) -> None:
        self._state(name).transition = result | {"stages": self._stages}

    @property
    def _stages(self) -> list[dict[str, Any]]:
        """Those that a transition depends on."""
        return [stage for stage in self.plan.stages if "dmc" not in stage]

    def _state(self, name: str) -> State:
        return next(one for one in self.plan.terms if one.name == name)

    @property
    def equation(self) -> str:
        return f"{self.as_given.name} -> {', '.join(dict.fromkeys(self.plan.states))}"

    def sums(self) -> dict[str, list[State]]:
        ground, *excited = self.plan.terms
        return {_GAP + state.name: [ground, state] for state in excited}

    def gaps(self) -> list[Gap]:
        """In the order of the input; none until it has finished."""
        totals = self.totals()
        return [
            Gap(self._state(name), totals[_GAP + name].energy, self.main_run(), self.run_of(name))
            for name in (self.plan.states if totals else ())
        ]

    def answers(self) -> dict[str, Any]:
        return {"excitations": self.gaps() or None}

    def entry_of_fit(self, name: str, fit: Fit) -> dict[str, Any]:
        return {"state": name.removeprefix(_GAP)} | super().entry_of_fit(name, fit)

    @property
    def warnings(self) -> list[str]:
        pairs = permutations(self.plan.terms, 2) if self.is_finished else ()
        changes = (self._change_of_order(lower, upper) for lower, upper in pairs)
        return [*super().warnings, *filter(None, changes)]

    def _change_of_order(self, lower: State, upper: State) -> str | None:
        """If `upper` should lie above `lower`, and does not."""
        is_ranked = [lower.name, upper.name] in self.plan.order
        if not (lower.is_given or is_ranked or lower.is_below(upper)):
            return None
        first, second = (answer.energy for answer in self._answers([lower, upper]))
        excess = Estimate(first.value - second.value, math.hypot(first.error, second.error))
        if not excess.value > _SIGNIFICANT * excess.error:
            return None
        return f"change of order: {upper.label} lies {excess} hartree below {lower.label}"

    def describe(self, report: Report) -> None:
        gaps = self.gaps()
        report.tables += gap_tables(gaps)
        listed = ", ".join(f"{gap.state.label} at {gap.in_electronvolts}" for gap in gaps)
        report.conclusion = f"Above {self.as_given.label}: {listed} eV"


def _transition_effort(run: Summary) -> tuple[int, int]:
    """The walkers and samples, after the last VMC stage of the excited state's `run`."""
    records = [stage.records[0] for stage in run.stages if stage.kind == "vmc"]
    walkers, steps = (records[-1].walkers, records[-1].goal) if records else (_WALKERS, _STEPS)
    return walkers, int(np.clip(steps // _STEPS_PER_SAMPLE, *_SAMPLES))


def _measure_transition_to(
    name: str, trials: tuple[Trial, Trial], effort: tuple[int, int], seed: int, launch: Launch
) -> dict[str, Any]:
    """From the first of the `trials` to the second. Collective. If stopped, it begins again."""
    launch.log.say(f"\nVMC of the transition to {name}")
    return measure_transition(Context(launch.world, launch, trials[0], seed), trials[1], *effort)
