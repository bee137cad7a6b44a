"""Weighted polynomial extrapolation to zero."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyqmc_mpi.statistics.estimate import Estimate
from pyqmc_mpi.system import Floats

SIGNIFICANCE_LEVEL = 0.01  # a fit with a smaller p-value is rejected
_SMALLEST_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """A fit y = sum_k coefficients[k] x^k. The estimate at x = 0 is sum_i influence[i] y_i."""

    estimate: Estimate
    coefficients: Floats
    influence: Floats
    chi_squared: float
    degrees_of_freedom: int

    @property
    def order(self) -> int:
        return len(self.coefficients) - 1

    @property
    def poor(self) -> bool:
        """Whether chi-squared rejects the fit, or the fit is a parabola through only 3 points."""
        if self.degrees_of_freedom == 0:
            return self.order > 1
        return p_value(self.chi_squared, self.degrees_of_freedom) < SIGNIFICANCE_LEVEL


def extrapolate(x: ArrayLike, values: ArrayLike, errors: ArrayLike) -> Extrapolation:
    """Fit a straight line, or a parabola if chi-squared rejects the line or favours curvature."""
    points = np.asarray(x, dtype=float)
    y = np.asarray(values, dtype=float)
    sigma = np.maximum(np.asarray(errors, dtype=float), _SMALLEST_ERROR)
    if len(np.unique(points)) < 2:
        raise ValueError("an extrapolation needs two or more distinct points")
    line = _fit(points, y, sigma, 1)
    if len(np.unique(points)) == 2:
        return line
    parabola = _fit(points, y, sigma, 2)
    curved = p_value(line.chi_squared - parabola.chi_squared, 1) < SIGNIFICANCE_LEVEL
    return parabola if curved or line.poor else line


def _fit(x: Floats, y: Floats, sigma: Floats, order: int) -> Extrapolation:
    scale = abs(x).max()
    centre = y.mean()
    design = np.vander(x / scale, order + 1, increasing=True)
    solution = np.linalg.pinv(design / sigma[:, None]) / sigma
    coefficients = solution @ (y - centre)
    chi_squared = float(np.sum(((design @ coefficients + centre - y) / sigma) ** 2))
    coefficients[0] += centre
    estimate = Estimate(float(coefficients[0]), float(np.linalg.norm(solution[0] * sigma)))
    powers = scale ** np.arange(order + 1)
    return Extrapolation(
        estimate, coefficients / powers, solution[0], chi_squared, len(x) - order - 1
    )


def p_value(chi_squared: float, freedom: int) -> float:
    """The chance of a larger chi-squared: Q(freedom / 2, chi^2 / 2), by its recurrence."""
    if freedom == 0 or chi_squared <= 0:
        return 1.0
    half = chi_squared / 2
    total = math.erfc(math.sqrt(half)) if freedom % 2 else 0.0
    for k in range(freedom % 2, freedom, 2):
        power = k / 2
        total += math.exp(power * math.log(half) - half - math.lgamma(power + 1))
    return total
