"""How long each series of a stage must run for its answer to reach a target error."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.estimators.control_variate import Noise, StageEnergies, expected_noise
from pyqmc_mpi.estimators.energy import Averages, average
from pyqmc_mpi.estimators.forces import extrapolated, series_forces
from pyqmc_mpi.estimators.lasting import lasting_errors
from pyqmc_mpi.estimators.record import Record, abscissae
from pyqmc_mpi.estimators.series import ENERGY
from pyqmc_mpi.estimators.window import pocket_error
from pyqmc_mpi.runs.timesteps import LARGEST_BIAS_SHARE
from pyqmc_mpi.statistics import reblock
from pyqmc_mpi.statistics.extrapolation import extrapolate_correlated, fit_polynomial
from pyqmc_mpi.system import Floats

# Stopping as soon as the error bar dips under the target would bias the error bar low. So no series
# stops before its error is well known, and each plan aims at this fraction of the target.
_TARGET_FRACTION = 0.9
_FEWEST_BLOCKS = 16
_CORRELATION_TIMES = 150  # the average length of a series that has _FEWEST_BLOCKS blocks
_MAX_GROWTH = 4.0  # of a series' length in one plan, since early error bars are rough
_MIN_EFFORT_FRACTION = 0.15  # of the largest effort, so that middle points can still show curvature
_PILOT_SWEEPS = 512
_PILOT_TIME = 100.0  # 1/hartree: long enough for blocks that outlast the valence electrons
_BRIEF_PILOT_TIME = 32.0  # for a series that adds little but E - U, which soon forgets
_PLANNING_ROUNDS = 30


@dataclass(frozen=True)
class Aim:
    """A `target` error for the energy, or else for each component of the forces.

    The energy's error bar will hold a `bias` too. Observables have no control variate, so a stage
    that `has_observables` runs as long as if the energy had none either.
    """

    target: float
    of_forces: bool = False
    has_observables: bool = False
    bias: float = 0.0

    def pilot_steps(self, record: Record, first: Record, relaxation_factor: float = 1.0) -> int:
        """The fewest measured steps of a series, in the stage that begins with `first`.

        The first goal is set before `relaxation_factor` has been measured, and so uses the default.
        """
        timestep = record.timestep or math.inf
        follows_longer = first.series.has_undone_sums and timestep < (first.timestep or 0.0)
        time = _BRIEF_PILOT_TIME if follows_longer and not self.has_observables else _PILOT_TIME
        return max(_PILOT_SWEEPS, math.ceil(time * relaxation_factor / timestep))


class _Precision(NamedTuple):
    """The `noise` of a stage's series, and the sampling `error` that a fit of that `order` gives.

    The answer also has a `lasting` error, which more steps do not lower.
    """

    noise: Noise
    error: float
    order: int
    lasting: float


def next_goals(records: list[Record], aim: Aim) -> list[int]:
    """The measured steps that each series should reach next; the present ones, if it is done."""
    averages = [average(record) for record in records]
    x = np.array(abscissae(records)[1])
    find_precision = _force_precision if aim.of_forces else _energy_precision
    noise, error, order, lasting = find_precision(x, averages, aim)
    target = _left_for_sampling(aim.target, lasting)
    steps = np.array([len(record.measured) for record in records], dtype=float)
    blockings = [reblock(one.per_step(ENERGY), one.weights) for one in averages]
    well_known = [e.reliable and e.blocks >= _FEWEST_BLOCKS for e in blockings]
    # An error far below the target need not be known well.
    is_small = np.sqrt(noise.measured[:, 0, 0]) < target / 10
    negligible = np.array([one.energy.reliable for one in averages]) & is_small
    wanted = np.where(well_known | negligible, steps, 1.5 * steps)
    relaxation_steps = [
        aim.pilot_steps(r, records[0], r.relaxation_factor) if r.relaxation_factor > 1 else 0
        for r in records
    ]
    wanted = np.maximum(wanted, relaxation_steps)
    if error > target:
        optimal = _allocate(records, order, noise.lengthened(1 / steps), wanted, target)
        wanted = np.maximum(wanted, np.minimum(optimal, _MAX_GROWTH * steps))
    return [math.ceil(goal) for goal in wanted]


def _left_for_sampling(target: float, lasting: float) -> float:
    """Where the `lasting` error takes most of the target, sampling stops at half of that."""
    return max(math.sqrt(max(target**2 - lasting**2, 0.0)), min(lasting / 2, target))


def _energy_precision(x: Floats, averages: list[Averages], aim: Aim) -> _Precision:
    records = [one.record for one in averages]
    stage = StageEnergies(averages)
    noise = stage.plain_noise if aim.has_observables else stage.noise
    order = extrapolate_correlated(x, *stage.energies(aim.bias)).order if len(x) > 1 else 0
    pockets = np.array([pocket_error(record) for record in records])
    influence = _influence(x, order, noise.covariance + np.diag(pockets**2))
    error = math.sqrt(influence @ noise.covariance @ influence)
    # A larger bias is allowed only where it cancels in a difference.
    bias = min(aim.bias, LARGEST_BIAS_SHARE * aim.target)
    lasting = math.hypot(*influence * pockets, bias, *lasting_errors(records).values())
    return _Precision(noise, error, order, lasting)


def _force_precision(x: Floats, averages: list[Averages], aim: Aim) -> _Precision:
    """That of the component whose sampling error is largest in the end."""
    parts = [series_forces(one)[-1] for one in averages]
    answer = extrapolated(x.tolist(), parts)
    worst = answer.sampling_error.argmax()
    errors = np.nan_to_num([part.sampling_error.flat[worst] for part in parts], nan=1e3)
    noise = Noise.plain(x, np.array([len(one.rows) for one in averages]), errors)
    error = float(np.nan_to_num(answer.sampling_error.max(), nan=np.inf))
    return _Precision(noise, error, min(len(x) - 1, 1), math.sqrt(np.max(answer.noise)))


def expected_steps(
    records: list[Record], variance: float, correlations: list[float], aim: Aim
) -> list[float]:
    """An estimate of the final goals of `next_goals`, from the variance and each T_c in steps."""
    times = np.array(correlations)
    variances = max(variance, 1e-12) * times / [record.walkers for record in records]
    decay = variance * (times[-1] - 1) * (records[-1].timestep or 0.0)
    noise = expected_noise(records, variances, math.inf if aim.has_observables else decay)
    pilots = [aim.pilot_steps(r, records[0], r.relaxation_factor) for r in records]
    least = np.maximum(_CORRELATION_TIMES * times, pilots)
    return list(_allocate(records, min(len(records) - 1, 1), noise, least, aim.target).tolist())


def _allocate(
    records: list[Record], order: int, one_step: Noise, least: Floats, target: float
) -> Floats:
    """The cheapest steps n_i, from `least` up, that bring the fit's intercept within the `target`.

    If its variance is sum q_i / n_i, then n_i ~ sqrt(q_i / cost_i). The q_i depend on the n_i.
    They come from the smoothed noise, or a point with a lucky pilot would draw all the effort.
    """
    x = np.array(abscissae(records)[1])
    costs = np.array([record.walkers for record in records])
    steps = least
    sweeps = float(max(least * costs))  # of the series that needs the most
    for _ in range(_PLANNING_ROUNDS):
        smooth = one_step.smoothed.lengthened(steps)
        influence = _influence(x, order, smooth.covariance)
        effort = np.sqrt(smooth.parts @ influence @ influence * steps * costs)
        shares = np.maximum(effort / effort.max(), _MIN_EFFORT_FRACTION) / costs
        covariance = one_step.lengthened(np.maximum(least, sweeps * shares)).covariance
        error = fit_polynomial(x, 0 * x, covariance, order).estimate.error
        sweeps *= (error / (_TARGET_FRACTION * target)) ** 2
        steps = np.maximum(least, sweeps * shares)
    return steps


def _influence(x: Floats, order: int, covariance: Floats) -> Floats:
    """The weight of each point in the intercept."""
    return fit_polynomial(x, 0 * x, covariance, order).influence
