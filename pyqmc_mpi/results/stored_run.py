"""The state of a run as its folder shows it now. Nothing is written or locked."""

from contextlib import suppress
from pathlib import Path

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.results.results_json import load_results
from pyqmc_mpi.storage.checkpoint import Tree, peek_with_notes


def stored_tree(folder: Path) -> Tree | None:
    """Its newest intact checkpoint. The warnings tell of any damaged one, and of any failure."""
    tree, notes = peek_with_notes(folder)
    if tree is None:
        return None
    tree = _with_failure(tree, folder)
    return tree | {"warnings": [*tree["warnings"], *notes]}


def _with_failure(tree: Tree, folder: Path) -> Tree:
    """A job that fails leaves its last good checkpoint, and says why only in results.json."""
    with suppress(InputError):
        if tree["status"] != "finished" and (found := load_results(folder))["status"] == "failed":
            own = found["warnings"][: len(tree["warnings"]) + 1]
            return tree | {"status": "failed", "warnings": own}
    return tree
