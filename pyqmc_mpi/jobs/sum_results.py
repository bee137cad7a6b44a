"""The answers of a job that are weighted sums of its children's energies, and their report."""

import math
from abc import abstractmethod
from typing import Any, Generic

from pyqmc_mpi.jobs.job import Job
from pyqmc_mpi.jobs.sum_plan import SumPlan, T
from pyqmc_mpi.results.combination import Combination
from pyqmc_mpi.results.entries import Entry, Fit
from pyqmc_mpi.results.report import UNFINISHED, Report, Row, Table, caveat
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.statistics import Estimate


class SumResults(Job[SumPlan[T]], Generic[T]):
    FILE = "checkpoint.reaction.json"

    @property
    @abstractmethod
    def equation(self) -> str: ...

    @abstractmethod
    def sums(self) -> dict[str, list[T]]:
        """The terms of each of its answers, by what a sentence calls that."""

    @abstractmethod
    def answers(self) -> dict[str, Any]:
        """The keys of results.json that hold them, with None until it has finished."""

    @abstractmethod
    def describe(self, report: Report) -> None:
        """Add the answers of a finished job to its `report`, and begin the conclusion."""

    @property
    def as_given(self) -> T:
        return next(term for term in self.plan.terms if term.is_given)

    @property
    def spin(self) -> int | None:
        return next((term.spin for term in self.plan.terms if term.is_given), None)

    @property
    def running_terms(self) -> list[T]:
        return [term for term in self.plan.terms if term.exact_energy is None]

    def names(self) -> list[str]:
        return [term.name for term in self.running_terms]

    def answer_of(self, term: T) -> Entry | None:
        """None unless its child has finished, and with the last of the job's stages."""
        if term.exact_energy is not None:
            return Entry(label="exact", energy=Estimate(term.exact_energy, 0.0))
        outcome = self.outcomes.get(term.name)
        if isinstance(outcome, Summary) and len(outcome.tree["stages"]) < len(self.plan.stages):
            return None
        return outcome.answer if outcome else None

    def _answers(self, terms: list[T]) -> list[Entry]:
        return [answer for term in terms if (answer := self.answer_of(term))]

    def combinations(self) -> dict[str, Combination]:
        """Of its `sums`. All terms must have an answer."""
        found = {}
        for name, terms in self.sums().items():
            running = [term for term in terms if term.exact_energy is None]
            exact = sum(term.coefficient * (term.exact_energy or 0.0) for term in terms)
            coefficients = [term.coefficient for term in running]
            found[name] = Combination(coefficients, self._answers(running), exact)
        return found

    def fits(self) -> dict[str, Fit]:
        return {name: fit for name, one in self.combinations().items() if (fit := one.fit)}

    def totals(self) -> dict[str, Entry]:
        """Its answers; none until it has finished."""
        return {k: one.total for k, one in self.combinations().items()} if self.is_finished else {}

    @property
    def is_finished(self) -> bool:
        return self.status == "finished" and all(map(self.answer_of, self.plan.terms))

    @property
    def answer(self) -> Entry | None:
        return self.answer_of(self.as_given) if self.is_finished else None

    @property
    def runs(self) -> list[Summary]:
        names = (name for name in reversed(self.names()) if name in self.outcomes)
        return [run for name in names for run in self.outcomes[name].runs]

    @property
    def warnings(self) -> list[str]:
        names = (name for name in self.names() if name in self.outcomes)
        found = [f"{name}: {text}" for name in names for text in self.outcomes[name].warnings]
        target = self.plan.target_error or math.inf
        for name, total in self.totals().items():
            found += [f"{name}: {text}" for text in total.warnings]
            if total.energy.error > target:
                found.append(f"{name}: its error is above the target of {target:g}")
        return [*self.plan.warnings, *found]

    def fields(self) -> dict[str, Any]:
        fits = self.fits() if self.is_finished else {}
        return {
            "compute": self.COMPUTE,
            "reaction": self.equation,
            **self.answers(),
            "species": list(map(self.entry_of, self.plan.terms)),
            "extrapolations": [self.entry_of_fit(name, fit) for name, fit in fits.items()],
        }

    def entry_of(self, term: T) -> dict[str, Any]:
        answer = self.answer_of(term)
        folder = self.folder_of(term.name).relative_to(self.folder)
        entry = term.model_dump(include={"name", "coefficient", "charge", "spin", "missing_energy"})
        entry["folder"] = str(folder) if term.exact_energy is None else None
        return entry | {"energy": answer and answer.energy}

    def entry_of_fit(self, name: str, fit: Fit) -> dict[str, Any]:
        return fit.entry() | {"differences": fit.energies}

    def report(self) -> Report:
        plan = self.plan
        reason = UNFINISHED.get(self.status, "the run of a species is incomplete")
        report = Report(
            title=plan.title or self.equation,
            facts=[f"{self.equation}, seed {plan.seed}"],
            conclusion=f"The job has not finished: {reason}.",
            warnings=self.warnings,
            tables=[self.table_of_terms()],
            input=plan.text,
        )
        cut = [term for term in reversed(plan.terms) if term.missing_energy is not None]
        if missing := ", ".join(f"{term.name} {term.missing_energy:.4f}" for term in cut):
            report.notes.append(f"Hartree that the cut expansions miss: {missing}")
        if answer := self.answer:
            for name, fit in self.fits().items():
                (report.plots[name[0].upper() + name[1:]],) = fit.plots().values()
                report.notes += [f"In {name}, {note}" for note in fit.notes()]
            self.describe(report)
            report.conclusion += f" ({answer.label}){caveat(report.warnings)}"
        return report

    def table_of_terms(self) -> Table:
        rows = map(self._row, reversed(self.plan.terms))
        return [("Species", "Coefficient", "Energy", "State", "Core-s"), *rows]

    def _row(self, term: T) -> Row:
        start = term.name, f"{term.coefficient:+g}"
        if term.exact_energy is not None:
            return (*start, f"{term.exact_energy:.6f}", "no electrons", "")
        if (outcome := self.outcomes.get(term.name)) is None:
            return (*start, "not begun", "", "")
        answer = self.answer_of(term)
        state = (outcome.stored.get("state") or {}).get("term") or f"multiplicity {term.spin + 1}"
        energy = str(answer.energy) if answer else "unfinished"
        return (*start, energy, state, f"{outcome.core_seconds:.1f}")
