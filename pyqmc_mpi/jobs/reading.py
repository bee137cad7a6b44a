"""Reads an input for the folder in which it is to run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.input import Source, read_input
from pyqmc_mpi.runs.changes import stored_system
from pyqmc_mpi.runs.folder import refuse_to_set_aside
from pyqmc_mpi.storage.checkpoint import Tree, peek_checkpoint
from pyqmc_mpi.storage.geometry_file import load_search
from pyqmc_mpi.storage.reaction_file import load_reaction


def read_for_folder(source: Path | Mapping[str, Any], folder: Path, fresh: bool) -> Source:
    """A run that has begun keeps the rules by which its geometry was read."""
    if fresh:
        read = read_input(source)
        refuse_to_set_aside(folder, read.paths)
        return read
    given = _given(folder)
    return read_input(source, stored_system(given) if given else None)


def _given(folder: Path) -> Tree | None:
    """What `changes.comparable` gave when the run or job in the folder began."""
    try:
        if job := load_reaction(folder) or load_search(folder):
            return job.given
        tree = peek_checkpoint(folder)
    except RunError:
        return None  # the run says so when it opens the folder, after any fault of the input
    return tree["given"] if tree else None
