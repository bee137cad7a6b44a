"""The results of one VMC or DMC series."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.energy import Averages
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.estimators.window import pocket_error
from pyqmc_mpi.results.entries import Measurement
from pyqmc_mpi.results.observable_entries import Entries
from pyqmc_mpi.results.report import Row
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import System

_MAX_WEIGHT_RATIO = 3.0  # the factor by which the total weight may stray from its target
_SHORTEST_SPAN = 30.0  # of DMC, in 1/hartree, unless it relaxes slowly


def series_label(record: Record) -> str:
    if record.timestep is None:
        return "VMC"
    return f"DMC, step {record.timestep:g}, {record.walkers} walkers"


class SeriesEntry(Measurement):
    def __init__(self, averages: Averages, system: System) -> None:
        record = averages.record
        error = math.hypot(averages.energy.estimate.error, pocket_error(record))
        super().__init__(
            label=series_label(record),
            kind=record.kind,
            energy=Estimate(averages.energy.mean, error),
            variance=averages.variance,
            autocorrelation_time=averages.autocorrelation_time,
            walker_sweeps=int(record.measured[:, column.WALKERS].sum()),
            core_seconds=record.core_seconds,
            warnings=list(_warnings(averages)),
        )
        self.averages = averages
        self.record = record
        self.system = system
        self.observables: Entries | None = None

    def mean_of(self, index: int) -> Estimate:
        """That of a column of the series."""
        return self.averages.of(self.averages.per_step(index)).estimate

    @property
    def components(self) -> dict[str, Estimate]:
        """The terms of the energy."""
        terms = range(column.TERMS_FROM, column.ACCEPTANCE)
        repulsion = Estimate(self.system.nuclear_repulsion, 0.0)
        means = {column.COLUMNS[k]: self.mean_of(k) for k in terms}
        return means | {"nuclear_repulsion": repulsion}

    @property
    def efficiency(self) -> float:
        sweep = self.core_seconds / self.walker_sweeps
        cost = sweep * self.autocorrelation_time * self.variance.value
        return 1 / cost if cost > 0 else math.inf

    def entry(self) -> dict[str, Any]:
        averages = self.averages
        record = self.record
        entry = super().entry() | {
            "effective_samples": averages.walker_sweeps / self.autocorrelation_time,
            "efficiency": self.efficiency,
            "walkers": record.walkers,
            "steps": len(record.measured),
            "warmup": record.warmup,
            "discarded": averages.discarded,
            "block_length": averages.energy.block_length,
            "blocks": averages.energy.blocks,
            "acceptance": self.mean_of(column.ACCEPTANCE).value,
            "load_balance": float(averages.rows[:, column.BALANCE].mean()),
            "components": self.components,
        }
        observables = {} if self.observables is None else {"observables": self.observables}
        return entry | self._method_fields() | observables

    def _method_fields(self) -> dict[str, Any]:
        return {"step_size": self.record.step_size or None}

    def row(self) -> Row:
        return self._row(f"{self.mean_of(column.ACCEPTANCE).value:.3f}", f"{self.efficiency:.2e}")


class DmcEntry(SeriesEntry):
    def _method_fields(self) -> dict[str, Any]:
        averages = self.averages
        control = {"window": averages.window, "correction": averages.control_correction}
        return {
            "timestep": self.record.timestep,
            "effective_timestep": averages.effective_timestep,
            "relaxation_time": self.record.relaxation_time,
            "growth_energy": averages.growth_energy,
            "population_control": control,
        }

    def notes(self) -> list[str]:
        note = (
            f"{self.label}: growth estimate {self.averages.growth_energy}, "
            f"population-control correction {self.averages.control_correction}"
        )
        if (time := self.record.relaxation_time) is not None:
            note += f", relaxation time {time:.1f}"
        return [note, *super().notes()]


def _warnings(averages: Averages) -> Iterator[str]:
    record = averages.record
    totals = averages.rows.sum(axis=0)
    clamped = round(totals[column.CLAMPED])
    log_ratios = np.log(averages.rows[:, column.WEIGHT] / record.walkers)
    excess = float(np.exp(abs(log_ratios).max()))
    if averages.has_trapped_walkers:
        yield (
            "walkers seem trapped where the local energy is very low, so the energy is too low and "
            "more steps will not help: use a smaller time step, a better wave function, and with "
            "pseudopotentials T-moves"
        )
    yield from _doubts_of_error_bar(averages)
    if not record.settled:
        yield "warm-up ended while the energy still drifted: it may be biased"
    if averages.discarded > 0:
        yield f"the first {averages.discarded} measured steps are left out, as warm-up"
    if record.branching == "none" and not record.window_sums.any():  # too short to tell
        yield (
            "weights kept over a finite window leave a bias that the error bar does not hold: see "
            "whether twice the `window` changes the energy"
        )
    if averages.drifts:
        yield "the two halves of the series disagree: the energy may be biased"
    if clamped > 0:
        yield (
            f"a weight hit its limit {clamped} times, so the energy is biased: use a smaller time "
            "step or a better wave function"
        )
    if excess > _MAX_WEIGHT_RATIO:
        yield (
            f"the total weight strayed from its target by a factor of {excess:.1f}: the energy may "
            "be biased"
        )
    if averages.window_is_short:
        yield "population control is undone only in part, so the energy is biased: use more walkers"
    if not totals[column.ACCEPTANCE] > 0.02 * totals[column.WEIGHT]:
        yield (
            "under 2 % of the moves were accepted, so the walkers have barely moved and the energy "
            "may be biased: use smaller steps"
        )


def _doubts_of_error_bar(averages: Averages) -> Iterator[str]:
    record = averages.record
    energy = averages.energy
    span = len(averages.rows) * (record.timestep or math.inf)
    is_short = span < _SHORTEST_SPAN * record.relaxation_factor
    if not energy.plateau:
        yield "blocking finds no plateau, so the error bar is too small: run more steps"
    if energy.plateau and not energy.reliable:
        yield f"the error bar rests on only {energy.blocks} blocks: run more steps"
    if energy.reliable and energy.estimate.error > 0 and is_short:
        yield (
            f"the series spans only {span:.3g}/hartree, so the error bar may miss slow relaxation: "
            "run more steps, with fewer walkers if need be"
        )
