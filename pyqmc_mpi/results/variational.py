"""Checks that the energies of a run come in their variational order.

A Jastrow factor should lower the energy of the determinants, and DMC that of VMC. An energy that
lies well above the one before it shows a broken wave function or sampling, whatever the cause.
"""

import math
from dataclasses import dataclass

from pyqmc_mpi.statistics import Estimate

_SIGNIFICANT_SIGMAS = 4.0  # standard errors
_MARGIN = 1e-3  # hartree per electron: room for the cusp correction and the time step


@dataclass(frozen=True)
class UpperBounds:
    """The energies, where they are known, that later ones should not exceed."""

    electrons: int
    determinant: Estimate | None
    vmc: Estimate | None = None  # of the present wave function

    def violation(self, kind: str, energy: Estimate) -> str | None:
        """What is wrong with the `energy` of an optimize, vmc or dmc stage, if anything."""
        if kind == "dmc" and self._exceeds(energy, self.vmc):
            return (
                f"the energy, {energy}, lies well above that of VMC, {self.vmc}, so it is not to "
                "be trusted: use a smaller time step, or a better wave function"
            )
        if self.determinant and self._exceeds(energy, self.determinant):
            exact = self.determinant.error == 0
            shown = f"{self.determinant.value:.6f}" if exact else str(self.determinant)
            return (
                f"the energy, {energy}, lies well above that of the determinants alone, {shown}, "
                "so it is not to be trusted: optimise the Jastrow factor, or start with a new one"
            )
        return None

    def _exceeds(self, energy: Estimate, bound: Estimate | None) -> bool:
        if bound is None:
            return False
        noise = math.hypot(energy.error, bound.error)
        return energy.value - bound.value > _SIGNIFICANT_SIGMAS * noise + _MARGIN * self.electrons
