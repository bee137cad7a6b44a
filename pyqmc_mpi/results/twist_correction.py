"""The mean field's correction for the twists that were not taken.

Let x be how far the mean-field energy at a twist lies above that of a dense mesh. The QMC energy
follows it as E = E_0 + b x, and the correction is -b <x>. The slope b is near 1, since correlation
changes the mass of an electron little. Several twists refine it by a fit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.statistics import Estimate

_SLOPE = Estimate(1.0, 0.2)  # before any fit
_FEWEST_TO_FIT = 4  # twists, so that their scatter about the line is known


@dataclass(frozen=True)
class TwistCorrection:
    """That of an `energy` whose mean field has this mean `excess`, in hartree."""

    energy: Estimate
    excess: float
    slope: Estimate = _SLOPE

    @property
    def correction(self) -> Estimate:
        return Estimate(-self.slope.value * self.excess, self.slope.error * abs(self.excess))

    @property
    def corrected_energy(self) -> Estimate:
        parts = self.energy, self.correction
        return Estimate(sum(p.value for p in parts), math.hypot(*(p.error for p in parts)))

    def entry(self) -> dict[str, object]:
        others = {"slope": self.slope, "corrected_energy": self.corrected_energy}
        return vars(self.correction) | others

    def __str__(self) -> str:
        return (
            f"Twists: by the mean field, all the others would add {self.correction} hartree, and "
            f"make the energy {self.corrected_energy}"
        )


def fitted_slope(excesses: Sequence[float], energies: Sequence[Estimate]) -> Estimate:
    """The mean of the assumed slope and of the fitted one, weighted by their inverse variances."""
    x = np.subtract(excesses, np.mean(excesses))
    if len(x) < _FEWEST_TO_FIT or x @ x < 1e-12:
        return _SLOPE
    y = np.array([energy.value for energy in energies])
    slope = x @ y / (x @ x)
    scatter = np.square(y - y.mean() - slope * x).sum() / (len(x) - 2)
    noise = np.mean([energy.error**2 for energy in energies])
    weights = np.array([x @ x / max(scatter, noise, 1e-20), _SLOPE.error**-2])
    return Estimate(float(weights @ [slope, _SLOPE.value] / weights.sum()), weights.sum() ** -0.5)
