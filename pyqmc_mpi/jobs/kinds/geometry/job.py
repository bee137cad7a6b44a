"""Each round is one step. The search ends when the forces vanish within their noise."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.input import input_yaml
from pyqmc_mpi.input.dump import given_keys
from pyqmc_mpi.jobs.job import Cost, Job
from pyqmc_mpi.jobs.kinds.geometry import steps
from pyqmc_mpi.jobs.kinds.geometry.estimates import Estimates
from pyqmc_mpi.jobs.kinds.geometry.next_step import (
    FINAL_SHARE,
    is_at_new_saddle,
    plan_next_step,
    way_down,
)
from pyqmc_mpi.jobs.kinds.geometry.report import search_fields, search_report
from pyqmc_mpi.jobs.kinds.geometry.steps import SearchPlan, Step
from pyqmc_mpi.results.entries import Entry
from pyqmc_mpi.results.outcome import Outcome
from pyqmc_mpi.results.report import Report
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.results.xyz import GEOMETRY_NAME, geometry_text
from pyqmc_mpi.runs.changes import FIX
from pyqmc_mpi.runs.folder import writing_results
from pyqmc_mpi.runs.launch import Task
from pyqmc_mpi.storage.trial_file import write_carried

MOST_STEPS = 25
_HESSIAN_RANGE = 0.02  # bohr; once an atom has moved further, the Hessian is computed anew
_HESSIAN_ERROR = 0.2  # of a Hartree-Fock stiffness, at the true geometry
_UNCONVERGED = "the SCF for the Hessian did not converge, so the error bars may be off"
_USUAL_STEPS = 3  # the cost of a search, over that of its last step
_USUAL_STIFFNESS = 0.2  # hartree/bohr^2: the error of a force over that of the geometry


class GeometrySearch(Job[SearchPlan]):
    COMPUTE = "geometry"
    PLAN = SearchPlan
    FILE = "checkpoint.geometry.json"
    OUTPUTS = (GEOMETRY_NAME,)

    def begin(self) -> None:
        """Its first step has no positions yet, since they may be in a file."""
        self.plan.stages, self.plan.target_error = steps.stages_and_target(self.settings)
        self.plan.hessian_error = _HESSIAN_ERROR
        self.plan.add_first_step(self.settings, np.zeros((0, 3)))

    def resume(self, task: Task) -> None:
        """The target may change. Other stages would give forces that cannot be averaged."""
        super().resume(task)
        stages, self.plan.target_error = steps.stages_and_target(self.settings)
        if stages != self.plan.stages:
            raise InputError(f"the search in {self.folder} has other stages. {FIX}", ("stages",))
        if lost := self.estimates.lost_steps:
            raise InputError(
                f"The finished run in {self.folder_of(lost[0].name)} is gone, and the search rests "
                "on it. Put it back, or start again with --fresh."
            )

    def take_in(self, name: str, outcome: Outcome) -> None:
        super().take_in(name, outcome)
        if not (first := self.plan.steps[0]).positions:
            first.positions = self.run_of(name).system.positions.tolist()

    def names(self) -> list[str]:
        return [step.name for step in self.plan.steps]

    def tasks(self) -> Iterator[Task]:
        return map(self._task, self.plan.steps)

    def set_up(self, threads: int) -> Iterator[Task]:
        self._carry_wave_function()
        return super().set_up(threads)

    def round(self) -> Iterator[Task]:
        step = self.plan.steps[-1]
        if not step.is_done:
            self._carry_wave_function()
            yield self._task(step)
            self._add_any_hessian(step)
            step.is_done = True

    def _carry_wave_function(self) -> None:
        """From the step before the last, if the last needs it and has not begun."""
        step = self.plan.steps[-1]
        if steps.carries_wave_function(self.settings, step) and step.name not in self.outcomes:
            trial = self.run_of(self.plan.steps[-2].name).trial
            with writing_results(self.folder):
                write_carried(self.folder_of(step.name), trial, np.array(step.positions))

    def _task(self, step: Step) -> Task:
        folder = self.folder_of(step.name)
        before = self.plan.steps[max(step.number - 2, 0)]
        settings = steps.step_input(self.settings, step, folder, self._spin_of(before))
        source = self.child_source(f"step {step.number}", settings, is_whole=step.number == 1)
        heading = f"Step {step.number} of the search for the geometry"
        return Task(source, folder, name=step.name, heading=heading, check=steps.check_searchable)

    def _add_any_hessian(self, step: Step) -> None:
        from pyqmc_mpi.meanfield.hessian import mean_field_hessian  # only rank 0 loads PySCF

        known = [earlier.positions for earlier in self.plan.steps if earlier.hessian]
        if not known or abs(np.array(known[-1]) - step.positions).max() > _HESSIAN_RANGE:
            trial = self.run_of(step.name).trial
            hessian, converged = mean_field_hessian(trial.system, trial.expansion)
            step.hessian = hessian.tolist()
            self.plan.warnings = [] if converged else [_UNCONVERGED]

    def begin_next_round(self) -> str | None:
        plan = self.plan
        estimates = self.estimates
        run = self.run_of(plan.steps[-1].name)
        if not np.isfinite(estimates.last.forces.largest_error):
            raise RunError(f"The forces in {run.folder} have no error bars. Run more steps.")
        if len(plan.steps) >= MOST_STEPS:
            return None
        is_saddle = is_at_new_saddle(estimates)
        if is_saddle and (below := way_down(self.settings, estimates.last, run.trial)) is not None:
            plan.add_first_step(self.settings, below).leaves_saddle = True
            return "This is a saddle point, so the search steps off it."
        if estimates.is_converged:
            return None
        plan.add_step(self.settings, *plan_next_step(estimates))
        return ""

    def forecast(self, cost_of: Callable[[Task], Cost]) -> Cost:
        """By its last step, as it would be at the first geometry with bonds of usual stiffness."""
        force_error = _USUAL_STIFFNESS * FINAL_SHARE * (self.plan.target_error or 0.0)
        self.plan.steps = []
        step = self.plan.add_step(self.settings, np.zeros((0, 3)), force_error, is_rough=False)
        heading = f"A search costs about {_USUAL_STEPS} of its last steps. One is:"
        cost = cost_of(replace(self._task(step), fresh=True, heading=heading))
        return sum([cost] * _USUAL_STEPS, Cost())

    @property
    def spin(self) -> int | None:
        return self._spin_of(self.plan.steps[0])

    def _spin_of(self, step: Step) -> int | None:
        if step.name not in self.outcomes:
            return None
        system = self.run_of(step.name).system
        return system.up - system.down

    def resolved_yaml(self) -> str:
        chosen = self.settings.model_copy(update={"seed": self.plan.seed})
        if chosen.stages is None:
            return input_yaml(chosen, target_error=self.plan.target_error)
        return input_yaml(chosen, stages=list(map(given_keys, chosen.stages)))

    @property
    def estimates(self) -> Estimates:
        stored = [step for step in self.plan.steps if step.name in self.outcomes]
        return Estimates(self.plan, {step.number: self.run_of(step.name) for step in stored})

    @property
    def answer(self) -> Entry | None:
        estimates = self.estimates
        return estimates.runs[estimates.last_number].answer if estimates.is_finished else None

    @property
    def warnings(self) -> list[str]:
        return self.estimates.warnings

    @property
    def runs(self) -> list[Summary]:
        return list(self.estimates.runs_that_count.values())

    def main_run(self) -> Summary:
        """The last, with the warnings of the search, since they tell whether it is a minimum."""
        if self.answer is None:
            raise InputError(
                f"The search in {self.folder} has not finished, so it has no energy yet."
            )
        last = self.run_of(self.plan.steps[-1].name)
        return Summary(last.tree | {"warnings": self.warnings}, last.discard, last.folder)

    def fields(self) -> dict[str, Any]:
        folders = [str(self.folder_of(name).relative_to(self.folder)) for name in self.names()]
        return {"compute": self.COMPUTE} | search_fields(self.estimates, folders)

    def report(self) -> Report:
        return search_report(self.estimates)

    def outputs(self) -> dict[str, str]:
        if not (estimates := self.estimates).is_finished:
            return {}
        return {GEOMETRY_NAME: geometry_text(estimates.system, estimates.positions.errors)}
