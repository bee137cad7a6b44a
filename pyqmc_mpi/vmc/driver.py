"""The VMC algorithm: sample Psi^2, tuning the step size during the warm-up."""

import math
from dataclasses import dataclass

from pyqmc_mpi.drivers.chain import Chain
from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.drivers.observer import Observer
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.observables import build_observables
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.sampling.moves import build_moves
from pyqmc_mpi.sampling.proposals import PROPOSALS
from pyqmc_mpi.simd.random import Stream
from pyqmc_mpi.system import Integers, System
from pyqmc_mpi.vmc.propagator import VmcPropagator

_TUNING_PERIOD = 5
_TUNING_STEPS = 100
_ACCEPTANCE = {"drift": 0.7, "cube": 0.5}
SHORTEST_WARMUP = {"spherical": 50, "drift": 300, "cube": 500}
_OBSERVER_STRIDE = 4


@dataclass(frozen=True)
class VmcSettings:
    proposal: str = "spherical"
    all_at_once: bool = False
    step_size: float | None = None
    warmup: int | None = None


def _largest_step(system: System, proposal: str) -> float:
    """Beyond this the innermost electrons stick, which the mean acceptance would not show."""
    return 2.0 / system.steepness**2 if proposal == "drift" else 5.0 / system.steepness


class Vmc(Chain):
    def __init__(
        self, context: Context, record: Record, settings: VmcSettings, stream: Stream
    ) -> None:
        super().__init__(context, record, settings.warmup, SHORTEST_WARMUP[settings.proposal])
        system = context.trial.system
        self._name = settings.proposal
        self._largest = _largest_step(system, self._name)
        self._tunable = settings.step_size is None and self._name in _ACCEPTANCE
        if self._name in _ACCEPTANCE:  # the spherical move has no step size
            record.step_size = record.step_size or settings.step_size or self._largest / 4
        tile = context.tile(stream, with_derivatives=context.wants_forces)
        self._proposal = PROPOSALS[self._name](system, record.step_size)
        self.propagator = VmcPropagator(
            moves=build_moves(tile, self._proposal, settings.all_at_once),
            probes=self.add_probes(tile),
        )
        if observables := build_observables(
            context.trial.given_cell, context.observables, vmc=True
        ):
            self.observer = Observer(observables, tile, _OBSERVER_STRIDE)

    @property
    def _tuning(self) -> bool:
        return self._tunable and not self.record.warm and self.record.step < _TUNING_STEPS

    @property
    def period(self) -> int:
        return _TUNING_PERIOD if self._tuning else 2**31

    def advance(self, steps: int) -> Integers:
        tuning = self._tuning
        totals = self.reduce(self.propagate(steps))
        self.record.series.extend(totals.rows)
        if tuning and self.record.step > 0 and self.record.step % _TUNING_PERIOD == 0:
            self._tune()
        return totals.requests

    def _tune(self) -> None:
        recent = self.record.series.rows[-_TUNING_PERIOD:].sum(axis=0)
        excess = recent[column.ACCEPTANCE] / recent[column.WEIGHT] - _ACCEPTANCE[self._name]
        self.record.step_size = min(self.record.step_size * math.exp(1.5 * excess), self._largest)
        self._proposal.size[0] = self.record.step_size
