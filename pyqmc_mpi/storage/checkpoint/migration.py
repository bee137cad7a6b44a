"""Brings the tree of an earlier checkpoint format up to the present one."""

import numpy as np

from pyqmc_mpi.storage.checkpoint.tree import Tree


def from_format_1(tree: Tree) -> Tree:
    """Format 1 knows nothing of the electronic state, the relaxation time or the optimiser's path.

    Its walkers need no change: the age of a walker reads as that of its first electron.
    """
    if "resolved" not in tree:  # a tree, but not that of a run
        return tree
    stages = [_stage(stage) for stage in tree["stages"]]
    return tree | {"state": None, "sampled_determinant_energy": None, "stages": stages}


def _stage(stage: Tree) -> Tree:
    if stage["kind"] != "optimize":
        return stage | {"series": [_series(series) for series in stage["series"]]}
    unknown = {"predicted_gain": None, "rejected_steps": 0, "undone_steps": 0}
    iterations = [iteration | unknown for iteration in stage["iterations"]]
    return stage | {"iterations": iterations, "path": [], "stalled": False}


def _series(series: Tree) -> Tree:
    kept = {key: value for key, value in series.items() if key != "hasty"}
    return kept | {"short_warmup": series["hasty"], "relaxation_sums": np.zeros(6)}
