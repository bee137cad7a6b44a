"""Error bars of series that span few correlation times."""

import numpy as np
import pytest
from scipy.signal import lfilter

from pyqmc_mpi.estimators.observables.measured import Measured, combination
from pyqmc_mpi.statistics.spectrum import variance_of_mean

RUNS = 2000


def measured(random, steps, modes):
    """The means of many series of mean 0, each a sum of `modes` (correlation time, amplitude)."""
    series = 0
    for time, amplitude in modes:
        rho = np.exp(-1 / time)
        noise = random.standard_normal((200 + steps, RUNS))
        series += amplitude * lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)[200:]
    mean = series.mean(axis=0)
    return Measured(mean, *variance_of_mean(series - mean))


@pytest.mark.parametrize(
    ("steps", "modes"),
    [(256, [(0.1, 1)]), (20, [(1, 1)]), (140, [(5, 1)]), (140, [(7, 1), (1, 0.6)])],
)
def test_they_cover_the_mean_alone_and_in_an_extrapolation(steps, modes):
    random = np.random.default_rng(1)
    parts = [measured(random, steps, modes) for _ in range(3)]
    for found in parts[0], combination(parts, [-0.5, 0.5, 1.0]):
        sigmas = abs(found.value) / found.error
        assert 0.62 < np.mean(sigmas < 1) < 0.76 and np.mean(sigmas < 2) > 0.91


def test_a_constant_has_no_error():
    variance, freedom = variance_of_mean(np.zeros((32, 1)))
    assert combination([Measured(np.ones(1), variance, freedom)], [1.0]).error == 0
