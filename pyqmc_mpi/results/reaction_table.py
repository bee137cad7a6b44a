"""The summary of an energy difference as text."""

from pyqmc_mpi.results.error_budget import budget_note
from pyqmc_mpi.results.reaction_summary import ReactionSummary
from pyqmc_mpi.results.summary import label
from pyqmc_mpi.results.table import UNFINISHED, Row, fit_note, in_all_units
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.reaction_file import Species


def tables(summary: ReactionSummary) -> list[list[Row]]:
    """Each with its headings first: the species, and then any extrapolation."""
    found = [species_table(summary, summary.reaction.species[::-1])]
    if summary.is_finished and (fit := summary.fit):
        variable = "Time step" if fit["variable"] == "timestep" else "1 / walkers"
        pairs = zip([*fit["points"], 0], [*fit["differences"], fit["energy"]], strict=True)
        rows = [(f"{point:g}", str(Estimate(**energy))) for point, energy in pairs]
        found.append([(variable, "Difference"), *rows])
    return found


def species_table(summary: ReactionSummary, species: list[Species]) -> list[Row]:
    rows = [_species_row(summary, one) for one in species]
    return [("Species", "Coefficient", "Energy", "State", "Core-s"), *rows]


def _species_row(summary: ReactionSummary, species: Species) -> Row:
    start = species.name, f"{species.coefficient:+g}"
    if species.exact_energy is not None:
        return (*start, f"{species.exact_energy:.6f}", "no electrons", "")
    if (run := summary.summaries.get(species.name)) is None:
        return (*start, "not begun", "", "")
    state = run.tree["state"]["term"] or f"multiplicity {species.spin + 1}"
    seconds = sum(entry["core_seconds"] for entry in run.entries)
    return (*start, str(summary.energy_of(species) or "unfinished"), state, f"{seconds:.1f}")


def conclusion(summary: ReactionSummary) -> str:
    reaction = summary.reaction
    if (difference := summary.difference) is None:
        return unfinished(summary)
    return f"{reaction.compute.capitalize()} energy: {in_all_units(difference)} {method(summary)}"


def unfinished(summary: ReactionSummary) -> str:
    reason = UNFINISHED.get(summary.reaction.status, "the run of a species is incomplete")
    return f"The job has not finished: {reason}."


def method(summary: ReactionSummary) -> str:
    """The end of the line that gives the answer."""
    name = label(summary.summaries[summary.reaction.as_given.name].answer or {})
    return f"({name})" + ("; see the warnings" if summary.warnings else "")


def notes(summary: ReactionSummary) -> list[str]:
    fits = [fit_note(summary.fit)] if summary.is_finished and summary.fit else []
    if fits and summary.fit and "error_budget" in summary.fit:
        fits.append(budget_note(label(summary.fit), summary.fit))
    return [*balance_notes(summary), *fits]


def balance_notes(summary: ReactionSummary) -> list[str]:
    missing = [
        f"{one.name} {one.missing_energy:.4f}"
        for one in reversed(summary.reaction.species)
        if one.missing_energy is not None
    ]
    return [f"Hartree that the cut expansions miss: {', '.join(missing)}"] if missing else []
