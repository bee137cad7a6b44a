"""The run that `start_from` names, and what a new run must be told of it."""

from pathlib import Path

from pyqmc_mpi.errors import InputError, RunError
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.storage.checkpoint import Loaded, Tree, load_checkpoint
from pyqmc_mpi.storage.orbital_file import with_stored_orbitals
from pyqmc_mpi.storage.trial_file import latest_trial
from pyqmc_mpi.wavefunction.trial import Trial

_UNFINISHED = (
    "the run in `start_from` had not finished its optimisation, and this run has none. Resume that "
    "one first, or add an `optimize` stage"
)


def load_parent(world: World, folder: Path | None) -> Loaded | None:
    """Collective."""
    if folder is None:
        return None
    try:
        loaded = load_checkpoint(world, folder)
    except RunError as error:
        raise InputError(str(error), ("start_from",)) from error
    if loaded is None:
        raise InputError(
            f"{folder} holds no checkpoint. Name a run's output folder.", ("start_from",)
        )
    return loaded


def parent_trial(parent: Tree, folder: Path) -> Trial:
    """Its latest."""
    try:
        return with_stored_orbitals(folder, [latest_trial(parent)])[0]
    except RunError as error:
        raise InputError(str(error), ("start_from",)) from error


def parent_warnings(parent: Tree, optimises: bool, own: list[str]) -> list[str]:
    """For a run that `optimises` or not, beyond its `own`. Most concern the electronic state."""
    found = [f"from `start_from`: {text}" for text in parent["warnings"] if text not in own]
    return found if optimises or _has_optimised(parent) else [*found, _UNFINISHED]


def _has_optimised(parent: Tree) -> bool:
    """Whether all the optimisations that it planned have ended."""
    planned = [k for k, stage in enumerate(parent["resolved"]["stages"]) if "optimize" in stage]
    begun = parent["stages"]
    if not planned or parent["status"] == "finished" or len(begun) > planned[-1] + 1:
        return True
    return len(begun) > planned[-1] and bool(begun[-1]["converged"])
