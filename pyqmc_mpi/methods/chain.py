"""What VMC and DMC share: a population, the steps that move it, and their warm-up."""

import math
from abc import ABC, abstractmethod

import numpy as np

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.methods.context import Context
from pyqmc_mpi.methods.observer import Observer
from pyqmc_mpi.methods.population import Population
from pyqmc_mpi.methods.propagation import Walk
from pyqmc_mpi.parallel.exact import LIMBS, join_limbs, lane_total
from pyqmc_mpi.simd import Lanes, compiler, zeros
from pyqmc_mpi.statistics.equilibration import best_cut
from pyqmc_mpi.system import Floats, Integers

_LONGEST_WARMUP = 8  # times the shortest
_NOTHING = np.zeros(0, dtype=np.int64)


class Chain(ABC):
    """One series. All that changes is in `record` and `population`, so those two resume it."""

    walk: Walk
    population: Population
    observer: Observer | None = None
    history = 0  # columns that walkers carry after their positions

    def __init__(self, context: Context, record: Record, warmup: int | None, shortest: int) -> None:
        """`warmup` is the user's choice. Otherwise it is detected, and is at least `shortest`
        steps, or more in proportion to the measured slowness.
        """
        self.context, self.record = context, record
        self._shortest = shortest
        self._detect_warmup = warmup is None
        self._stride = context.steps_at_a_time(record.walkers)
        if not len(record.series):
            record.warmup = shortest if warmup is None else warmup

    def start(self, parent: Population) -> None:
        stream, electrons = self.walk.moves.tile.stream, self.context.trial.system.electrons
        self.population = parent.offspring(self.record.walkers, electrons, self.history, stream)

    def resume(self, population: Population) -> None:
        self.population = population
        if self.observer and self.record.observables:
            self.observer.restore(self.context.world, self.record.observables)

    def gather_observables(self) -> None:
        if self.observer:
            self.record.observables = self.observer.to_tree(self.context.world)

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
            self.context.monitor.attend(requests)

    def _steps_to_next_event(self) -> int:
        periods = [self.period, *([self.observer.stride] if self.observer else [])]
        return min(self._stride, *(period - self.record.step % period for period in periods))

    def _take(self, steps: int) -> Integers:
        requests, step = self.advance(steps), self.record.step
        if self.observer and step > 0 and step % self.observer.stride == 0:
            self.observer.look(self.population.walkers, step, self.record.warm)
        return requests

    def _consider_warmup(self) -> None:
        record = self.record
        shortest = math.ceil(self._shortest * record.slowness)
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
        sums = zeros(Lanes, steps, column.SUMMED, LIMBS)
        self.walk.advance(self.population.walkers, self.record.step + 1, sums)
        return sums

    def reduce(self, sums: Floats, rider: Integers = _NOTHING) -> tuple[Floats, Integers, Integers]:
        """The one Allreduce of a step. Gives the rows, summed requests and summed `rider`."""
        limbs, requests = lane_total(sums), self.context.monitor.requests()
        size = sums[..., 0].size
        parts = [np.zeros(size, np.int64) if limbs is None else limbs.ravel(), rider, requests]
        total = self.context.world.sum(np.concatenate([*parts, [limbs is None]]))
        if total[-1]:
            raise RunError(
                f"A local energy or weight was not finite near step {self.record.step + 1}."
                " The wave function vanishes or overflows where a walker is; check the orbitals."
            )
        rows, counts = np.zeros((len(sums), len(column.COLUMNS))), self.population.counts
        rows[:, : column.SUMMED] = join_limbs(total[:size].reshape(len(sums), -1, LIMBS))
        rows[:, column.WALKERS] = counts.sum()
        rows[:, column.BALANCE] = counts.mean() / counts.max()
        return rows, total[size + len(rider) : -1], total[size : size + len(rider)]
