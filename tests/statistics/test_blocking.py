"""Blocking, against pyblock and against series whose errors are known."""

import math

import numpy as np
import pyblock.blocking
import pytest

from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.statistics import block_means, reblock


@pytest.mark.parametrize("steps", [1000, 4096, 30001])
@pytest.mark.parametrize("phi", [-0.5, 0.0, 0.6, 0.9])
def test_every_level_and_the_choice_are_pyblocks(ar1, phi, steps):
    series = ar1(phi, steps) - 76.4
    ours = reblock(series)
    theirs = pyblock.blocking.reblock(series)
    assert ours.errors == pytest.approx([float(level.std_err) for level in theirs], rel=1e-9)
    assert ours.mean == pytest.approx(float(theirs[0].mean), rel=1e-14)
    assert ours.plateau and [ours.level] == pyblock.blocking.find_optimal_block(steps, theirs)
    assert ours.blocks == theirs[ours.level].ndata


@pytest.mark.parametrize("phi", [0.0, 0.5, 0.9])
def test_the_error_of_an_ar1_series(ar1, phi):
    steps = 2**16
    time = (1 + phi) / (1 - phi)
    found = [reblock(series) for series in ar1(phi, 40, steps)]
    ratios = np.array([one.estimate.error for one in found]) / math.sqrt(time / steps)
    assert ratios.std() / math.sqrt(len(ratios)) < 0.012
    assert ratios.mean() == pytest.approx(1, abs=0.04)
    assert np.mean([one.autocorrelation_time for one in found]) == pytest.approx(time, rel=0.08)
    assert all(one.reliable for one in found)


def test_the_error_of_a_weighted_mean_is_the_scatter_of_many_runs(ar1):
    """With w = exp(a x + b y) and x a unit normal, the weighted mean of x is a."""
    x, y = ar1(0.6, 2, 1000, 4096)
    found = [reblock(*pair).estimate for pair in zip(x, np.exp(0.6 * x + 0.4 * y), strict=True)]
    values, errors = np.array([(one.value, one.error) for one in found]).T
    assert values.std() / math.sqrt(len(values)) < 0.002
    assert values.mean() == pytest.approx(0.6, abs=0.007)
    # The scatter of 1000 runs is itself known to 2.2 %.
    assert math.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.09)


def test_the_scale_of_the_weights_does_not_matter(ar1):
    series, logarithms = ar1(0.5, 2, 500)
    one, other = (reblock(series, scale * np.exp(logarithms)) for scale in (1, 1e-30))
    assert other.errors == pytest.approx(one.errors)


def test_a_drifting_series_has_no_plateau():
    found = reblock(np.linspace(0, 1, 512))
    assert not found.plateau and not found.reliable
    assert found.estimate.error >= found.errors.max()


def test_a_plateau_on_few_blocks_is_not_reliable():
    found = reblock(np.tile([1.0, 1.0, -1.0, -1.0], 4))
    assert found.plateau and found.blocks == 4 and not found.reliable


def test_an_exact_energy_has_no_error(rng):
    found = reblock(-0.5 + 1e-16 * rng.normal(size=100))
    assert found.estimate.error == 0 and found.reliable and found.autocorrelation_time == 1


def test_one_step_has_an_unknown_error():
    assert reblock([3.0]).estimate.error == math.inf


@pytest.mark.parametrize("series", [[], [[1.0, 2.0], [3.0, 4.0]]])
def test_only_a_series_is_accepted(series):
    with pytest.raises(ValueError, match="expected a series"):
        reblock(series)


def test_every_step_needs_its_weight():
    with pytest.raises(ValueError, match="expected 3 weights"):
        reblock([1.0, 2.0, 3.0], [1.0, 1.0])


def test_block_means_leave_out_a_partial_block():
    assert block_means(np.arange(14).reshape(7, 2), 3).tolist() == [[2, 3], [8, 9]]


def test_the_error_of_a_short_series_covers_the_truth_as_it_claims(ar1):
    """T_c = 19 and 2000 steps leave 7 or 15 blocks. The shares are known to 1 and 0.5 %."""
    sigmas = np.array(
        [abs(e.value) / e.error for e in (reblock(s).estimate for s in ar1(0.9, 2000, 2000))]
    )
    assert np.mean(sigmas < 1) == pytest.approx(0.683, abs=0.04)
    assert np.mean(sigmas < 2) == pytest.approx(0.954, abs=0.02)


def test_dmc_finds_a_slow_mode_that_hides_under_fast_noise(ar1, record_of):
    """The slow mode has 0.25 % of the variance, but half of the squared error."""
    series = ar1(0.0, 400, 20000) + 0.05 * ar1(0.995, 400, 20000)
    truth = np.sqrt((1 + 0.05**2 * 399) / 20000)
    usual = np.mean([reblock(one).estimate.error for one in series])
    dmc = np.mean(
        [average(record_of(one, timestep=0.01), 0).energy.estimate.error for one in series]
    )
    assert usual < 0.85 * truth and dmc == pytest.approx(truth, rel=0.08)
