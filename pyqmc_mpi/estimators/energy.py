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

_TRANSIENT = 5.0  # standard errors by which a start must stand out to be cut off
_DRIFT = 4.0  # standard errors by which the halves of a series may differ
_SLOW_TIME = 8.0  # 1/hartree
_FEWEST_LONG_BLOCKS = 8
_FEEDBACK_TIME = 4.0  # 1/hartree: four times the time over which population control acts
_RELAXATION_TIMES = 3.0
_CORRELATION_TIMES = 6.0
_WIDEST_FACTORS = 0.75  # the spread of ln Pi beyond which a few steps would carry the average


@dataclass(frozen=True, eq=False)
class Averages:
    """Weighted averages over the measured steps of one series.

    rows             the steps that count, after any `discarded` ones
    weights          each step's total weight, with population control undone over `window` steps
    window_is_short  whether noisy factors cut the window to under half of what it should be
    """

    record: Record
    rows: Floats
    discarded: int
    weights: Floats
    window: int
    window_is_short: bool

    def per_step(self, index: int) -> Floats:
        return np.asarray(self.rows[:, index] / self.rows[:, column.WEIGHT])

    def of(self, values: Floats) -> Blocking:
        """The mean of a value per step. In DMC, with the error of long blocks if that is larger.

        Valence electrons relax over several 1/hartree. Their share of the variance can be too small
        to show in the choice of the block length, and still be much of the error.
        """
        usual = reblock(values, self.weights)
        if self.record.timestep is None or not usual.reliable:
            return usual
        wanted = math.ceil(
            math.log2(_SLOW_TIME * self.record.relaxation_factor / self.record.timestep)
        )
        level = max(min(wanted, int(math.log2(usual.steps / _FEWEST_LONG_BLOCKS))), usual.level)
        return max(usual, replace(usual, level=level), key=lambda found: found.estimate.error)

    @cached_property
    def energy(self) -> Blocking:
        return self.of(self.per_step(column.ENERGY))

    @cached_property
    def variance(self) -> Estimate:
        """<E^2> - <E>^2, whose fluctuation is to first order that of <(E - mean)^2>."""
        energy = self.energy.estimate
        steps = self.per_step(column.ENERGY)
        spread = self.per_step(column.SQUARE) - energy.value * (2 * steps - energy.value)
        variance = self.of(spread).estimate
        bias = energy.error**2 if math.isfinite(energy.error) else 0.0
        return Estimate(max(variance.value + bias, 0.0), variance.error)

    @property
    def walker_sweeps(self) -> int:
        return int(self.rows[:, column.WALKERS].sum())

    @property
    def autocorrelation_time(self) -> float:
        """T_c = error^2 walker_sweeps / variance, in steps. Kinship among walkers counts too."""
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
        """What undoing population control has added to the energy."""
        energies = self.per_step(column.ENERGY)
        plain = self.rows[:, column.WEIGHT]
        before = np.average(energies, weights=plain)
        after = self.energy.mean
        change = (energies - after) * self.weights / self.weights.mean()
        change -= (energies - before) * plain / plain.mean()
        return Estimate(after - float(before), reblock(change).estimate.error)

    @property
    def drifts(self) -> bool:
        """Whether the halves of the series disagree, each with its own error."""
        if len(self.rows) < 32:
            return False
        first, second = (
            reblock(h).estimate for h in np.array_split(self.per_step(column.ENERGY), 2)
        )
        return (
            abs(first.value - second.value) > _DRIFT * math.hypot(first.error, second.error) + 1e-11
        )


def average(record: Record, discard: int | None = None) -> Averages:
    """`discard` measured steps are left out; by default, only what is left of the warm-up."""
    discard = _transient(record) if discard is None else discard
    rows = record.measured[discard:]
    plain = Averages(record, rows, discard, rows[:, column.WEIGHT], 0, False)
    return plain if record.branching in (None, "none") else _undo_control(plain)


def _transient(record: Record) -> int:
    """After a full warm-up, an excursion is a fluctuation like any other, and must not be cut."""
    if record.settled and not record.short_warmup:
        return 0
    energies = record.measured[:, column.ENERGY] / record.measured[:, column.WEIGHT]
    cut = min(best_cut(energies), len(energies) // 2)
    return min(2 * cut, len(energies) // 2) if departure(energies, cut) > _TRANSIENT else 0


def _undo_control(plain: Averages) -> Averages:
    """Multiply each step's weight by Pi, the inverse of the global factors of the last steps."""
    rows = plain.rows
    timestep = plain.record.timestep or 1.0
    factors = rows[:, column.CONTROL] + plain.effective_timestep * rows[:, column.ESTIMATE]
    running = np.cumsum(factors - factors.mean())
    slowest = max(_FEEDBACK_TIME, _RELAXATION_TIMES * (plain.record.relaxation_time or 0.0))
    memory = slowest / timestep + _CORRELATION_TIMES * plain.energy.autocorrelation_time
    # Over much of the series, the factors' mean would absorb what they are meant to undo.
    wanted = window = math.ceil(min(memory, len(rows) / 8))
    while True:
        logarithms = np.concatenate([np.zeros(window), running[:-window]]) - running
        if window == 1 or logarithms.std() <= _WIDEST_FACTORS:
            break
        window = window * 3 // 4
    weights = rows[:, column.WEIGHT] * np.exp(logarithms - logarithms.max())
    return Averages(plain.record, rows, plain.discarded, weights, window, window < wanted / 2)
