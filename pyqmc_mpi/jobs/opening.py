"""Finds the kind of job that an input asks for, or that a folder holds, and opens it."""

import importlib
import pkgutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.input import Source, read_input
from pyqmc_mpi.input.schema import Input
from pyqmc_mpi.jobs import kinds
from pyqmc_mpi.jobs.job import Job
from pyqmc_mpi.results.outcome import Outcome
from pyqmc_mpi.results.summary import Summary, read_summary
from pyqmc_mpi.runs import folder as output
from pyqmc_mpi.runs.changes import stored_system
from pyqmc_mpi.runs.cluster import Layout
from pyqmc_mpi.runs.launch import Launch, Task
from pyqmc_mpi.runs.resumption import resumed_state
from pyqmc_mpi.storage.checkpoint import peek_checkpoint
from pyqmc_mpi.storage.job_file import damaged, job_file_in, load_plan

KINDS: list[type[Job[Any]]] = [
    importlib.import_module(f"{kinds.__name__}.{module.name}").JOB
    for module in pkgutil.iter_modules(kinds.__path__)
]


def kind_for(settings: Input) -> type[Job[Any]] | None:
    """None for a single run."""
    return next((kind for kind in KINDS if kind.takes(settings)), None)


def read_for_folder(source: Path | Mapping[str, Any], folder: Path, fresh: bool) -> Source:
    """A run that has begun keeps the rules by which its geometry was read."""
    if fresh:
        read = read_input(source)
        output.refuse_to_set_aside(folder, read.paths)
        return read
    stored = None
    with suppress(RunError):  # the run says so when it opens the folder, after any bad input
        stored = load_plan(path) if (path := job_file_in(folder)) else peek_checkpoint(folder)
    return read_input(source, stored_system((stored or {}).get("given", {})))


def read_outcome(folder: Path, discard: float | None = None) -> Outcome | None:
    """Of the job or the run in `folder`, if one has been stored. Nothing is written or locked."""
    return read_job(folder, discard) or read_summary(folder, discard)


def read_job(folder: Path, discard: float | None = None) -> Job[Any] | None:
    if (path := job_file_in(folder)) is None:
        return None
    job = _stored_job(path)
    for name in job.names():
        if outcome := read_outcome(job.folder_of(name), discard):
            job.take_in(name, outcome)
        else:
            job.plan.identities.pop(name, None)
    return job


def _stored_job(path: Path) -> Job[Any]:
    data = load_plan(path)
    for kind in (kind for kind in KINDS if path.name == kind.FILE):
        if data.get("compute", kind.COMPUTE) == kind.COMPUTE:
            with suppress(ValidationError):
                return kind(kind.PLAN.model_validate(data), path.parent)
    raise damaged(path)


def surveyed(launch: Launch, task: Task, layout: Layout | None) -> Task:
    """With the `survey` of its kind of job, if the job is new. Collective."""
    kind = kind_for(task.source.settings)
    assert kind is not None
    if not task.fresh and launch.world.on_root(lambda: job_file_in(task.folder)):
        return task
    return replace(task, survey=kind.survey(launch, task, layout))


def open_job(task: Task, layout: Layout | None) -> Job[Any]:
    """The job that is stored for `task`, or else a new one. Nothing is written.

    Raises InputError unless the input can resume it and all its children, on any `layout`.
    """
    kind = kind_for(task.source.settings)
    assert kind is not None
    if task.fresh:
        return kind.new(task)
    if job := read_job(task.folder):
        _check_resumes(task, job, layout)
        return job
    output.refuse_other_outputs(task.folder)
    return kind.new(task)


def _check_resumes(task: Task, stored: Outcome | None, layout: Layout | None) -> None:
    kind = kind_for(task.source.settings)
    if isinstance(stored, Summary) and kind is None:
        resumed_state(task.source, stored.tree, task.folder, layout)
    elif isinstance(stored, Job) and kind and kind.FILE == stored.FILE:
        stored.resume(task)
        for child in stored.tasks():
            with child.naming_errors():
                _check_resumes(child, stored.outcomes.get(child.name), layout)
    else:
        output.refuse_other_outputs(task.folder)
