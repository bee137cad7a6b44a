"""The plan of a sum: its terms, and the stages that they share so that their biases cancel."""

from typing import Any, Generic, TypeVar

from pydantic import Field

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.dump import given_keys
from pyqmc_mpi.input.implied import optimises_everything
from pyqmc_mpi.input.schema import DmcStage, Input, JastrowTerms, Stage
from pyqmc_mpi.jobs.job import Plan
from pyqmc_mpi.jobs.sharing import Term
from pyqmc_mpi.runs.changes import FIX, extends
from pyqmc_mpi.runs.plan import DEFAULT_TARGET, automatic_stages, stages_from
from pyqmc_mpi.runs.starting_function import has_free_parameters, jastrow_terms
from pyqmc_mpi.runs.timesteps import default_timesteps, long_step_warnings
from pyqmc_mpi.system import System

T = TypeVar("T", bound=Term)


class SumPlan(Plan, Generic[T]):
    """The `terms` run in their order.

    jastrow       the Jastrow terms for all, where the input leaves their form open
    stages        those of the latest input, with the keys that it gave
    timesteps     for all, by the index of each DMC stage that does not give them
    localization  for the DMC stages that do not give theirs; None for the usual one
    is_settled    False while the terms still wait for what only an SCF or a CI can tell
    turn          the index, among those that need a run, of the one that is next in this round
    margin        the error of the sum over the terms' errors added in quadrature
    sweeps        of all terms, when this round began
    """

    jastrow: dict[str, Any] | None = None
    stages: list[dict[str, Any]] = Field(default_factory=list)
    timesteps: dict[str, float | list[float]] = Field(default_factory=dict)
    localization: str | None = None
    terms: list[T] = Field(default=[], alias="species")
    is_settled: bool = True
    turn: int = 0
    margin: float = 1.0
    sweeps: int = 0

    @property
    def target_error(self) -> float | None:
        """That of the last stage, which is the one wanted in the sum."""
        (keys,) = self.stages[-1].values()
        target: float | None = keys.get("target_error")
        return target

    @property
    def last_index(self) -> str:
        return str(len(self.stages) - 1)

    def choose(self, settings: Input, whole: System) -> None:
        """For a new job, on the system `whole`."""
        jastrow = settings.wavefunction.jastrow
        optimise = optimises_everything(settings) or has_free_parameters(jastrow, whole)
        self.stages = list(map(given_keys, settings.stages or automatic_stages(settings, optimise)))
        # The localisation error depends on the Jastrow factor, and cancels best with one form.
        if jastrow == "three_body":
            self.jastrow = jastrow_terms(jastrow, whole).model_dump()

    def stages_for(self, settings: Input, place: str) -> list[dict[str, Any]]:
        """Those with which the input resumes the job. With none of its own, it sets the target."""
        if settings.stages:
            return list(map(given_keys, settings.stages))
        ((kind, keys),) = self.stages[-1].items()
        if kind != "dmc" or not keys.get("target_error"):
            raise InputError(f"the job in {place} has its own `stages`. {FIX}", ("stages",))
        target = settings.target_error or DEFAULT_TARGET
        return [*self.stages[:-1], {kind: keys | {"target_error": target}}]

    def choose_timesteps(self, whole: System, bias_cancels: bool) -> None:
        """Those of the whole system, which has the tightest shells and the most electrons."""
        for index, stage in self._dmc_stages(unattended=False).items():
            if stage.timestep is None:
                self.timesteps[index] = default_timesteps(stage, whole, bias_cancels)
            elif index == self.last_index and index in self.timesteps:
                found = long_step_warnings(stage, whole, bias_cancels)
                self.warnings = list(dict.fromkeys([*self.warnings, *found]))

    def shared_input(self, settings: Input, unattended: bool) -> Input:
        """The input of the whole job, with these choices."""
        wavefunction = settings.wavefunction
        if self.jastrow:
            terms = JastrowTerms.model_validate(self.jastrow)
            wavefunction = wavefunction.model_copy(update={"jastrow": terms})
        chosen = self._dmc_stages(unattended)
        stages: list[Stage] = [
            chosen.get(str(k), s) for k, s in enumerate(stages_from(self.stages))
        ]
        choices = {"seed": self.seed, "wavefunction": wavefunction, "stages": stages}
        return settings.model_copy(update=choices | {"target_error": None})

    def _dmc_stages(self, unattended: bool) -> dict[str, DmcStage]:
        """By their indices. An `unattended` job may add to time steps that its parent chose."""
        stages = enumerate(stages_from(self.stages))
        found = {str(index): stage for index, stage in stages if isinstance(stage, DmcStage)}
        for index, stage in found.items():
            choices: dict[str, object] = {}
            steps = self.timesteps.get(index)
            if steps and (
                stage.timestep is None or (unattended and extends(stage.timestep, steps))
            ):
                choices["timestep"] = steps
            if self.localization and "localization" not in stage.model_fields_set:
                choices["localization"] = self.localization
            found[index] = stage.model_copy(update=choices)
        return found
