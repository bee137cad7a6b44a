"""The energies of a stage's series, with the noise that they share with a control variate removed.

Without its weights, DMC samples Psi^2 exactly at every time step. So let U be the mean of E_L with
each walker's weight factors of the last 1/hartree undone. U has nearly all the noise of the mixed
energy E, and nearly none of its time-step error. The series of a stage then all measure one U, and
whatever a series differs from the others in U is noise that can be taken off its E.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.energy import Averages
from pyqmc_mpi.estimators.record import Record, abscissae
from pyqmc_mpi.estimators.window import pocket_error
from pyqmc_mpi.statistics import Blocking, Estimate, block_means
from pyqmc_mpi.statistics.extrapolation import p_value
from pyqmc_mpi.system import Floats

# In 1/hartree, times the time scale. The first gives U. The second shows what older factors add.
UNDONE_TIMES = np.array([1.0, 4.0])
_LEAST_WARMUP = 3.0  # likewise; until then the walkers have no past to undo
_LEAST_SPAN = 10.0
_MOST_LOG_VARIANCE = 1.0  # of the undone factors; beyond it a few walkers would dominate U
# Moves are rejected mostly in cores and at nodes, yet tau_eff weakens all factors. So the older
# ones lose this multiple of the rejected share of their part in the energy, which U then lacks.
LOSS_OF_OLDER_PART = Estimate(1.1, 0.5)
# Series whose U agree with a lower p-value keep their plain energies. Where they disagree by chance
# the plain fit is at its worst, so that must be very rare.
_DISAGREEMENT = 1e-6
# The error of a given number of steps goes as this power. Three noisy errors cannot tell it.
_POWER_OF_TIMESTEP = -0.4
_ERRORS = 1e-12, 1e3  # hartree


class Energies(NamedTuple):
    """One for each series, in hartree, with their covariance.

    A straight line through them is known to miss by about `bias`, which its error bar will hold.
    """

    values: Floats
    covariance: Floats
    bias: float = 0.0

    @property
    def estimates(self) -> list[Estimate]:
        errors = np.sqrt(np.diag(self.covariance))
        return list(map(Estimate, self.values.tolist(), errors.tolist()))

    @property
    def are_correlated(self) -> bool:
        return bool(np.triu(self.covariance, 1).any())


@dataclass(frozen=True, eq=False)
class Noise:
    """That of E and U in a stage's series.

    measured  (series, 2, 2): the covariance of E and U
    model     the same, made smooth in the time step, so that no weight follows a series' luck
    bias      (series,): how uncertain the time-step errors of U are; they err together
    """

    measured: Floats
    model: Floats
    bias: Floats

    @classmethod
    def of(cls, x: Floats, steps: Floats, parts: Floats, bias: Floats) -> "Noise":
        """`parts` is (3, series): the errors of E and of E - U, and their correlation.

        An error below the smooth one is taken for luck, since a short series may miss the tails.
        """
        errors = parts[:2]
        shape = x**_POWER_OF_TIMESTEP / np.sqrt(steps)
        smooth = np.outer(np.exp(np.log(errors / shape).mean(axis=1)), shape)
        correlation = float(parts[2].mean())
        measured = _covariances(np.maximum(errors, smooth), correlation)
        return cls(measured, _covariances(smooth, correlation), bias)

    @classmethod
    def plain(cls, x: Floats, steps: Floats, errors: Floats) -> "Noise":
        """With no control variate: a U that tells nothing of E."""
        errors = np.clip(errors, *_ERRORS)
        measured = np.multiply.outer(errors**2, np.eye(2))
        model = np.multiply.outer(_smoothed(x, steps, errors) ** 2, np.eye(2))
        return cls(measured, model, 0 * errors)

    @property
    def smoothed(self) -> "Noise":
        return replace(self, measured=self.model)

    def lengthened(self, factors: Floats) -> "Noise":
        """For series that are so many times as long."""
        by_series = factors[:, None, None]
        return Noise(self.measured / by_series, self.model / by_series, self.bias)

    def residual_form(self, covariances: Floats) -> Floats:
        """M, for which U M U is the chi-squared of one common U, give or take the `bias`."""
        inverse = np.linalg.inv(np.diag(covariances[:, 1, 1]) + np.outer(self.bias, self.bias))
        sums = inverse.sum(axis=0)
        return np.asarray(inverse - np.outer(sums, sums) / sums.sum())

    @cached_property
    def corrections(self) -> Floats:
        """(series, series): times the U, it gives the least-squares corrections to the E."""
        return np.asarray(-self.model[:, 0, 1, None] * self.residual_form(self.model))

    @cached_property
    def parts(self) -> Floats:
        """(series, series, series): each one's part in the covariance of the corrected energies."""
        weights = np.stack([np.eye(len(self.bias)), self.corrections], axis=2)
        return np.asarray(np.einsum("isa,sab,jsb->sij", weights, self.measured, weights))

    @property
    def covariance(self) -> Floats:
        """That of the corrected energies."""
        bias = self.corrections @ self.bias
        return np.asarray(self.parts.sum(axis=0) + np.outer(bias, bias))


