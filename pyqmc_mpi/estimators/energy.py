"""The energy of a series, and all else that follows from its stored sums."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.statistics import Blocking, Estimate, reblock
from pyqmc_mpi.statistics.equilibration import best_cut, departure
from pyqmc_mpi.system import Floats

_TRANSIENT_SIGMAS = 5.0  # initial steps whose mean is this far from the rest are discarded
_DRIFT_SIGMAS = 4.0  # standard errors by which the halves of a series may differ
_TRAPPED_SPREAD = 4.0  # the growth in the typical (E_L - E)^2 that shows trapped walkers
_NEGLIGIBLE_SPREAD = 1e-4  # hartree^2
LONG_BLOCK_TIME = 8.0  # 1/hartree
_FEWEST_LONG_BLOCKS = 8
_FEEDBACK_TIME = 4.0  # 1/hartree: four times the time over which population control acts
RELAXATION_TIMES = 3.0  # after which a disturbance counts as forgotten
_CORRELATION_TIMES = 6.0
_MAX_LOG_FACTOR_SPREAD = 0.75  # if ln Pi spreads more, a few steps dominate the average


@dataclass(frozen=True, eq=False)
class Averages:
    """Weighted averages over the measured steps of one series.

    rows             the steps that count, after any `discarded` ones
    weights          each step's total weight, with population control undone over `window` steps
    window_is_short  whether the window had to be more than halved, to limit the weights' noise
    """

    record: Record
    rows: Floats
    discarded: int
    weights: Floats
    window: int
    window_is_short: bool

    def per_step(self, index: int) -> Floats:
        """(steps,): the weighted mean over the walkers of the column `index`."""
        return np.asarray(self.rows[:, index] / self.rows[:, column.WEIGHT])

    def _spread_about(self, centre: float) -> Floats:
        """(steps,): the weighted mean over the walkers of (E_L - centre)^2, in hartree^2."""
        return self.per_step(column.SQUARE) - centre * (2 * self.per_step(column.ENERGY) - centre)

    def of(self, values: Floats) -> Blocking:
        """The mean of a value per step. In DMC, with the error of long blocks if that is larger.

        Valence electrons relax over several 1/hartree. Their share of the variance can be too small
        to show in the choice of the block length, and still be much of the error.
        """
        automatic = reblock(values, self.weights)
        if self.record.timestep is None or not automatic.reliable:
            return automatic
        long_level = math.ceil(
            math.log2(LONG_BLOCK_TIME * self.record.relaxation_factor / self.record.timestep)
        )
        highest_level = int(math.log2(automatic.steps / _FEWEST_LONG_BLOCKS))
        level = max(min(long_level, highest_level), automatic.level)
        return max(
            automatic, replace(automatic, level=level), key=lambda found: found.estimate.error
        )

    @cached_property
    def energy(self) -> Blocking:
        return self.of(self.per_step(column.ENERGY))

    @cached_property
    def variance(self) -> Estimate:
        """<E^2> - <E>^2, whose fluctuation is to first order that of <(E - mean)^2>."""
        energy = self.energy.estimate
        variance = self.of(self._spread_about(energy.value)).estimate
        bias = energy.error**2 if math.isfinite(energy.error) else 0.0
        return Estimate(max(variance.value + bias, 0.0), variance.error)

    @property
    def walker_sweeps(self) -> int:
        return int(self.rows[:, column.WALKERS].sum())

    @property
    def autocorrelation_time(self) -> float:
        """T_c = error^2 walker_sweeps / variance, in steps.

        It includes the correlation between walkers that have a common ancestor.
        """
        error = self.energy.sharp_error
        variance = self.variance.value
        return error**2 * self.walker_sweeps / variance if error > 0 and variance > 0 else 1.0

    @cached_property
    def effective_timestep(self) -> float:
        return (self.record.timestep or 0.0) * self.of(self.per_step(column.DIFFUSION)).mean

    @property
    def growth_energy(self) -> Estimate:
        """E_est - ln <W_after / W_before> / tau_eff, without population control's factor."""
        rows = self.rows
        time = self.effective_timestep
        if time == 0:
            return Estimate(math.nan, math.inf)
        reference = float(rows[:, column.ESTIMATE].mean())
        shift = time * (reference - rows[:, column.ESTIMATE]) - rows[:, column.CONTROL]
        growth = rows[:, column.WEIGHT] / rows[:, column.WEIGHT_BEFORE] * np.exp(shift)
        mean = replace(self, weights=self.weights / growth).of(growth).estimate
        return Estimate(reference - math.log(mean.value) / time, mean.error / (mean.value * time))

    @property
    def control_correction(self) -> Estimate:
        """The correction for population-control bias that `energy` includes, in hartree."""
        energies = self.per_step(column.ENERGY)
        raw_weights = self.rows[:, column.WEIGHT]
        before = np.average(energies, weights=raw_weights)
        after = self.energy.mean
        change = (energies - after) * self.weights / self.weights.mean()
        change -= (energies - before) * raw_weights / raw_weights.mean()
        return Estimate(after - float(before), reblock(change).estimate.error)

    @property
    def drifts(self) -> bool:
        """Whether the halves of the series disagree, each with its own error."""
        if len(self.rows) < 32:
            return False
        halves = np.array_split(self.per_step(column.ENERGY), 2)
        first, second = (reblock(half).estimate for half in halves)
        error = math.hypot(first.error, second.error)
        return abs(first.value - second.value) > _DRIFT_SIGMAS * error + 1e-11

    @property
    def has_trapped_walkers(self) -> bool:
        """Whether DMC ends lower than it began, and with a far wider spread of local energies.

        Walkers that stick where E_L is very low multiply until they outweigh the rest. The medians
        over the first and last quarter of the steps pass over excursions that end.
        """
        quarter = len(self.rows) // 4
        if self.record.timestep is None or quarter < 32:
            return False
        energies = self.per_step(column.ENERGY)
        start = float(np.median(energies[:quarter]))
        spreads = self._spread_about(start)
        limit = _TRAPPED_SPREAD * np.median(spreads[:quarter]) + _NEGLIGIBLE_SPREAD
        has_fallen = np.median(energies[-quarter:]) < start
        return bool(has_fallen and np.median(spreads[-quarter:]) > limit)


