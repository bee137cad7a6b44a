"""Carries out an input. For a job of any kind, that is to set up, run and publish its children."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TextIO, TypeVar

from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.jobs.job import Job
from pyqmc_mpi.jobs.opening import kind_for, open_job, read_for_folder, read_outcome, surveyed
from pyqmc_mpi.jobs.twists import with_default_twists
from pyqmc_mpi.parallel.node import borrowed_cores
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.results.results_json import save_results
from pyqmc_mpi.runs import folder as output
from pyqmc_mpi.runs.launch import Launch, StopRequestedError, Task
from pyqmc_mpi.runs.log import Log
from pyqmc_mpi.runs.preparation import admitted_state
from pyqmc_mpi.runs.run import layout_of, run_once, store_new_state
from pyqmc_mpi.runs.stopping import StopWatch
from pyqmc_mpi.storage.atomic import write_text
from pyqmc_mpi.storage.job_file import children_folder, job_file_in, save_plan

T = TypeVar("T")
Store = Callable[[], None]  # writes what has been set up; collective

# For so long, the set-up is held in memory, so that an input that it refuses leaves no trace.
_HOLDING_SECONDS = 10.0
# The files of a job grow with its children. After a child, they are written if that takes no more
# than this share of the time. A plan that lags behind only has the job revisit finished children.
_PUBLISHING_SHARE = 0.05


def launch_input(
    world: World,
    given: Path | Mapping[str, Any],
    folder: Path,
    fresh: bool,
    walltime: float | None,
    stream: TextIO | None,
    prepare: bool = False,
) -> bool:
    """Start or resume the work in `folder`, and give whether it got to its end. Collective.

    To `prepare` is to store the wave functions and compile the kernels, and to take no step. A stop
    in the SCF, when there are no results yet, raises StopRequestedError.
    """
    source = world.on_root(lambda: read_for_folder(given, folder, fresh))
    settings = source.settings
    log = Log(stream if world.is_root else None, world.size)
    limit = walltime or settings.walltime
    with StopWatch(folder, limit, settings.checkpoint_interval, world.is_root) as watch:
        fresh = fresh and not world.on_root(lambda: output.was_started_afresh_by_this_job(folder))
        task = Task(source, folder, fresh, unattended=settings.stages is None)
        launch = Launch(world, watch, log, prepare)
        try:
            return carry_out(launch, task)
        except StopRequestedError:
            log.say(launch.stop_note())
            raise


def carry_out(launch: Launch, task: Task) -> bool:
    """Start or resume it, and give whether it got to its end without a stop. Collective."""
    with task.naming_errors():
        task = with_default_twists(launch, task, layout_of(launch))
        if kind_for(task.source.settings) is None:
            return run_once(launch, task)
        return _Driver(launch, task).run()


def _set_up(launch: Launch, task: Task) -> Iterator[Store]:
    """Make the wave functions of a new child. Collective."""
    with task.naming_errors():
        if kind_for(task.source.settings) is None:
            state = admitted_state(launch, task, layout_of(launch))
            yield partial(store_new_state, launch, state, task.folder)
        else:
            driver = _Driver(launch, task)
            yield from driver.open()
            yield partial(driver.publish, "stopped")


class _Driver:
    """`job` exists on rank 0 only, so whatever touches it goes through `on_root`."""

    job: Job[Any]

    def __init__(self, launch: Launch, task: Task) -> None:
        self.launch = launch
        self.task = task
        self.log = launch.log
        self.on_root = launch.world.on_root
        self._changed: list[str] = []  # the children whose outcomes must be read again
        self._has_published = False
        self._next_publication = 0.0

    def run(self) -> bool:
        folder = self.task.folder
        is_new = self.task.fresh or not self.on_root(lambda: job_file_in(folder))
        stores = self._held(self.open()) if is_new else None
        with output.claimed(self.launch.world, folder):
            if self.task.fresh and (previous := self.on_root(lambda: output.start_afresh(folder))):
                self.log.say(f"The earlier run's files are now in {previous}.")
            # Another launch may have begun the job before this one had the lock.
            if stores is None or self.on_root(lambda: job_file_in(folder)):
                stores = self._held(self.open())
            else:
                self.on_root(self._refuse_obstacles)
            try:
                return self._work(stores)
            except (InputError, RunError):
                with suppress(InputError, RunError):  # the first failure is the one to report
                    if self._has_published:
                        self.publish("failed")
                raise

    def open(self) -> Iterator[Store]:
        """Open the job, and set up each child that has not been stored. Only a Store writes."""
        layout = layout_of(self.launch)
        node = self.launch.world.node()
        task = surveyed(self.launch, self.task, layout)

        def children() -> Iterator[Task]:
            with borrowed_cores(node) as threads:
                self.job = open_job(task, layout)
                to_come = self.job.set_up(threads)
            while True:
                with borrowed_cores(node):
                    child = next(to_come, None)
                if child is None:
                    return
                yield replace(child, fresh=True)

        for child in self._from_root(children()):
            # Determinants come with a change of the plan, which must be stored before the child.
            is_urgent = child.determinants is not None
            for store in _set_up(self.launch, child):
                yield partial(self._change, child.name, store, is_urgent)

    def publish(self, status: str) -> None:
        self._has_published = True
        self.on_root(lambda: self._write(status))

    def _held(self, stores: Iterator[Store]) -> Iterator[Store]:
        """The same, of which the first are made now. With none, there is nothing to stop."""
        deadline = time.monotonic() + _HOLDING_SECONDS
        held = []
        for store in stores:
            held.append(store)
            if self.launch.must_stop() or self.on_root(lambda: time.monotonic() > deadline):
                return itertools.chain(held, self._until_stopped(stores))
        return iter(held)

    def _until_stopped(self, stores: Iterator[Store]) -> Iterator[Store]:
        while not self.launch.must_stop():
            if (store := next(stores, None)) is None:
                return
            yield store
        raise StopRequestedError

    def _work(self, stores: Iterator[Store]) -> bool:
        try:
            for store in stores:
                store()
            self.on_root(self._read_changed)
            if self.launch.prepare:
                return self._prepare()
            is_finished = self._run_rounds()
        except StopRequestedError:
            self.log.say(self.launch.stop_note())
            is_finished = False
        self.publish("finished" if is_finished else "stopped")
        self.log.say("\n" + self._ask(lambda job: job.report().text()))
        return is_finished

    def _prepare(self) -> bool:
        was_finished = self._ask(lambda job: job.status) == "finished"
        for child in self._each(lambda job: job.tasks()):
            self.log.say(f"\n=== {child.heading}\n")
            carry_out(self.launch, child)
        self.publish("finished" if was_finished else "stopped")
        return True

    def _run_rounds(self) -> bool:
        while True:
            for child in self._each(lambda job: job.round()):
                self.log.say(f"\n=== {child.heading}\n")
                if not self._change(child.name, partial(carry_out, self.launch, child), False):
                    return False
                self.on_root(self._read_changed)
            if (reason := self._ask(lambda job: job.begin_next_round())) is None:
                break
            if reason:
                self.log.say(f"\n{reason}")
            self.publish("running")
        for name, measure in self._each(lambda job: job.measurements()):
            self.publish("running")
            self.on_root(partial(self._note, name, measure(self.launch)))
        return True

    def _change(self, name: str, work: Callable[[], T], is_urgent: bool) -> T:
        """Do `work` in the folder of a child."""
        if is_urgent or self.on_root(lambda: time.monotonic() >= self._next_publication):
            self.publish("running")
        self._changed.append(name)
        return work()

    def _ask(self, question: Callable[[Job[Any]], T]) -> T:
        return self.on_root(lambda: question(self.job))

    def _each(self, ask: Callable[[Job[Any]], Iterator[T]]) -> Iterator[T]:
        return self._from_root(ask(self.job) if self.launch.world.is_root else iter(()))

    def _from_root(self, items: Iterator[T]) -> Iterator[T]:
        """Each item is made on rank 0, when all ranks have dealt with the one before."""
        while (item := self.on_root(lambda: next(items, None))) is not None:
            yield item

    def _note(self, name: str, result: object) -> None:
        self.job.note(name, result)

    def _refuse_obstacles(self) -> None:
        children = children_folder(self.job.folder / self.job.FILE)
        output.refuse_obstacles(self.job.folder, children.name, *self.job.OUTPUTS)

    def _read_changed(self) -> None:
        for name in dict.fromkeys(self._changed):
            if outcome := read_outcome(self.job.folder_of(name)):
                self.job.take_in(name, outcome)
        self._changed.clear()

    def _write(self, status: str) -> None:
        job = self.job
        job.plan.status = status
        begun = time.monotonic()
        self._read_changed()  # it counts, since a child that is a job is read as a whole
        with output.writing_results(job.folder):
            job.folder.mkdir(parents=True, exist_ok=True)
            save_plan(job.folder / job.FILE, job.plan.model_dump(by_alias=True))
            for name, text in {output.RESOLVED_NAME: job.resolved_yaml(), **job.outputs()}.items():
                write_text(job.folder / name, text)
            save_results(job.folder, job.results())
        self._next_publication = begun + (time.monotonic() - begun) / _PUBLISHING_SHARE
