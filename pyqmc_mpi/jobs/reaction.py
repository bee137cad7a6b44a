"""The energy of a reaction: that of its products less that of its reactants."""

from abc import abstractmethod
from typing import Any, TypeVar

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.implied import with_orbital_keys
from pyqmc_mpi.input.schema import Input, SystemInput
from pyqmc_mpi.jobs.balance import balanced, cut_at, without_integrals
from pyqmc_mpi.jobs.species import Species, species_of, with_distinct_names
from pyqmc_mpi.jobs.sum_plan import SumPlan
from pyqmc_mpi.jobs.sums import Settled, Sum
from pyqmc_mpi.results.entries import Fit
from pyqmc_mpi.results.report import Report, in_all_units
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.runs.launch import Task
from pyqmc_mpi.setup import TrialDeterminants, build_determinants
from pyqmc_mpi.setup.ecp import check_cores_stated
from pyqmc_mpi.system import System

S = TypeVar("S", bound=Species)
_UNBALANCED = (
    "a truncated CI recovers less of the correlation of a molecule than of its parts, so the "
    "difference is biased. `accuracy: high` balances the expansions"
)


class SumOfSpecies(Sum[S]):
    def input_of(self, term: S, shared: Input) -> Input:
        settings = shared.model_copy(update={"system": term.system_input(self.system_in(shared))})
        if term.threshold is not None:
            settings = with_orbital_keys(settings, threshold=term.threshold)
        return settings if term.is_given else with_orbital_keys(settings, occupations=None)

    def main_run(self) -> Summary:
        if self.as_given.name not in self.outcomes:
            raise InputError(f"The job in {self.folder} has not finished, so it has no energy yet.")
        return self.run_of(self.as_given.name)


class Reaction(SumOfSpecies[Species]):
    """The system of the input is on one side, and its `parts` are on the other."""

    PLAN = SumPlan[Species]
    SIGN = -1  # of that system's coefficient
    SPLITS = True  # whether the parts have fewer atoms

    @abstractmethod
    def parts(self, given: SystemInput, whole: System) -> list[Species]: ...

    def has_open_spin(self, species: Species) -> bool:
        """Whether an SCF must tell its spin. Until then it has the lowest."""
        return species.is_given and self.system.spin is None and len(species.atoms) > 1

    def check_spins(self) -> None:
        """Raises InputError if those of the species, as far as they are settled, do not fit."""

    def find_terms(self, given: SystemInput, whole: System) -> list[Species]:
        check_cores_stated(given)
        atoms = list(range(len(whole.atoms)))
        first = species_of(given, whole, atoms, given.charge, given.spin, self.SIGN)
        first.is_given = True
        settings = self.task.source.settings
        is_truncated = settings.wavefunction.orbitals.method == "sci"
        if is_truncated and self.SPLITS and settings.accuracy != "high":
            self.plan.warnings.append(_UNBALANCED)
        species = with_distinct_names([first, *self.parts(given, whole)])
        return sorted(species, key=lambda one: one.weight)

    def settle(self, threads: int) -> Settled:
        """The run of a species takes over its SCF, so that none is done twice."""
        if self.settings.accuracy == "high":
            yield from self._balance(threads)
        else:
            for one in sorted(self.running_terms, key=lambda one: not one.is_given):
                if self.has_open_spin(one) and one.name not in self.outcomes:
                    yield one, without_integrals(self._solve(one, threads))
        self.check_spins()

    def _balance(self, threads: int) -> Settled:
        """The system of the input keeps its threshold, and the others miss as much as it does."""
        whole = self.as_given
        if whole.name not in self.outcomes:
            threshold = self.settings.wavefunction.orbitals.threshold
            yield whole, cut_at(threshold, whole, self._solve(whole, threads))
        parts = [one for one in self.running_terms if one is not whole]
        if any(one.name not in self.outcomes for one in parts):
            solved = [(one, self._solve(one, threads)) for one in parts]
            cut = balanced(solved, whole.missing_energy or 0.0)
            yield from ((one, found) for one, found in cut if one.name not in self.outcomes)

    def _solve(self, species: Species, threads: int) -> TrialDeterminants:
        """Notes its spin."""
        source = self.source_of(species)
        system = self.system_in(source.settings)
        if self.has_open_spin(species):
            system = system.model_copy(update={"spin": None})
        with Task(source, self.folder, name=species.name).naming_errors():
            try:
                found = build_determinants(system, source.settings.wavefunction.orbitals, threads)
            except InputError as error:
                if species.is_given or error.key != ("system", "spin"):
                    raise
                message = f"{error}. List the spins of all fragments."
                raise InputError(message, ("system", "fragment_spins")) from None
        species.spin = found.system.up - found.system.down
        return found

    def input_of(self, term: Species, shared: Input) -> Input:
        settings = super().input_of(term, shared)
        # They may name atoms, or places, that a fragment does not have.
        return settings if term.is_given else settings.model_copy(update={"observables": None})

    @property
    def equation(self) -> str:
        """As in H2O -> O + 2 H."""

        def side(sign: int) -> str:
            terms = [(sign * one.coefficient, one.name) for one in reversed(self.plan.terms)]
            return " + ".join(f"{n} {name}" if n > 1 else name for n, name in terms if n > 0)

        return f"{side(-1)} -> {side(1)}"

    def sums(self) -> dict[str, list[Species]]:
        return {"the difference": self.plan.terms}

    def answers(self) -> dict[str, Any]:
        return {"difference": next((total.energy for total in self.totals().values()), None)}

    def describe(self, report: Report) -> None:
        (total,) = self.totals().values()
        if isinstance(total, Fit):
            variable = "Time step" if total.variable == "timestep" else "1 / walkers"
            pairs = zip([*total.points, 0], [*total.energies, total.energy], strict=True)
            rows = [(f"{point:g}", str(energy)) for point, energy in pairs]
            report.tables.append([(variable, "Difference"), *rows])
        report.equation = self.equation
        report.conclusion = f"{self.COMPUTE.capitalize()} energy: {in_all_units(total.energy)}"
