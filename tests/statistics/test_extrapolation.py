"""The weighted fit, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.stats import chi2

from pyqmc_mpi.statistics import Estimate, Extrapolation, extrapolate

X = np.array([0.005, 0.01, 0.02, 0.04, 0.08])
ERRORS = np.array([4, 3, 2, 2, 1]) * 1e-4


@pytest.mark.parametrize(("curvature", "order"), [(0, 1), (5, 2)])
def test_the_fit_is_polyfits(rng, curvature, order):
    y = -76.4 + 0.1 * X + curvature * X**2 + ERRORS * rng.normal(size=5)
    fit = extrapolate(X, y, ERRORS)
    coefficients, covariance = np.polyfit(X, y, order, w=1 / ERRORS, cov="unscaled")
    assert (fit.order, fit.degrees_of_freedom, fit.poor) == (order, 4 - order, False)
    assert fit.coefficients == pytest.approx(coefficients[::-1], rel=1e-8)
    assert fit.estimate.value == pytest.approx(coefficients[-1], abs=1e-10)
    assert fit.estimate.error == pytest.approx(np.sqrt(covariance[-1, -1]), rel=1e-8)
    residuals = (np.polyval(coefficients, X) - y) / ERRORS
    assert fit.chi_squared == pytest.approx(residuals @ residuals, rel=1e-6)
    assert fit.influence @ y == pytest.approx(fit.estimate.value, abs=1e-10)


def test_two_points_by_hand():
    fit = extrapolate([1, 2], [5, 7], [0.3, 0.8])
    assert (fit.estimate.value, fit.estimate.error) == pytest.approx((3, 1))
    assert (fit.order, fit.degrees_of_freedom, fit.poor) == (1, 0, False)


def test_straight_data_seldom_get_a_parabola_and_the_error_is_honest(rng):
    """Two tests at 1 % each can ask for a parabola; 4000 fits know the share to 0.2 %."""
    fits = [extrapolate(X, 0.1 * X + ERRORS * z, ERRORS) for z in rng.normal(size=(4000, 5))]
    assert 0.005 < np.mean([fit.order == 2 for fit in fits]) < 0.026
    covered = np.mean([abs(fit.estimate.value) < fit.estimate.error for fit in fits])
    assert covered == pytest.approx(0.683, abs=0.035)


@pytest.mark.parametrize(("gain", "order"), [(6.4, 1), (6.9, 2)])
def test_curvature_counts_once_it_is_significant(gain, order):
    """The line is acceptable in both; at 1 %, one degree of freedom allows a gain of 6.63."""
    bend = X**2 - np.polyval(np.polyfit(X, X**2, 1, w=1 / ERRORS), X)
    y = bend * np.sqrt(gain) / np.linalg.norm(bend / ERRORS)
    assert extrapolate(X, y, ERRORS).order == order


def test_data_that_no_parabola_fits_are_flagged():
    assert extrapolate(X, 10 * ERRORS * [1, -1, 1, -1, 1], ERRORS).poor


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 7, 30, 501])
def test_a_fit_is_poor_past_scipys_one_percent_point(freedom):
    def poor(chi_squared):
        return Extrapolation(Estimate(0, 1), np.zeros(2), np.zeros(2), chi_squared, freedom).poor

    limit = chi2.isf(0.01, freedom)
    assert poor(limit * (1 + 1e-7)) and poor(1e9)
    assert not poor(limit * (1 - 1e-7)) and not poor(0.0)


def test_exact_energies_extrapolate_to_themselves():
    fit = extrapolate(X, np.full(5, -0.5), np.zeros(5))
    assert str(fit.estimate) == "-0.5000000000(0)" and fit.order == 1 and not fit.poor


def test_one_abscissa_is_refused():
    with pytest.raises(ValueError, match="distinct"):
        extrapolate([0.1, 0.1], [1, 2], [1, 1])


def test_a_parabola_that_nothing_can_test_is_poor():
    fit = extrapolate([0.04, 0.02, 0.01], [0, 1, 0], [1e-3] * 3)
    assert (fit.order, fit.degrees_of_freedom, fit.poor) == (2, 0, True)
    assert not extrapolate([0.04, 0.02, 0.01], [4, 2, 1], [1e-3] * 3).poor
