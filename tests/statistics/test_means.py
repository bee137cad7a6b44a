"""Functions of means, against the cases that the review's appendix works out."""

import math
import warnings

import numpy as np
import pytest

from pyqmc_mpi.statistics import ShortBlocksWarning, block_means, function_of_means, running_blocks

# Among thousands of independent samples, a few look correlated by chance.
many_samples = pytest.mark.filterwarnings("ignore::pyqmc_mpi.statistics.ShortBlocksWarning")
both = pytest.mark.parametrize("estimator", [function_of_means, running_blocks])


def ratio(x, y):
    return x / y


def test_the_correction_turns_the_plain_variance_into_the_unbiased_one(rng):
    x = rng.normal(3, 2, 7)
    corrected, plain = (
        function_of_means(lambda square, mean: square - mean**2, x**2, x, correct_bias=flag).value
        for flag in (True, False)
    )
    assert corrected == pytest.approx(x.var(ddof=1), rel=1e-9)
    assert plain == pytest.approx(x.var(), rel=1e-12)


def test_the_correction_gives_the_unbiased_covariance(rng):
    x, y = rng.multivariate_normal([1, -2], [[1, 0.7], [0.7, 2]], 9).T
    found = function_of_means(lambda xy, x, y: xy - x * y, x * y, x, y)
    assert found.value == pytest.approx(np.cov(x, y)[0, 1], rel=1e-9)


@many_samples
def test_the_correction_removes_the_bias_of_an_exponential(rng):
    """The mean of 10 unit normals has E[exp] = exp(1/20); what is left is of order 1/100."""
    samples = rng.normal(size=(6000, 10))
    values = np.array([function_of_means(math.exp, x).value for x in samples])
    assert values.std() / math.sqrt(len(values)) < 0.005
    assert values.mean() == pytest.approx(1, abs=0.02)


@both
def test_a_linear_function_has_the_error_of_its_own_series(rng, estimator):
    x, y = rng.multivariate_normal([1, 2], [[1, 0.9], [0.9, 1]], 50).T
    found = estimator(lambda x, y: 2 * x - 3 * y, x, y)
    series = 2 * x - 3 * y
    assert found.value == pytest.approx(series.mean(), rel=1e-9)
    assert found.error == pytest.approx(series.std(ddof=1) / math.sqrt(50), rel=1e-9)


@pytest.mark.parametrize("scale", [1.0, 1e-25, 1e25])
def test_a_ratio_follows_the_formulas_whatever_its_units(rng, scale):
    x, y = rng.multivariate_normal([3, 5], [[1, 0.6], [0.6, 1]], 40).T
    a = x.mean()
    b = y.mean()
    covariance = np.cov(x, y) / 40
    gradient = np.array([1 / b, -a / b**2])
    bias = a / b**3 * covariance[1, 1] - covariance[0, 1] / b**2
    found = function_of_means(ratio, x, y / scale)
    assert found.error / scale == pytest.approx(math.sqrt(gradient @ covariance @ gradient), 1e-4)
    assert a / b - found.value / scale == pytest.approx(bias, rel=1e-3)


@both
def test_a_quotient_of_proportional_series_is_exact(rng, estimator):
    x = rng.uniform(1, 2, 300)
    with warnings.catch_warnings(action="error"):
        found = estimator(ratio, 3 * x, x)
    assert found.value == pytest.approx(3, abs=1e-11) and found.error < 1e-12


@both
@many_samples
def test_the_error_of_a_variance_of_normals(rng, estimator):
    found = [estimator(lambda s, m: s - m**2, x**2, x) for x in rng.normal(1, 1, (200, 400))]
    ratios = np.array([one.error for one in found]) / math.sqrt(2 / 400)
    assert ratios.std() / math.sqrt(len(ratios)) < 0.01
    assert ratios.mean() == pytest.approx(1, abs=0.04)


def test_running_blocks_by_hand():
    """The running means of 1, 3, 8 are 1, 2, 4, so the f_b of the square are 1, 7 and 40."""
    found = running_blocks(lambda x: x**2, [1, 3, 8])
    assert (found.value, found.error) == pytest.approx((16, math.sqrt((1650 / 3 - 16**2) / 2)))


@both
def test_short_blocks_warn_and_long_ones_do_not(ar1, estimator):
    x = 10 + ar1(0.9, 40000)
    with pytest.warns(ShortBlocksWarning, match="longer blocks") as caught:
        estimator(math.log, block_means(x, 10))
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        estimator(math.log, block_means(x, 400))


@both
def test_correlation_that_the_function_cancels_is_no_cause_to_warn(ar1, estimator):
    slow = ar1(0.95, 2000)
    fast = ar1(0.0, 2000)
    with warnings.catch_warnings(action="error"):
        estimator(lambda x, y: x - y, slow + fast, slow)


@both
@pytest.mark.parametrize("value", [0.1, -76.43, 1 / 3])
def test_constant_blocks_have_no_error_and_no_warning(estimator, value):
    with warnings.catch_warnings(action="error"):
        found = estimator(lambda x: x**2, np.full(1000, value))
    assert found.value == pytest.approx(value**2) and found.error < 1e-12 * value**2


@both
@pytest.mark.parametrize("blocks", [(), ([1],), ([1, 2], [1, 2, 3]), ([[1, 2], [3, 4]],)])
def test_ill_formed_blocks_are_refused(estimator, blocks):
    with pytest.raises(ValueError, match="two or more blocks"):
        estimator(sum, *blocks)