class StageEnergies:
    """Of the series with these `averages`. They use the control variate wherever it is sound."""

    def __init__(self, averages: Sequence[Averages]) -> None:
        self._averages = averages
        self._x = np.array(abscissae([one.record for one in averages])[1])
        self._steps = np.array([len(one.rows) for one in averages], dtype=float)
        self._means = np.array([one.energy.mean for one in averages])
        self._errors = np.array([one.energy.estimate.error for one in averages])
        self._controls = np.zeros(len(averages))
        self.plain_noise = Noise.plain(self._x, self._steps, self._errors)
        self.noise = self.plain_noise
        if len(averages) > 1 and all(map(_has_usable_control, averages)):
            self._take_control()

    def energies(self, bias: float = 0.0) -> Energies:
        pockets = np.diag([pocket_error(one.record) ** 2 for one in self._averages])
        values = self._means + self.noise.corrections @ self._controls
        return Energies(values, self.noise.covariance + pockets, bias)

    def _take_control(self) -> None:
        differences = list(map(newer_part, self._averages))
        energies = [one.energy for one in self._averages]
        errors = np.array([_pooled_errors(energies), _pooled_errors(differences)])
        if errors.min() <= _ERRORS[0]:
            return
        correlations = list(map(_correlation, self._averages, differences))
        parts = np.array([*errors, correlations])
        losses, uncertainties = _losses(self._averages)
        noise = Noise.of(self._x, self._steps, parts, uncertainties)
        controls = self._means - [one.mean for one in differences] + losses
        controls -= controls.mean()
        chi_squared = controls @ noise.residual_form(noise.measured) @ controls
        if p_value(chi_squared, len(controls) - 1) > _DISAGREEMENT:
            self.noise = noise
            self._controls = controls


def expected_noise(records: list[Record], variances: Floats, decay: float) -> Noise:
    """For one step of each series, whose E has these `variances`.

    ln w diffuses: its variance grows by `decay`, which is 2 (E_VMC - E_DMC), in 1/hartree. That
    variance over the undone time is also the share of E's variance that E - U has.
    """
    x = np.array(abscissae(records)[1])
    errors = np.sqrt(variances)
    share = decay * UNDONE_TIMES[0] * records[0].time_scale
    if share > _MOST_LOG_VARIANCE or not all(one.series.has_undone_sums for one in records):
        return Noise.plain(x, np.ones(len(x)), errors)
    parts = np.array([errors, errors * math.sqrt(math.expm1(share)), 0 * x])
    return Noise.of(x, np.ones(len(x)), parts, 0 * x)


