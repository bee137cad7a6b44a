"""One launch of the program, and the tasks that it carries out."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.input import Source
from pyqmc_mpi.meanfield.plane_waves.problem import Problem
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs.log import Log
from pyqmc_mpi.runs.stopping import StopWatch
from pyqmc_mpi.setup import TrialDeterminants
from pyqmc_mpi.system import Integers
from pyqmc_mpi.wavefunction.trial import OptimisedJastrow, Trial


class StopRequestedError(Exception):
    """Raised on all ranks at one step."""


@dataclass(frozen=True)
class Launch:
    """What all its runs share. To `prepare` is to compile, and to take no step.

    It is also the monitor of work that has no checkpoint, and so begins again after a stop.

    may_write  False for a forecast
    solved     the latest plane-wave SCF, by the digest of its problem
    """

    world: World
    watch: StopWatch
    log: Log
    prepare: bool = False
    may_write: bool = True
    solved: dict[str, Any] = field(default_factory=dict)

    def requests(self) -> list[int]:
        return self.watch.requests()

    def handle_requests(self, requests: Integers) -> None:
        if requests[0]:
            raise StopRequestedError

    def must_stop(self) -> bool:
        """Collective."""
        return bool(self.world.sum(np.array(self.requests()))[0])

    def pause(self) -> None:
        """Collective. Here work with no checkpoint may end."""
        if self.must_stop():
            raise StopRequestedError

    def stop_note(self) -> str:
        """Collective, since any rank may be the first to get a signal or to run out of time."""
        reasons = dict.fromkeys(filter(None, self.world.comm.allgather(self.watch.reason)))
        return f"Stopped by {' and '.join(reasons)}. The same command resumes the run."


class SharedScf(NamedTuple):
    """A plane-wave `problem`, or None for other orbitals, and the `folder` that stores its SCF."""

    problem: Problem | None
    folder: Path


@dataclass(frozen=True)
class Task:
    """An input, and the folder in which it is to run, as a single run or as a job.

    fresh         whether it starts anew, whatever the folder holds
    unattended    whether the user has left the stages to the program
    name          that which its job knows it by, with the `heading` of its part of the log
    determinants  what its orbitals come to, if its job has found that already
    check         raises InputError if a new run's trial function does not suit its job
    lower         finished states, by root, that a run takes in place of its own if it has not begun
    scf           that which it shares with the other children of its job
    optimised     by the index of the stage, the Jastrow factors that it takes instead of optimising
    survey        what the `survey` of its kind of job has found
    """

    source: Source
    folder: Path
    fresh: bool = False
    unattended: bool = False
    name: str = ""
    heading: str = ""
    determinants: TrialDeterminants | None = None
    check: Callable[[Trial], None] | None = None
    lower: Mapping[int, Trial] = field(default_factory=dict)
    scf: SharedScf | None = None
    optimised: Mapping[int, OptimisedJastrow] = field(default_factory=dict)
    survey: Any = None

    @contextlib.contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Adds to an error the line of the input that it is about, and the run."""
        place = f" (This is in the run of {self.name}.)" if self.name else ""
        try:
            yield
        except InputError as error:
            located = self.source.locate(error)
            raise (InputError(f"{located}{place}") if place else located) from None
        except RunError as error:
            raise RunError(f"{error}{place}") from error.__cause__
