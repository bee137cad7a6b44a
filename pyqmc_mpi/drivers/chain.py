"""What VMC and DMC share: a population, the steps that move it, and their warm-up."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.drivers.force_meter import ForceMeter
from pyqmc_mpi.drivers.observer import Observer
from pyqmc_mpi.drivers.propagator import Probe, Propagator
from pyqmc_mpi.errors import RunError
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.parallel.exact import LIMBS, join_limbs, lane_total
from pyqmc_mpi.sampling.comb import resample
from pyqmc_mpi.sampling.population import Offspring, Population
from pyqmc_mpi.sampling.walkers import Tile
from pyqmc_mpi.simd import Lanes, compiler, zeros
from pyqmc_mpi.statistics.equilibration import best_cut
from pyqmc_mpi.system import Floats, Integers

_LONGEST_WARMUP = 8  # times the shortest
_NO_CENSUS = np.zeros(0, dtype=np.int64)


class Totals(NamedTuple):
    """What some steps add up to over all ranks.

    rows      (steps, columns), for the series
    requests  the monitor's flags
    census    that of the population, if it is about to branch
    """

    rows: Floats
    requests: Integers
    census: Integers


class Meter(Protocol):
    """Looks at all walkers after the warm-up, and keeps what it finds in the record."""

    @property
    def stride(self) -> int:
        """A multiple of the chain's `period`."""

    def measure(self, walkers: Floats, step: int) -> None:
        """At a multiple of `stride`. Collective."""


class Chain(ABC):
    """One series. All that changes is in `record` and `population`, so those two resume it."""

    propagator: Propagator
    population: Population
    observer: Observer | None = None
    force_meter: ForceMeter | None = None
    history = 0  # columns that walkers carry after their positions

    def __init__(self, context: Context, record: Record, warmup: int | None, shortest: int) -> None:
        """`warmup` is the user's choice. Otherwise it is detected, and is at least `shortest`
        steps, or more in proportion to the measured relaxation_factor.
        """
        self.context = context
        self.record = record
        self.meters: list[Meter] = []
        self._shortest = shortest
        self._detect_warmup = warmup is None
        self._stride = context.steps_at_a_time(record.walkers)
        if not len(record.series):
            record.warmup = shortest if warmup is None else warmup

    def add_probes(self, tile: Tile) -> list[Probe]:
        """Those that the context asks for. Their columns follow the `history` so far."""
        if not self.context.wants_forces:
            return []
        self.force_meter = ForceMeter(self.context.trial, tile, self.record, self.history)
        self.history += self.force_meter.columns
        return [self.force_meter.probe]

    def start(self, parent: Population) -> None:
        stream = self.propagator.moves.tile.stream
        electrons = self.context.trial.system.electrons
        self.population = resample(parent, self.record.walkers, electrons, self.history, stream)

    def resume(self, population: Population) -> None:
        self.population = population
        if self.observer and self.record.observables:
            self.observer.restore(self.context.world, self.record.observables)
        if self.force_meter and self.record.forces:
            self.force_meter.restore(self.context.world, self.record.forces)

    def gather_observables(self) -> None:
        if self.observer:
            self.record.observables = self.observer.to_tree(self.context.world)
        if self.force_meter:
            self.record.forces = self.force_meter.to_tree(self.context.world)

    def run(self) -> None:
        """Warm up, then measure until the record's goal is reached."""
        record = self.record
        while not record.has_reached_goal:
            end = record.warmup + (record.goal if record.warm else 0)
            begun = compiler.clock()
            requests = self._take(min(end - record.step, self._steps_to_next_event()))
            if record.warm:
                spent = compiler.clock() - begun
                record.core_seconds += spent * self.context.world.size
            elif record.step == record.warmup:
                self._consider_warmup()
            self.context.monitor.handle_requests(requests)

    def _steps_to_next_event(self) -> int:
        periods = [self.period, *([self.observer.stride] if self.observer else [])]
        return min(self._stride, *(period - self.record.step % period for period in periods))

    def _take(self, steps: int) -> Integers:
        requests = self.advance(steps)
        step = self.record.step
        if self.observer and step > 0 and step % self.observer.stride == 0:
            factor = self.undoing_factor() if self.record.warm else None
            self.observer.measure(self.population.walkers, step, factor)
        for meter in self.meters if self.record.warm else ():
            if step % meter.stride == 0:
                meter.measure(self.population.walkers, step)
        return requests

    def undoing_factor(self) -> float:
        """The factor for the present weights that undoes any population control."""
        return 1.0

    def _consider_warmup(self) -> None:
        record = self.record
        shortest = math.ceil(self._shortest * record.relaxation_factor)
        if not self._detect_warmup:
            record.short_warmup = record.warmup < shortest
            record.warm = True
        elif record.warmup < shortest:
            record.warmup = shortest
        else:
            rows = record.series.rows
            energies = rows[:, column.ENERGY] / rows[:, column.WEIGHT]
            record.settled = best_cut(energies) <= len(rows) / 2
            record.warm = record.settled or record.warmup >= _LONGEST_WARMUP * shortest
            if not record.warm:
                record.warmup += (record.warmup + 1) // 2

    @property
    @abstractmethod
    def period(self) -> int:
        """`advance` is never asked to pass a step that is a multiple of this."""

    @abstractmethod
    def advance(self, steps: int) -> Integers:
        """Take `steps` steps and add them to the series. Gives the monitor's summed requests."""

    def propagate(self, steps: int) -> Floats:
        """Move this rank's walkers. Gives their exact sums, for `reduce`."""
        sums = zeros(Lanes, steps, len(self.record.series.summed), LIMBS)
        if self.force_meter:
            self.force_meter.expect(steps, self.undoing_factor())
        self.propagator.advance(self.population.walkers, self.record.step + 1, sums)
        if self.force_meter:
            self.force_meter.collect()
        return sums

    def reduce(self, sums: Floats, offspring: Offspring | None = None) -> Totals:
        """Add up over the ranks, in one Allreduce, all that the steps of `sums` need."""
        limbs, overflowed = lane_total(sums)
        overflowed |= bool(self.force_meter and self.force_meter.overflowed)
        census = self.population.census(offspring) if offspring else _NO_CENSUS
        requests = np.array(self.context.monitor.requests())
        limbs, census, requests, overflows = self.context.world.sum_together(
            limbs, census, requests, np.array([overflowed])
        )
        if overflows.any():
            raise RunError(
                f"A local energy or weight was not finite near step {self.record.step + 1}."
                " The wave function vanishes or overflows where a walker is; check the orbitals."
            )
        return Totals(self._rows(limbs), requests, census)

    def _rows(self, limbs: Integers) -> Floats:
        """Rows of the series, from the exact sums (steps, summed, LIMBS) of all ranks."""
        counts = self.population.counts
        rows = np.zeros((len(limbs), self.record.series.width))
        rows[:, self.record.series.summed] = join_limbs(limbs)
        rows[:, column.WALKERS] = counts.sum()
        rows[:, column.BALANCE] = counts.mean() / counts.max()
        return rows
