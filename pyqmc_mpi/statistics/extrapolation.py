"""Weighted polynomial extrapolation to zero."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyqmc_mpi.statistics.estimate import Estimate

_POOR = 0.01  # a fit whose chi-squared is less likely than this is not believed
_SMALLEST_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """A fit y = sum_k coefficients[k] x^k. The estimate at x = 0 is sum_i influence[i] y_i."""

    estimate: Estimate
    coefficients: NDArray[np.float64]
    influence: NDArray[np.float64]
    chi_squared: float
    degrees_of_freedom: int

    @property
    def order(self) -> int:
        return len(self.coefficients) - 1

    @property
    def poor(self) -> bool:
        """Whether the data reject the fit, or reject a line and leave none to test the parabola."""
        if self.degrees_of_freedom == 0:
            return self.order > 1
        return _survival(self.chi_squared, self.degrees_of_freedom) < _POOR


def extrapolate(x: ArrayLike, values: ArrayLike, errors: ArrayLike) -> Extrapolation:
    """A straight line, unless the data reject it or call for curvature: then a parabola."""
    points = np.asarray(x, dtype=float)
    y = np.asarray(values, dtype=float)
    sigma = np.maximum(np.asarray(errors, dtype=float), _SMALLEST_ERROR)
    if len(np.unique(points)) < 2:
        raise ValueError("an extrapolation needs two or more distinct points")
    line = _fit(points, y, sigma, 1)
    if len(np.unique(points)) == 2:
        return line
    parabola = _fit(points, y, sigma, 2)
    curved = _survival(line.chi_squared - parabola.chi_squared, 1) < _POOR
    return parabola if curved or line.poor else line


def _fit(
    x: NDArray[np.float64], y: NDArray[np.float64], sigma: NDArray[np.float64], order: int
) -> Extrapolation:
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


def _survival(chi_squared: float, freedom: int) -> float:
    """The chance of a larger chi-squared: Q(freedom / 2, chi^2 / 2), by its recurrence."""
    if freedom == 0 or chi_squared <= 0:
        return 1.0
    half = chi_squared / 2
    total = math.erfc(math.sqrt(half)) if freedom % 2 else 0.0
    for twice in range(freedom % 2, freedom, 2):
        total += math.exp(twice / 2 * math.log(half) - half - math.lgamma(twice / 2 + 1))
    return total
