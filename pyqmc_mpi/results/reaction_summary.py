"""The energy difference of a reaction, from the stored states of its species' runs."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pyqmc_mpi.results import error_budget
from pyqmc_mpi.results.summary import (
    RESULTS_VERSION,
    Summary,
    extrapolation_entry,
    json_data,
)
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.reaction_file import Reaction, Species


@dataclass(eq=False)
class ReactionSummary:
    """`summaries` has the species that have a checkpoint, by name."""

    reaction: Reaction
    summaries: dict[str, Summary]

    def energy_of(self, species: Species) -> Estimate | None:
        """None if its run has not finished."""
        if species.exact_energy is not None:
            return Estimate(species.exact_energy, 0.0)
        summary = self.summaries.get(species.name)
        answer = summary.answer if summary else None
        return Estimate(**answer["energy"]) if answer else None

    @property
    def is_finished(self) -> bool:
        energies = map(self.energy_of, self.reaction.species)
        return self.reaction.status == "finished" and None not in energies

    @property
    def sum_of_answers(self) -> Estimate:
        """The difference of the species' own final energies. All must have one."""
        answers = [summary.answer or {} for summary in self._summaries_of_runs]
        total = {"energy": vars(self._combined(list(map(error_budget.sampled, answers))))}
        error_budget.widen(total, self._lasting_errors())
        return Estimate(**total["energy"])

    def _lasting_errors(self) -> dict[str, float]:
        answers = [summary.answer or {} for summary in self._summaries_of_runs]
        return error_budget.of_sum([one.coefficient for one in self.reaction.runs], answers)

    @cached_property
    def fit(self) -> dict[str, Any] | None:
        """The difference at each time step or population, and its extrapolation.

        Much of the time-step error cancels, so a straight line can hold where it fails for a total
        energy. None unless all species have finished at the same two or more points.
        """
        answers = [summary.answer or {} for summary in self._summaries_of_runs]
        points = answers[0].get("points")
        if not points or any(answer.get("points") != points for answer in answers):
            return None
        by_point = zip(*(summary.last_entries for summary in self._summaries_of_runs), strict=True)
        differences = [vars(self._combined([e["energy"] for e in entries])) for entries in by_point]
        entry = extrapolation_entry(answers[0]["variable"], points, differences)
        error_budget.widen(entry, self._lasting_errors())
        return entry | {"differences": differences}

    @property
    def estimate(self) -> Estimate:
        """The difference so far, at the end of a round."""
        return Estimate(**self.fit["energy"]) if self.fit else self.sum_of_answers

    @property
    def difference(self) -> Estimate | None:
        return self.estimate if self.is_finished else None

    @property
    def warnings(self) -> list[str]:
        found = [
            f"{name}: {warning}"
            for name, summary in self.summaries.items()
            for warning in summary.warnings
        ]
        if self.is_finished:
            found += self._final_warnings()
        return [*self.reaction.warnings, *found]

    def results(self) -> dict[str, Any]:
        reaction = self.reaction
        energy = self.energy_of(reaction.as_given) if self.is_finished else None
        results = {
            "status": reaction.status,
            "compute": reaction.compute,
            "reaction": reaction.equation,
            **self._answer(),
            "energy": energy and vars(energy),
            "warnings": self.warnings,
            "species": [self._species_entry(one) for one in reaction.species],
            "extrapolations": self.fits() if self.is_finished else [],
            "title": reaction.title,
            "seed": reaction.seed,
            "version": reaction.version,
            "format_version": RESULTS_VERSION,
        }
        return dict(json_data(results))

    def _answer(self) -> dict[str, Any]:
        return {"difference": self.difference and vars(self.difference)}

    def fits(self) -> list[dict[str, Any]]:
        return [self.fit] if self.fit else []

    @property
    def _summaries_of_runs(self) -> list[Summary]:
        return [self.summaries[one.name] for one in self.reaction.runs]

    def _combined(self, energies: list[dict[str, float]]) -> Estimate:
        """sum_s c_s E_s, with one of the independent `energies` for each run."""
        exact = sum(one.coefficient * (one.exact_energy or 0.0) for one in self.reaction.species)
        terms = list(zip(self.reaction.runs, energies, strict=True))
        value = sum(one.coefficient * energy["value"] for one, energy in terms)
        error = math.hypot(*(one.coefficient * energy["error"] for one, energy in terms))
        return Estimate(exact + value, error)

    def _final_warnings(self) -> list[str]:
        return [f"the difference: {warning}" for warning in self.difference_warnings()]

    def difference_warnings(self) -> list[str]:
        found = list(self.fit["warnings"]) if self.fit else []
        target = self.reaction.target_error
        if target and self.estimate.error > target:
            found.append(f"its error is above the target of {target:g}")
        return found

    def _species_entry(self, species: Species) -> dict[str, Any]:
        energy = self.energy_of(species)
        return {
            "name": species.name,
            "coefficient": species.coefficient,
            "charge": species.charge,
            "spin": species.spin,
            "folder": str(species.folder(Path())) if species.exact_energy is None else None,
            "energy": energy and vars(energy),
            "missing_energy": species.missing_energy,
        }
