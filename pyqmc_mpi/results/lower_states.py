"""What shows that an excited state has not stayed apart from those below it."""

import math
from typing import Any

from pyqmc_mpi.results.entries import Measurement
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.storage.checkpoint import Tree

_LARGEST_OVERLAP = 0.1  # it lowers the energy by 1 % of the gap
_SIGNIFICANT = 3.0  # standard errors
_LEAST_EXCITATION = 1.0  # hartree; the errors of a trial function are mostly at 5 or more


def overlap_entries(tree: Tree) -> list[dict[str, Any]]:
    return list((tree.get("overlaps") or {}).get("states", []))


def overlap_notes(tree: Tree) -> list[str]:
    return [
        f"Overlap with root {one['root']}: {_overlap(one)}. In VMC, this state lies "
        f"{Estimate(**one['gap'])} hartree above it"
        for one in overlap_entries(tree)
    ]


def _overlap(entry: dict[str, Any]) -> Estimate:
    return Estimate(entry["value"], entry["error"])


def collapses(tree: Tree) -> list[str]:
    return [
        f"collapse: the state has an overlap of {_overlap(one)} with root {one['root']}, so its "
        "energy is too low. Optimise its weights and orbitals too, or lower `threshold`"
        for one in overlap_entries(tree)
        if abs(one["value"]) > max(_LARGEST_OVERLAP, _SIGNIFICANT * one["error"])
    ]


def changes_of_order(tree: Tree) -> list[str]:
    return [
        f"change of order: in VMC the state lies below root {one['root']} of the CI, with a gap "
        f"of {Estimate(**one['gap'])} hartree. Tell the states by their configurations"
        for one in overlap_entries(tree)
        if one["gap"]["value"] < -_SIGNIFICANT * one["gap"]["error"]
    ]


def pocket_warnings(vmc: Measurement, dmc: Measurement) -> list[str]:
    """Projection gains about the variance over the energy of the excitations that it removes.

    Walkers that gain more have left most nodal pockets for one of lower energy.
    """
    gain = vmc.energy.value - dmc.energy.value
    noise = math.hypot(vmc.energy.error, dmc.energy.error)
    if gain <= vmc.variance.value / _LEAST_EXCITATION + _SIGNIFICANT * noise:
        return []
    return [
        f"collapse: the energy lies {gain:.4f} hartree below that of VMC, which is more than the "
        "variance explains. The walkers seem to have gathered in one nodal pocket, where the "
        "energy is too low. Compare with `branching: none`"
    ]