def _has_usable_control(averages: Averages) -> bool:
    record = averages.record
    if not record.series.has_undone_sums:
        return False
    step = (record.timestep or 0.0) / record.time_scale
    warmup = (record.warmup + averages.discarded) * step
    if warmup < _LEAST_WARMUP or len(averages.rows) * step < _LEAST_SPAN:
        return False
    gain = np.average(_difference(averages, 0), weights=averages.weights)
    return bool(2 * abs(gain) * UNDONE_TIMES[0] * record.time_scale < _MOST_LOG_VARIANCE)


def _pooled_errors(blockings: Sequence[Blocking]) -> Floats:
    """Widened by Student's factor for all their blocks, since the answer rests on them together."""
    freedom = sum(max(one.blocks, 4) - 1 for one in blockings)
    widening = math.sqrt(freedom / (freedom - 2))
    return np.array([widening * one.sharp_error for one in blockings])


def _difference(averages: Averages, time: int) -> Floats:
    """(steps,): values with the weighted mean and the noise of E - U, for one of UNDONE_TIMES."""
    weights = averages.per_step(column.UNDONE + 2 * time)
    sums = averages.per_step(column.UNDONE + 2 * time + 1)
    mean_weight = np.average(weights, weights=averages.weights)
    control = np.average(sums, weights=averages.weights) / mean_weight
    deviations = (sums - control * weights) / mean_weight
    return np.asarray(averages.per_step(column.ENERGY) - control - deviations)


def _correlation(averages: Averages, difference: Blocking) -> float:
    """That of the noise in E with the noise in E - U."""
    energies = averages.per_step(column.ENERGY) - averages.energy.mean
    differences = _difference(averages, 0) - difference.mean
    deviations = np.column_stack([energies, differences]) * averages.weights[:, None]
    length = min(difference.block_length, max(len(deviations) // 16, 1))
    first, second = block_means(deviations, length).T
    return float(first @ second / np.sqrt((first @ first) * (second @ second)))


def newer_part(averages: Averages) -> Blocking:
    """E - U: what the factors that U undoes add to the energy, in hartree."""
    return averages.of(_difference(averages, 0))


def older_part(averages: Averages) -> Estimate:
    """What the factors between the two UNDONE_TIMES add to the energy, in hartree."""
    return averages.of(_difference(averages, 1) - _difference(averages, 0)).estimate


def rejected_share(averages: Averages) -> float:
    """1 - tau_eff / tau."""
    return 1 - averages.effective_timestep / (averages.record.timestep or 1.0)


def _losses(averages: Sequence[Averages]) -> tuple[Floats, Floats]:
    """What each series' U lacks through its time step, and the uncertainty of that, in hartree."""
    parts = [older_part(one) for one in averages]
    weights = np.array([max(part.error, _ERRORS[0]) ** -2 for part in parts])
    older = np.average([part.value for part in parts], weights=weights)
    record = averages[0].record
    seen = np.ptp(UNDONE_TIMES) * record.time_scale
    seen_share = -math.expm1(-seen / (record.relaxation_time or seen))  # of all older factors
    shares = np.array(list(map(rejected_share, averages))) / seen_share
    loss = LOSS_OF_OLDER_PART
    error = math.hypot(loss.error * older, loss.value * weights.sum() ** -0.5)
    return loss.value * older * shares, error * shares


def _covariances(errors: Floats, correlation: float) -> Floats:
    """(series, 2, 2): those of E and U, from the `errors` (2, series) of E and of E - U."""
    of_energy, of_difference = errors
    mixed = correlation * of_energy * of_difference
    cross = of_energy**2 - mixed
    control = cross - mixed + of_difference**2
    return np.array([[of_energy**2, cross], [cross, control]]).transpose(2, 0, 1)


def _smoothed(x: Floats, steps: Floats, errors: Floats) -> Floats:
    """The `errors` of series of so many `steps`, if that of one step goes as a power of x."""
    if len(x) < 3:
        return errors
    logarithms = np.log(x)
    line = np.polyfit(logarithms, np.log(errors * np.sqrt(steps)), 1)
    return np.asarray(np.exp(np.polyval(line, logarithms)) / np.sqrt(steps))
