"""An energy with all that qualifies it, and its extrapolation. `entry()` gives their JSON form."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyqmc_mpi.estimators.control_variate import Energies
from pyqmc_mpi.estimators.forces import Forces
from pyqmc_mpi.results.report import Curve, Plot, Row
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.statistics.extrapolation import extrapolate_correlated

_SOURCES = {
    "sampling": "sampling",
    "jastrow": "the noise in the Jastrow factor",
    "window": "the window of pure DMC",
    "timestep": "the curvature at long time steps",
}


@dataclass(eq=False, kw_only=True)
class Entry:
    """An `energy` in hartree, and the `label` of the method that gave it.

    error_budget  the parts of its error by their sources; empty if it is all from sampling
    forces        by each estimator; the last is the one that goes with the energy
    """

    label: str
    energy: Estimate
    warnings: list[str] = field(default_factory=list)
    error_budget: dict[str, float] = field(default_factory=dict)
    forces: list[Forces] = field(default_factory=list)

    @property
    def sampled(self) -> Estimate:
        """The energy as it was before `widen`."""
        return Estimate(self.energy.value, self.error_budget.get("sampling", self.energy.error))

    def widen(self, errors: dict[str, float]) -> None:
        """Add `errors` in quadrature to that of the energy."""
        if errors:
            self.error_budget = {"sampling": self.energy.error} | errors
            self.energy = Estimate(self.energy.value, math.hypot(*self.error_budget.values()))

    def entry(self) -> dict[str, Any]:
        optional = {
            "error_budget": self.error_budget,
            "forces": self.forces and self.forces[-1],
            "other_forces": self.forces[:-1],
        }
        present = {key: value for key, value in optional.items() if value}
        return {"energy": self.energy, "warnings": self.warnings} | present

    def row(self) -> Row:
        """The first columns of a run's table."""
        return self.label, str(self.energy)

    def notes(self) -> list[str]:
        """What does not fit that table."""
        parts = [f"{error:.1e} from {_SOURCES[name]}" for name, error in self.error_budget.items()]
        return [f"{self.label}: the error holds {', '.join(parts)}"] if parts else []

    def plots(self) -> dict[str, Plot]:
        """By what each shows."""
        return {}


@dataclass(eq=False, kw_only=True)
class Measurement(Entry):
    """That of one optimisation or series, of this `kind` of stage, with its cost."""

    kind: str
    variance: Estimate
    autocorrelation_time: float
    walker_sweeps: int
    core_seconds: float

    def entry(self) -> dict[str, Any]:
        names = "variance", "autocorrelation_time", "walker_sweeps", "core_seconds"
        return {"kind": self.kind} | super().entry() | {name: getattr(self, name) for name in names}

    def row(self) -> Row:
        return self._row("", "")

    def _row(self, acceptance: str, efficiency: str) -> Row:
        quality = str(self.variance), f"{self.autocorrelation_time:.1f}", acceptance
        cost = f"{self.walker_sweeps:.2e}", f"{self.core_seconds:.1f}", efficiency
        return (*super().row(), *quality, *cost)


class Fit(Entry):
    """The `energies` at `points`, extrapolated to zero of the `variable`."""

    def __init__(self, variable: str, points: list[float], energies: Energies) -> None:
        self.variable = variable
        self.points = points
        self.fitted = energies
        self.energies = energies.estimates
        self.polynomial = extrapolate_correlated(points, *energies)
        limit = "zero time step" if variable == "timestep" else "infinite population"
        energy = self.polynomial.estimate
        super().__init__(label=f"DMC, {limit}", energy=energy, warnings=self._doubts())

    def _doubts(self) -> list[str]:
        if len(self.points) == 2:
            return ["two points cannot show whether a straight line holds"]
        if not self.polynomial.poor:
            return []
        if self.polynomial.degrees_of_freedom:
            return ["the fit is poor, so the error bar is not to be trusted: use smaller values"]
        return [
            "a straight line is a poor fit, and three points cannot test the parabola that "
            "replaces it, so the error bar is not to be trusted: add a smaller value"
        ]

    def entry(self) -> dict[str, Any]:
        names = "order", "coefficients", "chi_squared", "degrees_of_freedom"
        polynomial = {name: getattr(self.polynomial, name) for name in names}
        data = {"variable": self.variable, "points": self.points, "energies": self.energies}
        return data | super().entry() | polynomial

    def notes(self) -> list[str]:
        fit = self.polynomial
        quality = (
            f"{self.label}: fit of order {fit.order}, chi-squared {fit.chi_squared:.1f}, "
            f"degrees of freedom {fit.degrees_of_freedom}"
        )
        energies = ", ".join(map(str, self.energies))
        corrected = [f"{self.label}: with the control variate, the points are {energies}"]
        return [quality, *corrected * self.fitted.are_correlated, *super().notes()]

    def plots(self) -> dict[str, Plot]:
        x = np.linspace(0, 1.05 * max(self.points), 60)
        shape = "straight line" if self.polynomial.order == 1 else "parabola"
        curves = [
            Curve(x, np.polyval(self.polynomial.coefficients[::-1], x), "-", "grey", shape),
            Curve.through(self.points, self.energies, "o"),
            Curve.through([0], [self.energy], "D", "red", str(self.energy)),
        ]
        variable = "time step, 1/hartree" if self.variable == "timestep" else "1 / walkers"
        return {"extrapolation": Plot("Extrapolation", variable, "energy, hartree", curves)}
