"""The summary of an energy difference as text."""

from pyqmc_mpi.results.reaction_summary import ReactionSummary
from pyqmc_mpi.results.summary import label
from pyqmc_mpi.results.table import UNFINISHED, Row, aligned, fit_note, in_all_units
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.reaction_file import Species


def tables(summary: ReactionSummary) -> list[list[Row]]:
    """Each with its headings first: the species, and then any extrapolation."""
    species = [_species_row(summary, one) for one in reversed(summary.reaction.species)]
    found = [[("Species", "Coefficient", "Energy", "State", "Core-s"), *species]]
    if summary.is_finished and (fit := summary.fit):
        variable = "Time step" if fit["variable"] == "timestep" else "1 / walkers"
        pairs = zip([*fit["points"], 0], [*fit["differences"], fit["energy"]], strict=True)
        rows = [(f"{point:g}", str(Estimate(**energy))) for point, energy in pairs]
        found.append([(variable, "Difference"), *rows])
    return found


def _species_row(summary: ReactionSummary, species: Species) -> Row:
    start = species.name, f"{species.coefficient:+d}"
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
        reason = UNFINISHED.get(reaction.status, "the run of a species is incomplete")
        return f"The job has not finished: {reason}."
    method = label(summary.summaries[reaction.as_given.name].answer or {})
    caveat = "; see the warnings" if summary.warnings else ""
    return f"{reaction.compute.capitalize()} energy: {in_all_units(difference)} ({method}){caveat}"


def notes(summary: ReactionSummary) -> list[str]:
    fits = [fit_note(summary.fit)] if summary.is_finished and summary.fit else []
    missing = [
        f"{one.name} {one.missing_energy:.4f}"
        for one in reversed(summary.reaction.species)
        if one.missing_energy is not None
    ]
    balance = [f"Hartree that the cut expansions miss: {', '.join(missing)}"] if missing else []
    return [*balance, *fits]


def reaction_text(summary: ReactionSummary) -> str:
    lines = [line for rows in tables(summary) for line in (*aligned(rows), "")]
    warnings = [f"WARNING: {warning}" for warning in summary.warnings]
    equation = f"Reaction: {summary.reaction.equation}"
    return "\n".join([*lines, *notes(summary), *warnings, equation, conclusion(summary)])
