"""One run in one output folder: start or resume it, checkpoint it, and stop it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pyqmc_mpi.drivers.chain import Chain
from pyqmc_mpi.errors import RunError
from pyqmc_mpi.results.run_report import run_report
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.results.xyz import FORCES_NAME
from pyqmc_mpi.runs import folder as output
from pyqmc_mpi.runs.cluster import Layout
from pyqmc_mpi.runs.launch import Launch, StopRequestedError, Task
from pyqmc_mpi.runs.log import Log
from pyqmc_mpi.runs.preparation import admitted_state
from pyqmc_mpi.runs.rehearsal import compile_kernels
from pyqmc_mpi.runs.resumption import resumed_state
from pyqmc_mpi.runs.stages import run_stages
from pyqmc_mpi.runs.state import RunState, populations_from
from pyqmc_mpi.storage.checkpoint import (
    Tree,
    load_checkpoint,
    save_checkpoint,
    try_mpi_io,
    writer_note,
)
from pyqmc_mpi.system import Integers
from pyqmc_mpi.wavefunction.periodic.tables import shared_table
from pyqmc_mpi.wavefunction.trial import with_lower_trial


class _Supervisor:
    """What the drivers report to between steps: it logs, checkpoints and stops the run."""

    def __init__(self, launch: Launch, folder: Path, state: RunState) -> None:
        self.world = launch.world
        self.watch = launch.watch
        self.log = launch.log
        self.folder = folder
        self.state = state
        self.chain: Chain | None = None
        self.summary: Summary | None = None  # the last one written; on rank 0 only
        self._files = output.RunFiles(folder)
        self._unsaved = False
        self._obstacle = try_mpi_io(self.world, folder)  # now, and not after a long stage
        self.log.say(f"Files:    {writer_note(self._obstacle)}")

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

    def checkpoint(self) -> None:
        with self.watch.writing_checkpoint():
            if self.chain:
                self.chain.gather_observables()
            self.world.on_root(lambda: self._files.keep_orbitals(self.state.trial))
            tree = self.state.to_tree()
            walkers = self.state.walker_table()
            obstacle = save_checkpoint(self.world, self.folder, tree, walkers, self._obstacle)
            if obstacle != self._obstacle:
                self.log.say(writer_note(obstacle))
                self._obstacle = obstacle
            self.publish(tree)
        self._unsaved = False

    def publish(self, tree: Tree) -> None:
        def write() -> None:
            self.summary = self._files.write_outputs(self.state, tree)

        self.world.on_root(write)


def run_once(launch: Launch, task: Task) -> bool:
    """Start or resume a single run, and give whether it got to its end. Collective."""
    world = launch.world
    folder = task.folder
    # The state of a new run is made first, so that a bad input leaves no trace.
    is_new = task.fresh or not world.on_root(lambda: output.has_checkpoint(folder))
    state = admitted_state(launch, task, layout_of(launch)) if is_new else None
    if task.source.settings.wants_forces:
        world.on_root(lambda: output.refuse_obstacles(folder, FORCES_NAME))
    with output.claimed(world, folder):
        state, notes = _open(launch, task, state)
        launch.solved.clear()
        state.unattended = task.unattended
        state.optimised = task.optimised
        for root, trial in () if state.stages else task.lower.items():
            state.trial = with_lower_trial(state.trial, root - 1, trial, is_final=True)
        launch.log.header(state)
        supervisor = _Supervisor(launch, folder, state)
        launch.log.say("\n".join([f"Output:   {folder}", *notes, ""]))
        with shared_table(world, state.trial.expansion.bloch, folder):
            (_prepare if launch.prepare else _run_until_done_or_stopped)(supervisor)
    if launch.prepare or state.status == "finished":
        return True
    launch.log.say(launch.stop_note())
    return False


def store_new_state(launch: Launch, state: RunState, folder: Path) -> None:
    """Write the first checkpoint of a run that is to begin later. Collective."""
    state.status = "stopped"
    with output.claimed(launch.world, folder):
        _Supervisor(replace(launch, log=Log(None, 1)), folder, state).checkpoint()


def layout_of(launch: Launch) -> Layout | None:
    """Collective. None if the run is only prepared, perhaps for another machine."""
    return None if launch.prepare else Layout(launch.world.size, launch.world.node().ranks)


def _open(launch: Launch, task: Task, new: RunState | None) -> tuple[RunState, list[str]]:
    """The state of the resumed or new run, and notes for the log. The folder must be locked."""
    world = launch.world
    folder = task.folder
    layout = layout_of(launch)
    notes = []
    if task.fresh and (previous := world.on_root(lambda: output.start_afresh(folder))):
        notes.append(f"The earlier run's files are now in {previous}.")
    if not (loaded := load_checkpoint(world, folder)):
        world.on_root(lambda: output.refuse_other_outputs(folder))
        return new or admitted_state(launch, task, layout), [*notes, *task.source.notes]
    state = world.on_root(lambda: resumed_state(task.source, loaded.tree, folder, layout))
    state.populations = populations_from(world, loaded.tree, loaded.walkers)
    if state.stages:
        return state, [*loaded.notes, f"Resuming the run in {folder}."]
    prepared = f"Starting the run that was prepared in {folder}."
    return state, [*loaded.notes, *task.source.notes, prepared]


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
    if not state.stages:
        supervisor.checkpoint()  # keeps the seed and the orbitals, whatever happens next
    try:
        run_stages(supervisor.world, state, supervisor)
        state.status = "finished"
    except StopRequestedError:
        state.status = "stopped"
    except RunError as error:
        _report_failure(supervisor, error)
        raise
    supervisor.checkpoint()
    if supervisor.summary:
        supervisor.log.say("\n" + run_report(supervisor.summary).text())


def _report_failure(supervisor: _Supervisor, error: RunError) -> None:
    """Write the failure into the results, but keep the last checkpoint, which precedes it."""
    tree = supervisor.state.to_tree()
    with suppress(RunError):  # the first failure is the one to report
        supervisor.publish(tree | {"status": "failed", "warnings": [*tree["warnings"], str(error)]})
