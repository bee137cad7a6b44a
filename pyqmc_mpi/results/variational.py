"""Checks that the energies of a run come in their variational order.

A Jastrow factor should lower the energy of the determinants, and DMC that of VMC. An energy that
lies well above the one before it shows a broken wave function or sampling, whatever the cause.
"""

import math

from pyqmc_mpi.results.entries import Measurement
from pyqmc_mpi.statistics import Estimate

_SIGNIFICANT_SIGMAS = 4.0  # standard errors
_MARGIN = 1e-3  # hartree per electron: room for the cusp correction and the time step


def violation(
    entry: Measurement, determinant: Estimate | None, vmc: Estimate | None, electrons: int
) -> str | None:
    """What is wrong with its energy, given any of the `determinant` and of its function's `vmc`."""
    energy = entry.energy

    def exceeds(bound: Estimate) -> bool:
        noise = math.hypot(energy.error, bound.error)
        return energy.value - bound.value > _SIGNIFICANT_SIGMAS * noise + _MARGIN * electrons

    if entry.kind == "dmc" and vmc and exceeds(vmc):
        return (
            f"the energy, {energy}, lies well above that of VMC, {vmc}, so it is not to be "
            "trusted: use a smaller time step, or a better wave function"
        )
    if determinant and exceeds(determinant):
        shown = f"{determinant.value:.6f}" if determinant.error == 0 else str(determinant)
        return (
            f"the energy, {energy}, lies well above that of the determinants alone, {shown}, "
            "so it is not to be trusted: optimise the Jastrow factor, or start with a new one"
        )
    return None
