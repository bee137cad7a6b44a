"""The weighted sum of independent energies, sum_s c_s E_s, with its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.estimators.control_variate import Energies
from pyqmc_mpi.results.entries import Entry, Fit
from pyqmc_mpi.statistics import Estimate


def weighted_sum(coefficients: Sequence[float], energies: Sequence[Estimate]) -> Estimate:
    terms = list(zip(coefficients, energies, strict=True))
    value = sum(coefficient * energy.value for coefficient, energy in terms)
    error = math.hypot(*(coefficient * energy.error for coefficient, energy in terms))
    return Estimate(value, error)


@dataclass(frozen=True)
class Combination:
    """`exact` is the part of the sum that has no error, in hartree.

    The noise of the Jastrow factor does not average out over runs that have `one_jastrow`.
    """

    coefficients: Sequence[float]
    answers: Sequence[Entry]
    exact: float = 0.0
    one_jastrow: bool = False

    @property
    def total(self) -> Entry:
        return self.fit or self.sum_of_answers

    @property
    def sum_of_answers(self) -> Entry:
        energy = self._sum([answer.sampled for answer in self.answers])
        total = Entry(label=self.answers[0].label, energy=energy)
        total.widen(self._lasting_errors())
        return total

    @property
    def fit(self) -> Fit | None:
        """The sum at each time step or population, extrapolated. None unless all have the same.

        Much of the time-step error cancels in a difference, so a straight line can hold where it
        fails for a total energy.
        """
        fits = [answer for answer in self.answers if isinstance(answer, Fit)]
        if len(fits) < len(self.answers) or any(fit.points != fits[0].points for fit in fits):
            return None
        values, covariances, biases = zip(*(fit.fitted for fit in fits), strict=True)
        sums = Energies(
            self.exact + np.dot(self.coefficients, values),
            np.tensordot(np.square(self.coefficients), covariances, 1),
            abs(float(np.dot(self.coefficients, biases))),
        )
        total = Fit(fits[0].variable, fits[0].points, sums)
        total.widen(self._lasting_errors())
        return total

    def _sum(self, energies: Sequence[Estimate]) -> Estimate:
        total = weighted_sum(self.coefficients, energies)
        return Estimate(self.exact + total.value, total.error)

    def _lasting_errors(self) -> dict[str, float]:
        """The bias of long time steps goes with the electrons, and so can cancel."""
        errors = {}
        for name in ("jastrow", "window", "timestep"):
            parts = [answer.error_budget.get(name, 0.0) for answer in self.answers]
            terms = np.multiply(self.coefficients, parts)
            is_shared = name == "timestep" or (name == "jastrow" and self.one_jastrow)
            errors[name] = float(abs(terms.sum()) if is_shared else np.linalg.norm(terms))
        return {name: error for name, error in errors.items() if error > 1e-12}
