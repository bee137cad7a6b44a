"""A job has children, combines their results, and asks for another round."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

from pydantic import BaseModel

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import Source, input_yaml
from pyqmc_mpi.input.begun import as_begun
from pyqmc_mpi.input.schema import Input, SystemInput
from pyqmc_mpi.results.outcome import Outcome
from pyqmc_mpi.results.report import Report
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.runs.changes import check_unchanged, comparable
from pyqmc_mpi.runs.cluster import Layout
from pyqmc_mpi.runs.launch import Launch, Task
from pyqmc_mpi.runs.preparation import choose_seed, seed_of_part
from pyqmc_mpi.simd import compiler
from pyqmc_mpi.storage.job_file import children_folder
from pyqmc_mpi.version import __version__


class Plan(BaseModel):
    """What a job has decided, and how far it has come. This is its checkpoint.

    given, text  as in the checkpoint of a run
    identities   that of each child that has been stored, so that no other can take its place
    """

    version: str
    compute: str = "geometry"  # which the first format of that job's file leaves out
    title: str
    seed: int
    text: str
    given: dict[str, Any]
    status: str = "running"
    warnings: list[str] = []
    identities: dict[str, str] = {}


P = TypeVar("P", bound=Plan)


@dataclass(frozen=True)
class Cost:
    """A forecast, in seconds."""

    core_seconds: float = 0.0
    wall_seconds: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.core_seconds + other.core_seconds, self.wall_seconds + other.wall_seconds)


class Job(Outcome, Generic[P]):
    """It lives on rank 0 alone, where it plans and reports. `driver.py` runs its children.

    A child is a `Task`, and so a single run or another job. `outcomes` has what each has come to,
    by name, if it has been stored. A job that is only analysed has no `task` of its own.
    """

    COMPUTE: ClassVar[str]
    PLAN: ClassVar[type[Plan]]
    FILE: ClassVar[str]
    OUTPUTS: ClassVar[tuple[str, ...]] = ()  # the names of its `outputs`
    task: Task

    def __init__(self, plan: P, folder: Path) -> None:
        self.plan = plan
        self.folder = folder
        self.outcomes: dict[str, Outcome] = {}

    @classmethod
    def takes(cls, settings: Input) -> bool:
        """Whether the input asks for a job of this kind."""
        return settings.compute == cls.COMPUTE

    @classmethod
    def survey(cls, launch: Launch, task: Task, layout: Layout | None) -> Any:
        """Collective work that a new job's plan rests on. `begin` finds the result in its task."""
        return None

    @classmethod
    def new(cls, task: Task) -> Self:
        settings = task.source.settings
        plan: Any = cls.PLAN(
            version=__version__,
            compute=settings.compute,
            title=settings.title,
            seed=choose_seed(settings),
            text=task.source.text,
            given=comparable(settings, task.folder),
        )
        job = cls(plan, task.folder)
        job.task = task
        job.begin()
        return job

    def resume(self, task: Task) -> None:
        """Take up a stored job. Raises InputError if the input changes its physics."""
        plan = self.plan
        self.task = task
        settings = as_begun(task.source.settings, plan.given, self.spin)
        check_unchanged(settings, plan.given, plan.seed, self.folder)
        plan.version = __version__
        plan.title = settings.title
        plan.text = task.source.text

    @abstractmethod
    def begin(self) -> None:
        """Fill in the plan of a new job, as far as that takes no SCF."""

    @abstractmethod
    def names(self) -> list[str]:
        """Those of its children so far, which are those of their folders too."""

    @abstractmethod
    def tasks(self) -> Iterator[Task]:
        """Its children so far, as they would be before any has run."""

    def set_up(self, threads: int) -> Iterator[Task]:
        """The children that have yet to be stored. Any SCF that it needs for one has `threads`."""
        return (task for task in self.tasks() if task.name not in self.outcomes)

    @abstractmethod
    def round(self) -> Iterator[Task]:
        """The children still to run in this round. Each has finished when the next is asked for."""

    @abstractmethod
    def begin_next_round(self) -> str | None:
        """Make the plan ready for another round, and say why. None if it needs no other."""

    def measurements(self) -> Iterator[tuple[str, Callable[[Launch], Any]]]:
        """Collective work that needs several finished children. `note` gets each result by name."""
        return iter(())

    def note(self, name: str, result: Any) -> None:
        raise NotImplementedError

    def forecast(self, cost_of: Callable[[Task], Cost]) -> Cost:
        """`cost_of` rehearses a child."""
        begun = compiler.clock()
        prepared = {task.name: task.determinants for task in self.set_up(1)}
        planning = compiler.clock() - begun
        tasks = (
            replace(task, fresh=task.name in prepared, determinants=prepared.get(task.name))
            for task in self.tasks()
        )
        return sum(map(cost_of, tasks), Cost(planning, planning))

    @property
    @abstractmethod
    def spin(self) -> int | None:
        """That of the system as given, once it is known."""

    @abstractmethod
    def resolved_yaml(self) -> str:
        """An input that repeats the job. What each child chooses for itself is left open."""

    @abstractmethod
    def report(self) -> Report: ...

    def main_run(self) -> Summary:
        """The run that stands for it in a difference of folders."""
        raise InputError(
            f"{self.folder} holds no one run's energy. Subtract its `energy` yourself."
        )

    def outputs(self) -> dict[str, str]:
        """The text of any files beside results.json, by name."""
        return {}

    @property
    def stored(self) -> dict[str, Any]:
        return vars(self.plan)

    @property
    def core_seconds(self) -> float:
        return sum(outcome.core_seconds for outcome in self.outcomes.values())

    @property
    def settings(self) -> Input:
        """The input, with the defaults that the job began with."""
        return as_begun(self.task.source.settings, self.plan.given)

    @staticmethod
    def system_in(settings: Input) -> SystemInput:
        """For a job that cannot do without one."""
        assert settings.system is not None
        return settings.system

    def folder_of(self, name: str) -> Path:
        return children_folder(self.folder / self.FILE) / name

    def run_of(self, name: str) -> Summary:
        """The outcome of a child that is a single run, and has been stored."""
        run = self.outcomes[name]
        assert isinstance(run, Summary)
        return run

    def take_in(self, name: str, outcome: Outcome) -> None:
        """Raises InputError unless it is that of the child."""
        if self.plan.identities.setdefault(name, outcome.identity) != outcome.identity:
            raise InputError(
                f"{outcome.folder} holds a run of another job than that in {self.folder}. Put the "
                "job's own run back, or start again with --fresh."
            )
        self.outcomes[name] = outcome

    def child_source(self, label: str, settings: Input, is_whole: bool) -> Source:
        """With a seed of its own. Errors in it point to the lines of the job's input.

        What was noted of the input's geometry holds only for a child that `is_whole`.
        """
        source = self.task.source
        settings = settings.model_copy(update={"seed": seed_of_part(self.plan.seed, label)})
        if is_whole:
            return replace(source, settings=settings, text=input_yaml(settings))
        return Source(settings, input_yaml(settings), (), source.locations)
