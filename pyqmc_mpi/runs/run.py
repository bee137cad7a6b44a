"""One run in one output folder: start or resume it, checkpoint it, and stop it."""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from pyqmc_mpi.drivers.chain import Chain
from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.input import Source
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.results.table import summary_text
from pyqmc_mpi.results.xyz import FORCES_NAME
from pyqmc_mpi.runs import folder as output
from pyqmc_mpi.runs.admission import check_before_orbitals, refuse_metal_at_gamma
from pyqmc_mpi.runs.forecast.rehearsal import compile_kernels
from pyqmc_mpi.runs.log import Log
from pyqmc_mpi.runs.memory import Layout, check_memory
from pyqmc_mpi.runs.preparation import new_state
from pyqmc_mpi.runs.resumption import resumed_state
from pyqmc_mpi.runs.stages import run_stages
from pyqmc_mpi.runs.state import RunState, populations_from
from pyqmc_mpi.runs.stopping import StopWatch
from pyqmc_mpi.setup import TrialDeterminants
from pyqmc_mpi.storage.checkpoint import (
    Loaded,
    Tree,
    load_checkpoint,
    save_checkpoint,
    try_mpi_io,
    writer_note,
)
from pyqmc_mpi.system import Integers
from pyqmc_mpi.wavefunction.periodic.tables import shared_table
from pyqmc_mpi.wavefunction.trial import Trial, with_lower_trial


class StopRequestedError(Exception):
    """Raised on all ranks at one step."""


class _Supervisor:
    """What the drivers report to between steps: it logs, checkpoints and stops the run."""

    def __init__(
        self, world: World, folder: Path, state: RunState, watch: StopWatch, log: Log
    ) -> None:
        self.world = world
        self.folder = folder
        self.state = state
        self.watch = watch
        self.log = log
        self.chain: Chain | None = None
        self.summary: Summary | None = None  # the last one written; on rank 0 only
        self._unsaved = False
        self._obstacle = try_mpi_io(world, folder)  # now, and not after the first long stage
        log.say(f"Files:    {writer_note(self._obstacle)}")

    def requests(self) -> list[int]:
        return self.watch.requests()

    def handle_requests(self, requests: Integers) -> None:
        self._unsaved = True
        if self.chain:
            self.log.progress(self.chain.record)
        stop, checkpoint_due = requests
        if stop:
            raise StopRequestedError
        if checkpoint_due:
            self.checkpoint()

    def stage_ended(self) -> None:
        # The last stage's checkpoint is the one that marks the run as finished.
        if self._unsaved and len(self.state.stages) < len(self.state.resolved.stages or ()):
            self.checkpoint()

    def stop_reason(self) -> str:
        """Collective, since any rank may be the first to get a signal or to run out of time."""
        reasons = self.world.comm.allgather(self.watch.reason)
        return " and ".join(dict.fromkeys(filter(None, reasons)))

    def checkpoint(self) -> None:
        if self.chain:
            self.chain.gather_observables()
        tree = self.state.to_tree()
        walkers = self.state.walker_table()
        obstacle = save_checkpoint(self.world, self.folder, tree, walkers, self._obstacle)
        if obstacle != self._obstacle:
            self.log.say(writer_note(obstacle))
            self._obstacle = obstacle
        self.publish(tree)
        self.watch.checkpoint_written()
        self._unsaved = False

    def publish(self, tree: Tree) -> None:
        def write() -> None:
            self.summary = output.write_outputs(self.folder, self.state, tree)

        self.world.on_root(write)


class Job(NamedTuple):
    """What all the runs of one launch share. To `prepare` is to compile, and to take no step."""

    world: World
    watch: StopWatch
    log: Log
    prepare: bool


def run_energy(
    job: Job,
    source: Source,
    folder: Path,
    fresh: bool,
    unattended: bool,
    lower: Mapping[int, Trial] | None = None,
) -> str:
    """Start or resume the run in `folder`, and give its status. Collective.

    A run that has not begun takes the finished `lower` states, by root, in place of its own.
    """
    world = job.world
    # The state of a new run is made first, so that a bad input leaves no trace.
    is_new = fresh or not world.on_root(lambda: output.has_checkpoint(folder))
    state = checked_new_state(job, source, folder) if is_new else None
    if source.settings.wants_forces:
        world.on_root(lambda: output.refuse_obstacles(folder, FORCES_NAME))
    with output.claimed(world, folder):
        state, notes = _open(world, source, folder, fresh, state)
        state.unattended = unattended
        for root, trial in lower.items() if lower and not state.stages else ():
            state.trial = with_lower_trial(state.trial, root - 1, trial, is_final=True)
        if not is_new:
            _check_memory(job, state)
        job.log.header(state)
        supervisor = _Supervisor(world, folder, state, job.watch, job.log)
        job.log.say("\n".join([f"Output:   {folder}", *notes, ""]))
        with shared_table(world, state.trial.expansion.bloch, state.trial.expansion.shells):
            (_prepare if job.prepare else _run_until_done_or_stopped)(supervisor)
    return state.status


