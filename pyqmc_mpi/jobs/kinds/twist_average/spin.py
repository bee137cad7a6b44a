"""The atoms' moments and spin densities of a twist average."""

from collections.abc import Sequence

import numpy as np

from pyqmc_mpi.results.observable_entries import Entries
from pyqmc_mpi.results.spin_report import averaged_spin, has_spin
from pyqmc_mpi.results.summary import Summary
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.symmetry import mean_over_equivalents


def spin_over_twists(runs: Sequence[Summary], weights: Sequence[float]) -> Entries:
    """Nothing unless all the finished `runs` have measured it."""
    found = [run.observables for run in runs]
    if not all(map(has_spin, found)):
        return {}
    return averaged_spin(found, weights, _mixing(runs[0]))


def _mixing(run: Summary) -> Floats:
    """A twist stands for its images too, in which equivalent atoms change places.

    Stored orbitals may have a magnetic order that the input does not show, so they get no mean.
    """
    given = run.given_cell
    settings = run.tree["resolved"]
    wavefunction = settings["wavefunction"]
    if settings["start_from"] or wavefunction["file"] or wavefunction["orbitals"]["file"]:
        return np.eye(len(given.nuclei))
    moments = settings["system"]["moments"]
    cell = System(given.nuclei, 0, 0, given.cell)
    return mean_over_equivalents(cell, np.array(moments) if moments else None)