def average(record: Record, discard: int | None = None) -> Averages:
    """The averages of a series without its first `discard` measured steps.

    By default, steps are discarded only if they show that equilibration was incomplete.
    """
    discard = _transient_steps(record) if discard is None else discard
    rows = record.measured[discard:]
    uncorrected = Averages(record, rows, discard, rows[:, column.WEIGHT], 0, False)
    return (
        uncorrected if record.branching in (None, "none") else _undo_population_control(uncorrected)
    )


def _transient_steps(record: Record) -> int:
    """The number of measured steps that still belong to the equilibration.

    After a full warm-up it is 0: an early excursion is then an ordinary fluctuation.
    """
    if record.settled and not record.short_warmup:
        return 0
    energies = record.measured[:, column.ENERGY] / record.measured[:, column.WEIGHT]
    cut = min(best_cut(energies), len(energies) // 2)
    return min(2 * cut, len(energies) // 2) if departure(energies, cut) > _TRANSIENT_SIGMAS else 0


def control_memory(record: Record) -> float:
    """The time for which the walkers remember what population control did, in 1/hartree."""
    relaxation = RELAXATION_TIMES * (record.relaxation_time or 0.0)
    return max(_FEEDBACK_TIME * record.time_scale, relaxation)


def _undo_population_control(uncorrected: Averages) -> Averages:
    """Correct the population-control bias, by multiplying each step's weight by Pi.

    Pi is the inverse of the product of the factors that population control applied to all weights
    in the last `window` steps.
    """
    rows = uncorrected.rows
    timestep = uncorrected.record.timestep or 1.0
    log_factors = (
        rows[:, column.CONTROL] + uncorrected.effective_timestep * rows[:, column.ESTIMATE]
    )
    cumulative = np.cumsum(log_factors - log_factors.mean())
    slowest = control_memory(uncorrected.record)
    memory_steps = slowest / timestep + _CORRELATION_TIMES * uncorrected.energy.autocorrelation_time
    # The window must be short beside the series, or subtracting the mean cancels the correction.
    full_window = math.ceil(min(memory_steps, len(rows) / 8))
    window = full_window
    while True:
        log_pi = np.concatenate([np.zeros(window), cumulative[:-window]]) - cumulative
        if window == 1 or log_pi.std() <= _MAX_LOG_FACTOR_SPREAD:
            break
        window = window * 3 // 4
    weights = rows[:, column.WEIGHT] * np.exp(log_pi - log_pi.max())
    return Averages(
        uncorrected.record, rows, uncorrected.discarded, weights, window, window < full_window / 2
    )
