"""The results of one stage, from its part of a checkpoint."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyqmc_mpi.estimators.control_variate import StageEnergies
from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.estimators.lasting import lasting_errors, long_step_bias
from pyqmc_mpi.estimators.record import Record, abscissae
from pyqmc_mpi.results.entries import Entry, Fit, Measurement
from pyqmc_mpi.results.optimisation_entry import OptimisationEntry
from pyqmc_mpi.results.series_entry import DmcEntry, SeriesEntry
from pyqmc_mpi.storage.checkpoint import Tree
from pyqmc_mpi.system import System

_SERIES_ENTRIES = {"vmc": SeriesEntry, "dmc": DmcEntry}


@dataclass(frozen=True, eq=False)
class StageSummary:
    """Its `entries` are an optimisation's one, or else its `series`. Several have a `fit`."""

    index: int
    entries: Sequence[Measurement]
    series: Sequence[SeriesEntry] = ()
    fit: Fit | None = None

    @property
    def kind(self) -> str:
        return self.entries[0].kind

    @property
    def answer(self) -> Entry:
        return self.fit or self.entries[0]

    @property
    def parts(self) -> list[Entry]:
        return [*self.entries, self.fit] if self.fit else list(self.entries)

    @property
    def records(self) -> list[Record]:
        return [entry.record for entry in self.series]


def summarise_stage(
    index: int, stage: Tree, keys: Tree, system: System, discard: float | None
) -> StageSummary | None:
    """`keys` are those of the resolved input. None if it has measured nothing yet."""
    if stage["kind"] == "optimize":
        return StageSummary(index, [OptimisationEntry(stage)]) if stage["iterations"] else None
    records = [record for record in map(Record.from_tree, stage["series"]) if len(record.measured)]
    if not records:
        return None
    series = [_series_entry(record, system, discard) for record in records]
    errors = lasting_errors(records)
    timesteps = [record.timestep for record in records]
    bias = long_step_bias(timesteps, keys.get("localization", "tmoves"), system)
    fit = None
    if len(series) > 1:
        energies = StageEnergies([one.averages for one in series]).energies(bias)
        fit = Fit(*abscissae(records), energies)
        if fit.polynomial.order == 1 and bias:
            errors["timestep"] = bias
    summary = StageSummary(index, series, series, fit)
    summary.answer.widen(errors)
    return summary


def _series_entry(record: Record, system: System, discard: float | None) -> SeriesEntry:
    discarded = None if discard is None else int(discard * len(record.measured))
    return _SERIES_ENTRIES[record.kind](average(record, discarded), system)
