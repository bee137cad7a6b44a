"""Planning the steps for a target error, on series with known variances."""

import numpy as np
import pytest

from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.runs.effort import Aim, next_goals
from pyqmc_mpi.statistics import extrapolate

LONGEST = 60_000


@pytest.fixture
def follow(ar1, record_of):
    """Follows the plans to their end, for series of mean x and T_c = 3. Gives steps and answer."""

    def run(target, timesteps=(None,), spreads=1.0, walkers=100):
        x, spreads, walkers = np.broadcast_arrays([t or 0 for t in timesteps], spreads, walkers)
        series = x[:, None] + spreads[:, None] * ar1(0.5, len(x), LONGEST)
        steps = None
        empty = record_of(np.zeros(1))
        goals = [Aim(target).pilot_steps(empty, empty)] * len(x)
        while goals != steps:
            steps = goals
            assert max(steps) <= LONGEST
            parts = zip(series, steps, walkers, timesteps, strict=True)
            records = [record_of(one[:n], size, t) for one, n, size, t in parts]
            goals = next_goals(records, Aim(target))
            assert all(goal >= n for goal, n in zip(goals, steps, strict=True))
        found = [average(record).energy.estimate for record in records]
        if len(found) == 1:
            return np.array(steps), found[0]
        abscissae = x if len(set(walkers)) == 1 else 1 / walkers
        fit = extrapolate(abscissae, [e.value for e in found], [e.error for e in found])
        return np.array(steps), fit.estimate

    return run


def test_one_series_reaches_the_target_without_waste_or_a_lucky_error_bar(follow):
    steps, answers = zip(*(follow(0.02) for _ in range(150)), strict=True)
    errors = np.array([answer.error for answer in answers])
    steps = np.ravel(steps)
    assert errors.max() <= 0.02
    assert 1 < steps.mean() / (3 / 0.02**2) < 1.6
    honesty = errors / np.sqrt(3 / steps)
    assert honesty.std() / np.sqrt(len(honesty)) < 0.012
    assert honesty.mean() == pytest.approx(1, abs=0.06)


def test_two_time_steps_share_the_effort_as_theory_says(follow):
    """The intercept is 2 y_small - y_large, so with spreads 2 and 1 the steps go as 4 to 1."""
    steps, answers = zip(*(follow(0.06, (2.0, 1.0), (1, 2)) for _ in range(20)), strict=True)
    large, small = np.mean(steps, axis=0)
    assert max(answer.error for answer in answers) <= 0.06
    assert small / large == pytest.approx(4, rel=0.2)
    assert 1 < (large + small) / (3 * (2 * 2 + 1) ** 2 / 0.06**2) < 1.6


def test_the_cost_of_a_population_counts(follow):
    """In 1/walkers the intercept is (4 y_400 - y_100) / 3, and n ~ |a| spread / sqrt(walkers)."""
    steps = [follow(0.015, (0.01, 0.01), (1, 0.5), (100, 400))[0] for _ in range(20)]
    small, large = np.mean(steps, axis=0)
    assert large / small == pytest.approx(1, rel=0.2)


def test_the_middle_time_step_gets_least_but_is_not_starved(follow):
    steps = np.median([follow(0.03, (0.04, 0.02, 0.01))[0] for _ in range(9)], axis=0)
    assert steps[2] > steps[0] > steps[1] > 0.1 * steps[2]


def test_a_middle_time_step_with_a_low_error_does_not_draw_the_effort(ar1, record_of):
    spreads = {0.08: 1.0, 0.04: 0.9, 0.02: 2.6}
    records = [record_of(spread * ar1(0.5, 8000), timestep=t) for t, spread in spreads.items()]
    _, middle, small = next_goals(records, Aim(0.035))
    assert small - 8000 > 2 * (middle - 8000)


def test_a_rough_error_bar_is_no_reason_to_stop(record_of):
    drifting = record_of(1e-6 * np.sin(np.arange(512) / 40))
    assert next_goals([drifting], Aim(1.0))[0] > 512


def test_one_plan_grows_a_series_only_so_far(ar1, record_of):
    assert 1000 < next_goals([record_of(ar1(0.5, 1000))], Aim(1e-6))[0] <= 10_000


def test_an_exact_wave_function_stops_at_once(record_of):
    records = [record_of(np.full(512, -0.5), timestep=t) for t in (0.02, 0.01)]
    assert next_goals(records, Aim(1e-9)) == [512, 512]
