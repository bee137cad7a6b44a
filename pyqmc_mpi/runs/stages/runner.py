"""What every kind of stage knows: its defaults, how to run, and what it will cost."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from pyqmc_mpi.drivers.chain import Chain
from pyqmc_mpi.drivers.context import Context, Monitor
from pyqmc_mpi.input.compute import kind_of
from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.schema import STAGE_NAMES, Input, Stage
from pyqmc_mpi.runs.cluster import Need, Timing
from pyqmc_mpi.runs.log import Log
from pyqmc_mpi.runs.plan import populations_of
from pyqmc_mpi.runs.state import Place, RunState
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.sampling.walkers import POSITIONS
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.trial import Trial

K = TypeVar("K", bound=Stage)


class Supervisor(Monitor, Protocol):
    chain: Chain | None  # the series that is running
    log: Log

    def stage_ended(self) -> None: ...


class StageRunner(ABC, Generic[K]):
    """The stage with these `keys`, in a run with these `settings`, after the `earlier` ones."""

    CHANGES_FUNCTION: ClassVar[bool] = False
    PROJECTS: ClassVar[bool] = False  # whether it leaves walkers that sample Psi Phi
    KERNELS: ClassVar[int] = 3  # of wave functions, that it holds at once

    def __init__(self, keys: K, settings: Input, stages: Sequence["StageRunner[Any]"]) -> None:
        """`stages` is the list of all, to which it is about to be added."""
        self.keys = keys
        self.settings = settings
        self.index = len(stages)
        self._stages = stages

    @property
    def key(self) -> Key:
        return "stages", self.index, STAGE_NAMES[type(self.keys)]

    @property
    def earlier(self) -> Sequence["StageRunner[Any]"]:
        return self._stages[: self.index]

    @property
    def later(self) -> Sequence["StageRunner[Any]"]:
        return self._stages[self.index + 1 :]

    @property
    def served(self) -> list["StageRunner[Any]"]:
        """The later stages that use the function with which it ends."""
        return list(takewhile(lambda stage: not stage.CHANGES_FUNCTION, self.later))

    @property
    def aims_at_forces(self) -> bool:
        """Whether its target error is that of the forces."""
        return kind_of(self.settings).rests_on_forces and not self.later

    @property
    def populations(self) -> list[int]:
        """Those that it keeps: one for each series."""
        return populations_of(self.keys)

    def choose(self, **keys: object) -> None:
        self.keys = self.keys.model_copy(update=keys)  # type: ignore[assignment]

    def set_default_walkers(self, walkers: int) -> None:
        """Unless it gives its own. They still do not count as given."""
        if "walkers" not in self.keys.model_fields_set:
            self.choose(walkers=walkers)
            self.keys.model_fields_set.discard("walkers")

    def raise_default_walkers(self, walkers: int) -> None:
        self.set_default_walkers(max(walkers, *self.populations))

    @abstractmethod
    def choose_walkers(self, system: System) -> None:
        """The default that its own work calls for."""

    @abstractmethod
    def resolve(self, trial: Trial, begun: K | None) -> None:
        """Make every other choice, or raise InputError. `begun` is the stage as it began."""

    def keep_walkers(self, begun: K | None) -> None:
        """Whatever the default is now."""
        if begun and isinstance(begun.walkers, int):
            self.set_default_walkers(begun.walkers)

    def feels_noise(self, system: System, in_forces: bool) -> bool:
        """Whether its energy, or its forces, change to first order with optimised parameters."""
        return False

    def warnings_on_resuming(self, system: System) -> list[str]:
        """About the defaults that it has kept."""
        return []

    @abstractmethod
    def run(self, context: Context, state: RunState, supervisor: Supervisor) -> None:
        """From wherever the state left off. Collective."""

    @abstractmethod
    def rehearse(self, context: Context, population: Population) -> Timing:
        """A few steps on one rank, which compile its kernels and time them."""

    def walker_width(self, system: System) -> int:
        """The numbers that one of its walkers holds."""
        return POSITIONS + 3 * system.electrons

    def working_memory(self, trial: Trial, ranks: int) -> Need:
        """What it takes beside its walkers."""
        return Need()

    def starting_population(
        self, context: Context, state: RunState, place: Place, size: int
    ) -> Population:
        return state.population_before(place) or context.first_population(state.pool, size)
