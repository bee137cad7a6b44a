"""The control variate keeps the zero-step energy, and takes most of its noise."""

import numpy as np
import pytest
from scipy.stats import poisson

from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.control_variate import UNDONE_TIMES, StageEnergies
from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.runs.effort import Aim, next_goals
from pyqmc_mpi.statistics.extrapolation import extrapolate_correlated
from support.cases import HELIUM_ENERGY, assert_near, one_slater_function, pade, run
from support.harness import records

HELIUM = one_slater_function("He", 2.0, pade(0.15))
TIMESTEPS = [0.08, 0.04, 0.02]
WALKERS = 100


def test_a_walker_undoes_its_factors_by_their_effective_age(tmp_path):
    stage = {"walkers": 1, "timestep": [0.1, 0.05], "warmup": 0, "steps": 60}
    run(HELIUM, {"dmc": stage | {"branch_interval": 100}}, folder=tmp_path)
    rows = records(tmp_path)[0]["series"][1:]
    weights = rows[:, column.WEIGHT]
    growth = np.log(weights / rows[:, column.WEIGHT_BEFORE]) - rows[:, column.CONTROL]
    lengths = 0.1 * rows[:, column.DIFFUSION] / weights
    ages = np.cumsum(lengths[::-1])[::-1]  # of the start of each step, at the end of the last
    for k, time in enumerate(UNDONE_TIMES):
        shares = (poisson.cdf(3, 4 * ages / time) + poisson.cdf(3, 4 * (ages - lengths) / time)) / 2
        undone = np.exp(-shares @ growth)
        assert abs(np.log(undone)) > 1e-3
        expected = undone * rows[-1, [column.WEIGHT, column.ENERGY]]
        assert rows[-1, column.UNDONE + 2 * k :][:2] == pytest.approx(expected, rel=1e-9)


def test_helium_reaches_its_energy_with_far_less_noise_in_its_time_step_error():
    """The plain Green function has a large one, which the control variate must leave in."""
    stage = {"timestep": [0.04, 0.02, 0.01, 0.005], "steps": 10_000, "green_function": "plain"}
    results = run(HELIUM, {"dmc": stage})
    plain = results["stages"][-1]["energy"]
    longest, *_, shortest = results["extrapolations"][0]["energies"]
    assert_near(results["energy"], HELIUM_ENERGY, 5e-4)
    assert shortest["error"] < 0.6 * plain["error"]
    assert 6e-4 < longest["value"] - results["energy"]["value"] < 2e-3


@pytest.fixture
def stage_of(ar1):
    """Series with E = tau / 10 and U = 0.02 + `offsets`. E - U has a fifth of the noise of U."""

    def build(steps=(2000,) * 3, offsets=(0, 0, 0), older=0.0, warmup=200):
        built = []
        for timestep, length, offset in zip(TIMESTEPS, steps, offsets, strict=True):
            shared, own, other = 0.02 * ar1(np.exp(-timestep / 0.1), 3, warmup + 1 + length)
            control = 0.02 + offset + shared
            rows = np.zeros((len(shared), column.Series.with_undone_sums().width))
            rows[:, [column.WEIGHT, column.WALKERS, column.UNDONE, column.UNDONE + 2]] = 1
            rows[:, column.DIFFUSION] = 1 - timestep
            rows[:, column.ENERGY] = timestep / 10 + shared + own / 5
            rows[:, column.UNDONE + 1] = control
            rows[:, column.UNDONE + 3] = control + older + other / 5
            series = column.Series(WALKERS * rows)
            built.append(Record(WALKERS, timestep, series=series, warmup=warmup, warm=True))
        return built

    return build


def energies_of(stage):
    return StageEnergies([average(record) for record in stage]).energies()


def answer_of(stage):
    return extrapolate_correlated(TIMESTEPS, *energies_of(stage)).estimate


def test_the_error_bar_is_honest_and_smaller(stage_of):
    answers = [answer_of(stage_of()) for _ in range(150)]
    values, errors = np.array([[answer.value, answer.error] for answer in answers]).T
    plain = np.median([answer_of(stage_of(warmup=0)).error for _ in range(20)])
    assert 0.7 < np.sqrt(np.mean((values / errors) ** 2)) < 1.15
    assert np.median(errors) < 0.5 * plain


@pytest.mark.parametrize(("multiple", "most_sigmas"), [(1.1, 0.6), (0.6, 1.3), (1.6, 1.3)])
def test_what_the_older_factors_lose_is_made_good_or_in_the_error_bar(
    stage_of, multiple, most_sigmas
):
    """Of all they add, 0.02 hartree are seen, and a share tau of the moves is rejected."""
    lost = multiple * 0.02 / (1 - np.exp(-1)) * np.array(TIMESTEPS)
    answers = [answer_of(stage_of((8000,) * 3, lost, older=0.02)) for _ in range(25)]
    assert abs(np.mean([answer.value / answer.error for answer in answers])) < most_sigmas


@pytest.mark.parametrize(
    "keys", [{"offsets": (0.01, 0, 0)}, {"warmup": 20}, {"steps": (2000, 2000, 400)}], ids=str
)
def test_series_keep_their_plain_energies_where_the_control_is_in_doubt(stage_of, keys):
    stage = stage_of(**keys)
    energies = energies_of(stage)
    assert not energies.are_correlated
    assert energies.values.tolist() == [average(record).energy.mean for record in stage]
    assert energies_of(stage_of()).are_correlated


def test_the_effort_goes_to_the_longest_step_unless_observables_need_the_shortest(stage_of):
    stage = stage_of((4000, 4000, 4000))
    target = 0.8 * answer_of(stage).error
    longest, _, shortest = next_goals(stage, Aim(target))
    assert longest > 1.3 * shortest
    longest, _, shortest = next_goals(stage, Aim(target, has_observables=True))
    assert shortest > 1.3 * longest


def test_a_curvature_that_the_error_bar_holds_does_not_reject_the_line():
    x = np.array(TIMESTEPS)
    orders = [extrapolate_correlated(x, x**2, 1e-8 * np.eye(3), b).order for b in (0, 2e-4, 16e-4)]
    assert orders == [2, 2, 1]
