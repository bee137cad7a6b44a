"""Runs the steps of a search in turn, until the forces vanish within their noise."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.input import Source
from pyqmc_mpi.jobs.geometry import planning
from pyqmc_mpi.jobs.geometry.effort import plan_next_step
from pyqmc_mpi.jobs.geometry.saddle import is_at_new_saddle, way_down
from pyqmc_mpi.results.geometry.summary import GeometrySummary, summarise_search
from pyqmc_mpi.results.geometry.table import search_text
from pyqmc_mpi.results.xyz import GEOMETRY_NAME
from pyqmc_mpi.runs import folder as output
from pyqmc_mpi.runs.job import Job, carry_out, checked_new_state, run_energy, store_new_state
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.storage.geometry_file import STEPS_FOLDER, Search, Step, load_search
from pyqmc_mpi.storage.trial_file import WAVEFUNCTION_NAME, read_trial

MOST_STEPS = 25
_HESSIAN_RANGE = 0.02  # bohr; once an atom has moved further, the Hessian is computed anew
_UNCONVERGED = "the SCF for the Hessian did not converge, so the error bars may be off"


def open_search(source: Source, folder: Path, fresh: bool) -> Search | None:
    """The stored search, if the input can resume it. None if there is none."""
    stored = None if fresh else load_search(folder)
    return stored and planning.resumed_search(source, stored, folder)


def run_search(job: Job, source: Source, folder: Path, fresh: bool) -> None:
    """Start or resume the search in `folder`. Collective."""
    world = job.world
    search = world.on_root(lambda: open_search(source, folder, fresh))
    state = None
    if search is None:
        if not fresh:
            world.on_root(lambda: output.refuse_other_outputs(folder))
        search = world.on_root(lambda: planning.new_search(source, folder))
        state = _first_state(job, source, search, folder)
    with output.claimed(world, folder):
        if fresh and (previous := world.on_root(lambda: output.start_afresh(folder))):
            job.log.say(f"The earlier run's files are now in {previous}.")
        # Another job may have gone on with the folder before this one had the lock.
        if stored := world.on_root(lambda: open_search(source, folder, fresh=False)):
            search = stored
            state = None
        else:
            world.on_root(lambda: output.refuse_obstacles(folder, STEPS_FOLDER, GEOMETRY_NAME))
        _Steps(job, source, folder, search).run(state)


def _first_state(job: Job, source: Source, search: Search, folder: Path) -> RunState:
    """It comes before anything is written, so that a bad input leaves no trace."""
    step = search.steps[0]
    own = planning.step_source(source, search, step, folder)
    state = checked_new_state(job, own, step.folder(folder))
    planning.check_searchable(state.trial)
    step.positions = state.trial.system.positions.tolist()
    return state


@dataclass
class _Steps:
    """`search` is the same on all ranks, and is stored after each step."""

    job: Job
    source: Source
    folder: Path
    search: Search

    def run(self, first_state: RunState | None) -> None:
        status = self.search.status
        self._publish("running")
        if first_state:
            store_new_state(self.job, first_state, self.search.steps[0].folder(self.folder))
        work = partial(self._prepare, status) if self.job.prepare else self._run_steps
        carry_out(self.job, work, self._publish)

    def _prepare(self, status_before: str) -> str:
        self._run_step(self.search.steps[-1])
        return "finished" if status_before == "finished" else "stopped"

    def _run_steps(self) -> str:
        world = self.job.world
        while True:
            if not self.search.steps[-1].is_done:
                if self._run_step(self.search.steps[-1]) != "finished":
                    return "stopped"
                self.search = world.on_root(self._with_step_done)
            self.search = world.on_root(self._with_any_next_step)
            if self.search.steps[-1].is_done:
                return "finished"
            self._publish("running")

    def _run_step(self, step: Step) -> str:
        self.job.log.say(f"\n=== Step {step.number} of the search for the geometry\n")
        before = self.search.steps[max(step.number - 2, 0)]
        spin = self.job.world.on_root(lambda: planning.stored_spin(before, self.folder))
        own = planning.step_source(self.source, self.search, step, self.folder, spin)
        return run_energy(self.job, own, step.folder(self.folder), False, unattended=False)

    def _with_step_done(self) -> Search:
        from pyqmc_mpi.meanfield.hessian import mean_field_hessian  # only rank 0 loads PySCF

        search = self.search
        step = search.steps[-1]
        known = [earlier.positions for earlier in search.steps if earlier.hessian]
        if not known or abs(np.array(known[-1]) - step.positions).max() > _HESSIAN_RANGE:
            trial = read_trial(step.folder(self.folder) / WAVEFUNCTION_NAME)
            hessian, converged = mean_field_hessian(trial.system, trial.expansion)
            step.hessian = hessian.tolist()
            search.warnings = [] if converged else [_UNCONVERGED]
        step.is_done = True
        return search

    def _with_any_next_step(self) -> Search:
        search = self.search
        summary = summarise_search(search, self.folder)
        origin = search.steps[-1].folder(self.folder)
        if len(search.steps) not in summary.newton_steps:
            raise RunError(f"The finished run in {origin} is gone. Start again with --fresh.")
        if not np.isfinite(summary.last.forces.largest_error):
            raise RunError(f"The forces in {origin} have no error bars. Run more steps.")
        step = self._add_step(summary, origin) if len(search.steps) < MOST_STEPS else None
        if step and planning.carries_wave_function(self.source.settings, step):
            positions = np.array(step.positions)
            with output.writing_results(self.folder):
                planning.carry_wave_function(origin, positions, step.folder(self.folder))
        return search

    def _add_step(self, summary: GeometrySummary, origin: Path) -> Step | None:
        """After the one whose run is in `origin`. None if the search has converged."""
        settings = self.source.settings
        if is_at_new_saddle(summary):
            below = way_down(settings, summary.last, read_trial(origin / WAVEFUNCTION_NAME))
            if below is not None:
                self.job.log.say("\nThis is a saddle point, so the search steps off it.")
                step = planning.add_first_step(settings, self.search, below)
                step.leaves_saddle = True
                return step
        if summary.is_converged:
            return None
        return planning.add_step(settings, self.search, *plan_next_step(summary))

    def _publish(self, status: str) -> str:
        """Write the job's own files. Gives its summary as text."""
        self.search.status = status

        def write() -> str:
            summary = summarise_search(self.search, self.folder)
            resolved = planning.resolved_yaml(self.source.settings, self.search)
            output.write_search(self.folder, summary, resolved)
            return search_text(summary)

        return self.job.world.on_root(write)
