"""Weighted polynomial extrapolation to zero."""

import math
from dataclasses import dataclass, replace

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
    return extrapolate_correlated(x, values, np.diag(np.square(errors, dtype=float)))


def extrapolate_correlated(
    x: ArrayLike, values: ArrayLike, covariance: Floats, bias: float = 0.0
) -> Extrapolation:
    """As `extrapolate`, by generalised least squares.

    The caller allows for a curvature that makes a line miss by `bias`, so that does not reject one.
    """
    points = np.asarray(x, dtype=float)
    y = np.asarray(values, dtype=float)
    if len(np.unique(points)) < 2:
        raise ValueError("an extrapolation needs two or more distinct points")
    line = fit_polynomial(points, y, covariance, 1)
    if len(np.unique(points)) == 2:
        return line
    parabola = fit_polynomial(points, y, covariance, 2)
    if bias:
        bend = bias * points**2 / (points.max() * points.min())
        lenient = fit_polynomial(points, y, covariance + np.outer(bend, bend), 1)
        line = replace(line, chi_squared=lenient.chi_squared)
    curved = p_value(line.chi_squared - parabola.chi_squared, 1) < SIGNIFICANCE_LEVEL
    return parabola if curved or line.poor else line


def fit_polynomial(x: Floats, y: Floats, covariance: Floats, order: int) -> Extrapolation:
    scale = abs(x).max() or 1.0
    centre = y.mean()
    design = np.vander(x / scale, order + 1, increasing=True)
    noise = np.linalg.cholesky(covariance + _SMALLEST_ERROR**2 * np.eye(len(x)))
    whitening = np.linalg.inv(noise)
    solution = np.linalg.pinv(whitening @ design) @ whitening
    coefficients = solution @ (y - centre)
    chi_squared = float(np.sum((whitening @ (design @ coefficients + centre - y)) ** 2))
    coefficients[0] += centre
    estimate = Estimate(float(coefficients[0]), float(np.linalg.norm(solution[0] @ noise)))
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