def carry_out(job: Job, work: Callable[[], str], publish: Callable[[str], str]) -> None:
    """For a job of several runs. `work` gives its status, and `publish` its summary as text."""
    try:
        status = work()
    except (InputError, RunError):
        with contextlib.suppress(RunError):  # the first failure is the one to report
            publish("failed")
        raise
    text = publish(status)
    if not job.prepare:
        job.log.say(f"\n{text}")


def checked_new_state(
    job: Job, source: Source, folder: Path, built: TrialDeterminants | None = None
) -> RunState:
    world = job.world
    settings = source.settings
    layout = _layout(job)
    world.on_root(lambda: check_before_orbitals(settings, layout))
    state = new_state(world, source, folder, built)
    trial = state.trial
    world.on_root(lambda: refuse_metal_at_gamma(settings, trial.system, trial.expansion.bloch))
    _check_memory(job, state)
    return state


def store_new_state(job: Job, state: RunState, folder: Path) -> None:
    """Write the first checkpoint of a run that is to begin later. Collective."""
    state.status = "stopped"
    with output.claimed(job.world, folder):
        _Supervisor(job.world, folder, state, job.watch, Log(None, 1)).checkpoint()


def _layout(job: Job) -> Layout | None:
    """Collective. None if the run is only prepared, perhaps for another machine."""
    return None if job.prepare else Layout(job.world.size, job.world.node().ranks)


def _check_memory(job: Job, state: RunState) -> None:
    if layout := _layout(job):
        job.world.on_root(lambda: check_memory(state, layout))


def _open(
    world: World, source: Source, folder: Path, fresh: bool, new: RunState | None
) -> tuple[RunState, list[str]]:
    """The state of the resumed or new run, and notes for the log. The folder must be locked."""
    notes = []
    if fresh and (previous := world.on_root(lambda: output.start_afresh(folder))):
        notes.append(f"The earlier run's files are now in {previous}.")
    if loaded := load_checkpoint(world, folder):
        state = _resume(world, source, folder, loaded)
        notes += loaded.notes
        prepared = [*source.notes, f"Starting the run that was prepared in {folder}."]
        notes += [f"Resuming the run in {folder}."] if state.stages else prepared
    else:
        world.on_root(lambda: output.refuse_other_outputs(folder))
        state = new or new_state(world, source, folder)
        notes += source.notes
    return state, notes


def _resume(world: World, source: Source, folder: Path, loaded: Loaded) -> RunState:
    state = world.on_root(lambda: resumed_state(source, loaded.tree, folder))
    state.populations = populations_from(world, loaded.tree, loaded.walkers)
    return state


def _prepare(supervisor: _Supervisor) -> None:
    state = supervisor.state
    world = supervisor.world
    if not state.stages:
        state.status = "stopped"
        supervisor.checkpoint()
    world.on_root(lambda: compile_kernels(world.alone(), state))
    supervisor.log.say("The wave function is stored, and the kernels are compiled.")
    supervisor.log.say("The same command without --prepare and --fresh goes on from here.")


def _run_until_done_or_stopped(supervisor: _Supervisor) -> None:
    state = supervisor.state
    log = supervisor.log
    if not state.stages:
        supervisor.checkpoint()  # keeps the seed and the orbitals, whatever happens next
    try:
        run_stages(supervisor.world, state, supervisor, log)
        state.status = "finished"
    except StopRequestedError:
        state.status = "stopped"
    except RunError as error:
        _report_failure(supervisor, error)
        raise
    supervisor.checkpoint()
    if supervisor.summary:
        log.say("\n" + summary_text(supervisor.summary))
    if state.status == "stopped":
        log.say(f"Stopped by {supervisor.stop_reason()}. The same command resumes the run.")


def _report_failure(supervisor: _Supervisor, error: RunError) -> None:
    """Write the failure into the results, but keep the last checkpoint, which precedes it."""
    tree = supervisor.state.to_tree()
    try:
        supervisor.publish(tree | {"status": "failed", "warnings": [*tree["warnings"], str(error)]})
    except RunError:
        return  # the first failure is the one to report
