"""Runs the terms of a sum in turn, and again, until the sum has its target error."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pyqmc_mpi.input import Source, input_yaml
from pyqmc_mpi.input.dump import given_keys
from pyqmc_mpi.input.schema import Input, SystemInput
from pyqmc_mpi.input.stated_state import StatedState
from pyqmc_mpi.jobs.sharing import Shares, Term, work_done
from pyqmc_mpi.jobs.sum_plan import T
from pyqmc_mpi.jobs.sum_results import SumResults
from pyqmc_mpi.results.entries import Fit
from pyqmc_mpi.runs.changes import extends
from pyqmc_mpi.runs.launch import Task
from pyqmc_mpi.runs.safeguards import may_add_timestep
from pyqmc_mpi.setup import TrialDeterminants, make_system
from pyqmc_mpi.system import System

Settled = Iterator[tuple[Term, TrialDeterminants]]


class Sum(SumResults[T]):
    SHARES = Shares
    BIAS_CANCELS = False  # whether the time-step error is nearly the same on both sides

    @abstractmethod
    def find_terms(self, given: SystemInput, whole: System) -> list[T]:
        """Those that are known with no SCF. `whole` is the system that `given` describes."""

    def settle(self, threads: int) -> Settled:
        """Complete the terms that have no outcome, and give each that took an SCF or a CI."""
        return iter(())

    @abstractmethod
    def input_of(self, term: T, shared: Input) -> Input:
        """That of its child, from the job's own."""

    def whole_system(self) -> System:
        """The one that the input describes."""
        return make_system(self.system)

    def begin(self) -> None:
        whole = self.whole_system()
        self.plan.choose(self.task.source.settings, whole)
        self.plan.terms = self.find_terms(self.system, whole)
        self.plan.is_settled = False
        self.plan.choose_timesteps(whole, self.BIAS_CANCELS)

    def resume(self, task: Task) -> None:
        """Other stages, or another target, begin a new round."""
        super().resume(task)
        plan = self.plan
        if (stages := plan.stages_for(task.source.settings, str(self.folder))) != plan.stages:
            plan.stages = stages
            plan.status = "stopped"
            plan.turn = 0
            plan.sweeps = 0
            plan.choose_timesteps(self.whole_system(), self.BIAS_CANCELS)

    @property
    def system(self) -> SystemInput:
        return self.system_in(self.task.source.settings)

    def tasks(self) -> Iterator[Task]:
        terms = self.running_terms
        shares = self._shares()
        return (self._task(terms, turn, shares) for turn in range(len(terms)))

    def set_up(self, threads: int) -> Iterator[Task]:
        made = set(self.outcomes)
        for term, determinants in () if self.plan.is_settled else self.settle(threads):
            made.add(term.name)
            task = self._task(self.running_terms, self.names().index(term.name), self._shares())
            yield replace(task, determinants=determinants)
        self.plan.is_settled = True
        yield from (task for task in self.tasks() if task.name not in made)

    def round(self) -> Iterator[Task]:
        terms = self.running_terms
        shares = self._shares()
        for turn, term in enumerate(terms):
            if turn == self.plan.turn:
                yield self._task(terms, turn, shares)
                if steps := self._added_timesteps(term):
                    self.plan.timesteps[self.plan.last_index] = steps
                self.plan.turn += 1
            if shares:
                answer = self.answer_of(term)
                shares.spend(answer.energy.error if answer else 0.0)

    def source_of(self, term: T, target: float | None = None) -> Source:
        shared = self._shared_input()
        *stages, last = shared.stages or []
        if target:
            last = last.model_copy(update={"target_error": target})
        if steps := self._added_timesteps(term):
            last = last.model_copy(update={"timestep": steps})
        own = {"compute": "energy", "title": term.name, "stages": [*stages, last]}
        settings = self.input_of(term, shared.model_copy(update=own))
        source = self.child_source(term.name, settings, self.is_whole(term))
        return replace(source, stated=StatedState())

    def is_whole(self, term: T) -> bool:
        """Whether it has the input's own geometry and state."""
        return term.is_given

    def _task(self, terms: Sequence[T], turn: int, shares: Shares | None) -> Task:
        term = terms[turn]
        return Task(
            self.source_of(term, shares.target(term) if shares else None),
            self.folder_of(term.name),
            unattended=self.task.unattended,
            name=term.name,
            heading=f"{term.name}: run {turn + 1} of {len(terms)} for {self.equation}",
        )

    def _shares(self) -> Shares | None:
        target = self.plan.target_error
        return self.SHARES(self.running_terms, (target / self.plan.margin) ** 2) if target else None

    def _shared_input(self) -> Input:
        return self.plan.shared_input(self.settings, self.task.unattended)

    def _added_timesteps(self, term: T) -> list[float] | None:
        """Its own, if it has added to the shared ones, as a run does whose own fit is poor."""
        may_add = self.task.unattended or self.plan.last_index in self.plan.timesteps
        if not (may_add and term.name in self.outcomes):
            return None
        shared = getattr((self._shared_input().stages or [])[-1], "timestep", None)
        for run in self.outcomes[term.name].runs:
            for stage in run.tree["resolved"]["stages"][len(self.plan.stages) - 1 :][:1]:
                own = stage.get("dmc", {}).get("timestep")
                if isinstance(shared, list) and extends(shared, own):
                    return list(own)
        return None

    def resolved_yaml(self) -> str:
        shared = self._shared_input()
        return input_yaml(shared, stages=list(map(given_keys, shared.stages or ())))

    def begin_next_round(self) -> str | None:
        reason = self._incomplete() or self._add_timestep_if_poor() or self._share_again_if_short()
        if reason:
            self.plan.turn = 0
        return reason

    def _incomplete(self) -> str | None:
        if not all(map(self.answer_of, self.running_terms)):
            return "The run of a species is incomplete, so it is taken up again."
        for one in self.combinations().values():
            if one.fit is None and any(isinstance(answer, Fit) for answer in one.answers):
                return "A species has added a time step, so the others get it too."
        return None

    def _add_timestep_if_poor(self) -> str | None:
        steps = self.plan.timesteps.get(self.plan.last_index)
        is_poor = any(fit.warnings for fit in self.fits().values())
        if not (self.task.unattended and is_poor and isinstance(steps, list)):
            return None
        if not all(may_add_timestep(run.last.records) for run in self.runs):
            return None
        self.plan.timesteps[self.plan.last_index] = [*steps, min(steps) / 2]
        return "The extrapolation of the difference is in doubt, so a smaller time step is added."

    def _share_again_if_short(self) -> str | None:
        """With the costs as measured. A round that added no sweeps has met the limit of `steps`."""
        plan = self.plan
        target = plan.target_error
        worst = max(self.combinations().values(), key=lambda one: one.total.energy.error)
        energy = worst.total.energy
        sweeps = sum(entry.walker_sweeps for run in self.runs for entry in run.last.entries)
        if target is None or not target < energy.error < math.inf or sweeps == plan.sweeps:
            return None
        plan.sweeps = sweeps
        plan.margin = energy.error / worst.sum_of_answers.energy.error
        terms = self.running_terms
        for term, answer in zip(terms, self._answers(terms), strict=True):
            term.unit_cost = answer.energy.error**2 * work_done(self.outcomes[term.name])
        return f"The difference is {energy} hartree. The runs go on, for an error of {target:g}."
