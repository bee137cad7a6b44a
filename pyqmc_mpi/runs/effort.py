"""How long each series of a stage must run for its answer to reach a target error."""

import math
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.estimators.energy import Averages, average
from pyqmc_mpi.estimators.forces import extrapolated, series_forces
from pyqmc_mpi.estimators.lasting import lasting_errors
from pyqmc_mpi.estimators.record import Record, abscissae
from pyqmc_mpi.estimators.series import ENERGY
from pyqmc_mpi.estimators.window import pocket_error
from pyqmc_mpi.statistics import extrapolate, reblock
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


def pilot_steps(record: Record, relaxation_factor: float = 1.0) -> int:
    """The fewest measured steps of a series that has a target error.

    The first goal is set before `relaxation_factor` has been measured, and so uses the default.
    """
    return max(
        _PILOT_SWEEPS, math.ceil(_PILOT_TIME * relaxation_factor / (record.timestep or math.inf))
    )


class _Precision(NamedTuple):
    """The sampling `errors` of a stage's series, and the `error` that a fit of that `order` gives.

    The answer also has a `lasting` error, which more steps do not lower.
    """

    errors: Floats
    error: float
    order: int
    lasting: float


def next_goals(
    records: list[Record], target: float, of_forces: bool = False, bias: float = 0.0
) -> list[int]:
    """The measured steps that each series should reach next; the present ones, if it is done.

    The `target` is for the energy, or else for each component of the forces. The energy's error
    bar will hold a `bias` too.
    """
    averages = [average(record) for record in records]
    x = abscissae(records)[1]
    precision = _force_precision(x, averages) if of_forces else _energy_precision(x, averages, bias)
    errors, error, order, lasting = precision
    target = _left_for_sampling(target, lasting)
    steps = np.array([len(record.measured) for record in records], dtype=float)
    blockings = [reblock(one.per_step(ENERGY), one.weights) for one in averages]
    well_known = [e.reliable and e.blocks >= _FEWEST_BLOCKS for e in blockings]
    # An error far below the target need not be known well.
    negligible = np.array([one.energy.reliable for one in averages]) & (errors < target / 10)
    wanted = np.where(well_known | negligible, steps, 1.5 * steps)
    relaxation_steps = [
        pilot_steps(r, r.relaxation_factor) if r.relaxation_factor > 1 else 0 for r in records
    ]
    wanted = np.maximum(wanted, relaxation_steps)
    if error > target:
        costs = np.array([record.walkers for record in records])
        unit_variances = np.maximum(errors, 1e-12) ** 2 * steps
        optimal = _allocate(np.array(x), order, unit_variances, costs, _TARGET_FRACTION * target)
        wanted = np.maximum(wanted, np.minimum(optimal, _MAX_GROWTH * steps))
    return [math.ceil(goal) for goal in wanted]


def _left_for_sampling(target: float, lasting: float) -> float:
    """Where the `lasting` error takes most of the target, sampling stops at half of that."""
    return max(math.sqrt(max(target**2 - lasting**2, 0.0)), min(lasting / 2, target))


def _energy_precision(x: list[float], averages: list[Averages], bias: float) -> _Precision:
    records = [one.record for one in averages]
    errors = np.array([min(one.energy.estimate.error, 1e3) for one in averages])
    pockets = np.array([pocket_error(record) for record in records])
    shared = bias, *lasting_errors(records).values()
    if len(x) == 1:
        return _Precision(errors, float(errors[0]), 0, math.hypot(*pockets, *shared))
    fit = extrapolate(x, [one.energy.mean for one in averages], np.hypot(errors, pockets))
    error = float(np.linalg.norm(fit.influence * errors))
    return _Precision(errors, error, fit.order, math.hypot(*fit.influence * pockets, *shared))


def _force_precision(x: list[float], averages: list[Averages]) -> _Precision:
    """That of the component whose sampling error is largest in the end."""
    parts = [series_forces(one)[-1] for one in averages]
    answer = extrapolated(x, parts)
    worst = answer.sampling_error.argmax()
    errors = np.nan_to_num([part.sampling_error.flat[worst] for part in parts], nan=1e3)
    error = float(np.nan_to_num(answer.sampling_error.max(), nan=np.inf))
    return _Precision(errors, error, min(len(x) - 1, 1), math.sqrt(np.max(answer.noise)))


def expected_steps(
    records: list[Record], variance: float, correlations: list[float], target: float
) -> list[float]:
    """An estimate of the final goals of `next_goals`, from the variance and each T_c in steps."""
    costs = np.array([record.walkers for record in records])
    times = np.array(correlations)
    x = np.array(abscissae(records)[1])
    order = min(len(records) - 1, 1)
    best = _allocate(
        x, order, max(variance, 1e-12) * times / costs, costs, _TARGET_FRACTION * target
    )
    least = np.maximum(
        _CORRELATION_TIMES * times, [pilot_steps(r, r.relaxation_factor) for r in records]
    )
    return list(np.maximum(best, least).tolist())


def _allocate(x: Floats, order: int, unit_variances: Floats, costs: Floats, error: float) -> Floats:
    """The cheapest steps n_i that give the fit's intercept `error`, if variance_i = unit_i / n_i.

    For an intercept sum a_i y_i, that is n_i ~ |a_i| sqrt(unit_i / cost_i); the a_i depend on n.
    """
    design = np.vander(x / (x.max() or 1.0), order + 1, increasing=True)
    smooth = _power_law(x, unit_variances)
    steps = 1 / costs
    for _ in range(20):
        roots = np.sqrt(steps / smooth)
        influence = np.linalg.pinv(design * roots[:, None])[0] * roots
        effort = abs(influence) * np.sqrt(smooth * costs)
        steps = np.maximum(effort, _MIN_EFFORT_FRACTION * effort.max()) / costs
    variance = np.sum(np.linalg.pinv(design * np.sqrt(steps / unit_variances)[:, None])[0] ** 2)
    return np.asarray(steps * variance / error**2)


def _power_law(x: Floats, values: Floats) -> Floats:
    """The best power of x through the values.

    Without this smoothing, a middle point whose pilot error came out low would draw all the effort.
    """
    if len(x) < 3:
        return values
    logarithms = np.log(x)
    return np.asarray(np.exp(np.polyval(np.polyfit(logarithms, np.log(values), 1), logarithms)))
