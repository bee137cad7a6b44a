"""The summary and the text of a job whose answer is a sum of energies, or one for each state."""

from pathlib import Path

from pyqmc_mpi.results import excitation_table, reaction_table, twist_average
from pyqmc_mpi.results.excitation_summary import ExcitationSummary
from pyqmc_mpi.results.reaction_summary import ReactionSummary
from pyqmc_mpi.results.stored_run import stored_tree
from pyqmc_mpi.results.summary import summarise
from pyqmc_mpi.results.table import Row, aligned
from pyqmc_mpi.results.twist_average import TwistSummary
from pyqmc_mpi.storage.reaction_file import Reaction


def summarise_reaction(
    reaction: Reaction, folder: Path, discard: float | None = None
) -> ReactionSummary:
    trees = {one.name: stored_tree(one.folder(folder)) for one in reaction.runs}
    summaries = {name: summarise(tree, discard) for name, tree in trees.items() if tree}
    kinds = {"excitation": ExcitationSummary, "energy": TwistSummary}
    return kinds.get(reaction.compute, ReactionSummary)(reaction, summaries)


def parts_of_text(summary: ReactionSummary) -> tuple[list[list[Row]], list[str], str]:
    """The tables, each with its headings first, the notes, and the conclusion."""
    if isinstance(summary, TwistSummary):
        return twist_average.parts_of_text(summary)
    if isinstance(summary, ExcitationSummary):
        table = excitation_table
        return table.tables(summary), table.notes(summary), table.conclusion(summary)
    tables = reaction_table.tables(summary)
    return tables, reaction_table.notes(summary), reaction_table.conclusion(summary)


def reaction_text(summary: ReactionSummary) -> str:
    tables, notes, conclusion = parts_of_text(summary)
    lines = [line for rows in tables for line in (*aligned(rows), "")]
    warnings = [f"WARNING: {warning}" for warning in summary.warnings]
    is_reaction = type(summary) is ReactionSummary
    equation = [f"Reaction: {summary.reaction.equation}"] if is_reaction else []
    return "\n".join([*lines, *notes, *warnings, *equation, conclusion])
