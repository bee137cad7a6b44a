"""The average over the twists of a cell, from the stored states of their runs, and as text."""

from typing import Any

from pyqmc_mpi.results import reaction_table
from pyqmc_mpi.results.finite_size import corrected_entry, finite_size_note
from pyqmc_mpi.results.reaction_summary import ReactionSummary
from pyqmc_mpi.results.table import Row
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.reaction_file import Species


class TwistSummary(ReactionSummary):
    """The weights are the coefficients of a reaction, so the average is its `difference`."""

    @property
    def per_electron(self) -> Estimate:
        electrons = self.summaries[self.reaction.as_given.name].system.electrons
        return Estimate(self.estimate.value / electrons, self.estimate.error / electrons)

    @property
    def finite_size(self) -> dict[str, Any] | None:
        """The twists' own corrections, averaged with the same weights.

        Their errors come mostly from the limit k -> 0, which all share, so they do not average out.
        """
        parts = [
            (one.coefficient, self.summaries[one.name].finite_size) for one in self.reaction.runs
        ]
        terms = [(weight, part) for weight, part in parts if part]
        if len(terms) < len(parts):
            return None

        def mean(name: str) -> Estimate:
            value = sum(weight * part[name]["value"] for weight, part in terms)
            error = sum(weight * part[name]["error"] for weight, part in terms)
            return Estimate(value, error)

        return corrected_entry(self.estimate, mean("potential"), mean("kinetic"))

    def results(self) -> dict[str, Any]:
        results = super().results()
        results["energy"] = results.pop("difference")
        return results

    def _answer(self) -> dict[str, Any]:
        done = self.is_finished
        return super()._answer() | {
            "energy_per_electron": vars(self.per_electron) if done else None,
            "finite_size": self.finite_size if done else None,
        }

    def _final_warnings(self) -> list[str]:
        return [f"the average: {warning}" for warning in self.difference_warnings()]

    def _species_entry(self, species: Species) -> dict[str, Any]:
        return super()._species_entry(species) | {"twist": species.twist}


def parts_of_text(summary: TwistSummary) -> tuple[list[list[Row]], list[str], str]:
    """The tables, the notes and the conclusion."""
    rows = [_row(summary, one) for one in summary.reaction.species]
    tables = [[("Run", "Twist", "Weight", "Energy"), *rows]]
    if not summary.is_finished:
        return tables, [], reaction_table.unfinished(summary)
    notes = [*reaction_table.notes(summary), *finite_size_note(summary.finite_size)]
    energies = f"{summary.estimate} hartree, or {summary.per_electron} per electron"
    return tables, notes, f"Energy, over all twists: {energies} {reaction_table.method(summary)}"


def _row(summary: TwistSummary, species: Species) -> Row:
    twist = " ".join(f"{fraction:.4g}" for fraction in species.twist or ())
    energy = summary.energy_of(species) or "unfinished"
    return species.name, twist, f"{species.coefficient:.4g}", str(energy)
