"""A run as its output folder shows it. Nothing is written or locked."""

from dataclasses import dataclass
from pathlib import Path

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.results.geometry.summary import GeometrySummary, summarise_search
from pyqmc_mpi.results.reaction_summary import ReactionSummary
from pyqmc_mpi.results.stored_run import stored_tree
from pyqmc_mpi.results.summary import Summary, summarise
from pyqmc_mpi.storage.checkpoint import CURRENT_NAME, Tree
from pyqmc_mpi.storage.geometry_file import load_search
from pyqmc_mpi.storage.reaction_file import Reaction, load_reaction

JobSummary = ReactionSummary | GeometrySummary  # of a job that is made of several runs


@dataclass(frozen=True, eq=False)
class Run:
    folder: Path
    summary: Summary
    discard: float | None = None

    @property
    def species(self) -> str:
        """The formula, with the charge of an ion, as in OH(-) or Be(2+)."""
        charge = self.summary.system.net_charge
        formula = self.summary.system.formula
        if charge == 0:
            return formula
        size = str(abs(charge)) if abs(charge) > 1 else ""
        sign = "+" if charge > 0 else "-"
        return f"{formula}({size}{sign})"

    @property
    def title(self) -> str:
        return str(self.summary.tree["resolved"]["title"] or self.species)

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.folder})"

    @property
    def remark(self) -> str:
        """Which data the figures rest on."""
        status = self.summary.tree["status"]
        text = "Finished." if status == "finished" else "Figures as of the last checkpoint."
        if self.discard is not None:
            text += f" The first {100 * self.discard:g} % of the measured steps are left out."
        return text


def reaction_in(folder: Path) -> Reaction | None:
    """None for the folder of a single run."""
    try:
        is_folder = folder.is_dir()
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from error
    if not is_folder:
        raise InputError(f"{folder} is not a folder. Name the output folder of a run.")
    return load_reaction(folder)


def load_run(folder: Path, discard: float | None = None) -> Run:
    """A reaction stands for the run of the system that its input gave, a search for its last."""
    if reaction := reaction_in(folder):
        if reaction.compute == "energy":
            raise InputError(f"{folder} holds a twist average. Subtract its `energy` yourself.")
        folder = reaction.as_given.folder(folder)
    elif search := load_search(folder):
        return _last_step(summarise_search(search, folder), folder, discard)
    return Run(folder, summarise(_tree_in(folder), discard), discard)


def _last_step(found: GeometrySummary, folder: Path, discard: float | None) -> Run:
    """With the warnings of the whole search, since they tell whether this is a minimum."""
    if not found.is_finished:
        raise InputError(f"The search in {folder} has not finished, so it has no energy yet.")
    folder = found.search.steps[-1].folder(folder)
    tree = _tree_in(folder) | {"warnings": found.warnings}
    return Run(folder, summarise(tree, discard), discard)


def _tree_in(folder: Path) -> Tree:
    if (tree := stored_tree(folder)) is None:
        raise InputError(
            f"{folder} holds no {CURRENT_NAME}: it is not the output folder of a run, or the run "
            "has only just started."
        )
    return tree
