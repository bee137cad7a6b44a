"""Finding the transient at the start of a series."""

import numpy as np
import pytest

from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.statistics.equilibration import best_cut, departure


@pytest.mark.parametrize("length", [200, 1000])
def test_the_cut_falls_where_a_step_ends(ar1, length):
    series = ar1(0.5, 30, 6400) + 3 * (np.arange(6400) < length)
    cuts = [best_cut(one) for one in series]
    assert min(cuts) >= length and np.median(cuts) <= length + 200


def test_a_series_that_still_drifts_is_cut_past_its_middle(ar1):
    assert best_cut(ar1(0.5, 2000) + np.linspace(20, 0, 2000)) > 1000


def test_the_departure_of_a_steady_series_is_a_unit_normal(ar1):
    """The mean square of 600 unit normals is known to 6 %, and estimated errors add a few."""
    found = np.array([departure(series, 1000) for series in ar1(0.5, 600, 8000)])
    assert np.mean(found**2) == pytest.approx(1, abs=0.25)


def test_steady_series_are_left_whole(ar1, record_of):
    found = [average(record_of(series)) for series in ar1(0.7, 200, 4000)]
    assert sum(one.discarded > 0 or one.drifts for one in found) <= 2


def test_a_transient_is_cut_and_leaves_no_bias(ar1, record_of):
    """Left in, it would add 0.25 to the mean."""
    series = ar1(0.5, 100, 4000) + 10 * np.exp(-np.arange(4000) / 100)
    means = np.array([average(record_of(one)).energy.mean for one in series])
    assert means.std() / np.sqrt(len(means)) < 0.004
    assert means.mean() == pytest.approx(0, abs=0.014)


def test_halves_that_disagree_are_flagged(ar1, record_of):
    assert average(record_of(ar1(0.5, 4000) + 0.6 * (np.arange(4000) < 2000)), 0).drifts


def test_an_excursion_after_a_full_warm_up_is_kept(ar1, record_of):
    record = record_of(ar1(0.5, 4000) + 10 * np.exp(-np.arange(4000) / 100))
    record.short_warmup = False
    assert average(record).discarded == 0


@pytest.mark.parametrize(
    ("steps", "local_energy", "trapped"),
    [
        (slice(2500, None), -5.0, True),
        (slice(3200, 3500), -5.0, False),
        (slice(0, 1500), 5.0, False),
    ],
)
def test_only_walkers_that_stay_low_count_as_trapped(ar1, record_of, steps, local_energy, trapped):
    """During `steps`, one walker in a hundred has that `local_energy`, and the rest one near 0."""
    share = np.zeros(4000)
    share[steps] = 0.01
    record = record_of(0.01 * ar1(0.5, 4000) + share * local_energy, timestep=0.05)
    record.series.rows[1:, column.SQUARE] = record.walkers * (0.01 + share * local_energy**2)
    assert average(record, 0).has_trapped_walkers == trapped
