"""The DMC algorithm: propagate the walkers, accumulate, branch, and control the population."""

import math
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.dmc import population_control, recent_growth
from pyqmc_mpi.dmc.branching import IntegerCopies, SplitJoin
from pyqmc_mpi.dmc.propagator import DmcPropagator
from pyqmc_mpi.dmc.weight_factors import WEIGHT_FACTORS
from pyqmc_mpi.dmc.window import FiniteWindow, PocketWindow, WindowMeter
from pyqmc_mpi.drivers.chain import Chain, Totals
from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.drivers.observer import Observer
from pyqmc_mpi.estimators import relaxation
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.energy import RELAXATION_TIMES
from pyqmc_mpi.estimators.observables import build_observables
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.hamiltonian.localization import for_dmc
from pyqmc_mpi.sampling.comb import CombBranching
from pyqmc_mpi.sampling.moves import build_moves
from pyqmc_mpi.sampling.population import Branching, Offspring, Population
from pyqmc_mpi.sampling.proposals import PROPOSALS
from pyqmc_mpi.sampling.walkers import POSITIONS, WEIGHT, Tile, build_tile, positions_of
from pyqmc_mpi.simd.random import Stream
from pyqmc_mpi.system import Integers, System

_BRANCHING_TIME = 0.2  # 1/hartree: a fifth of the time over which population control acts
_LONGEST_INTERVAL = 32
_MAX_WEIGHT = 32.0
_MAX_WEIGHT_UNBRANCHED = 1e6
_SNAPSHOTS = 16  # of past positions, that a walker carries for forward walking
_LEAST_FORWARD_TIME = 6.0  # 1/hartree, times the time scale
_FORWARD_TIME_CHOSEN_AT = 4.0  # likewise: early, so that the warm-up can fill the snapshots
_WINDOW_SPACING = 1.0  # 1/hartree between the snapshots that measure the errors of pure DMC
_RELAXATION_SPACING = 0.5  # 1/hartree between the snapshots that measure the relaxation time


@dataclass(frozen=True)
class DmcSettings:
    green_function: str = "improved"
    weight_factor: str = "cutoff"
    all_at_once: bool = False
    reject_crossings: bool = True
    localization: str = "tmoves"
    interval: int | None = None
    window: float = 0.0
    warmup: int | None = None
    warmup_time: float = 0.0  # the least, where `warmup` is to be detected


def default_interval(system: System, timestep: float) -> int:
    """Steps between branchings. A local energy at the cutoff throughout gains a factor of e^2.

    In the gas, the time step counts in units of its `time_scale`, since its energies scatter less.
    The length of a stored walker's history follows from it, so it is part of the checkpoint format.
    """
    usual_step = timestep / system.time_scale
    steps = min(_BRANCHING_TIME / usual_step, 10 / math.sqrt(system.electrons * usual_step))
    return int(np.clip(steps, 1, _LONGEST_INTERVAL))


class Dmc(Chain):
    propagator: DmcPropagator
    _forward_time_step: int | None = None  # at which it is chosen, if the input leaves it open

    def __init__(
        self, context: Context, record: Record, settings: DmcSettings, stream: Stream
    ) -> None:
        assert record.timestep is not None
        self.timestep = record.timestep
        shortest_warmup = math.ceil(settings.warmup_time / self.timestep)
        super().__init__(context, record, settings.warmup, shortest_warmup)
        system = context.trial.system
        record.time_scale = system.time_scale
        self.interval = settings.interval or default_interval(system, self.timestep)
        self.control = np.zeros(2)  # shared with the propagator
        localization = for_dmc(settings.localization, self.timestep, context.quadrature_points)
        tile = build_tile(context.trial, stream, localization, context.wants_forces)
        # These three add their columns to the walkers, in this order.
        self._add_observer(tile)
        self.propagator = self._build_propagator(settings, tile)
        self.scheme = self._build_scheme(stream, settings.window)

    @property
    def period(self) -> int:
        return self.interval

    def start(self, parent: Population) -> None:
        super().start(parent)
        for growth in self.propagator.recent_growth:
            self.population.walkers[:, growth.first_column :] = 0.0

    def advance(self, steps: int) -> Integers:
        """Take `steps` steps, of which only the last may end a branching interval."""
        last_step = self.record.step + steps
        # 1. Set the trial energy, so that the total weight returns to its target.
        self._set_trial_energy()
        # 2. Drift and diffuse each walker, accept or reject, and reweight it.
        sums = self.propagate(steps)
        # 3. At the end of an interval, work out how many copies each walker has.
        offspring = self._plan_branching(last_step)
        # 4. Add up the weights, the energies and the numbers of copies over all ranks.
        totals = self.reduce(sums, offspring)
        # 5. Split and join the walkers, and balance the load.
        if offspring:
            self._branch(offspring, totals, last_step)
        # 6. Accumulate the estimators.
        self._accumulate(totals, last_step)
        return totals.requests

    def _set_trial_energy(self) -> None:
        self.control[:] = population_control.energy_and_feedback(
            self.record, self.timestep, self.interval
        )

    def _plan_branching(self, step: int) -> Offspring | None:
        is_due = step > 0 and step % self.interval == 0
        return self.scheme.decide(self.population.walkers, step) if is_due else None

    def _branch(self, offspring: Offspring, totals: Totals, step: int) -> None:
        population_control.check_size(self.record, int(totals.census.sum()), step)
        self.population.branch(self.scheme, offspring, totals.census, step)

    def _accumulate(self, totals: Totals, step: int) -> None:
        population_control.check_total_weight(totals.rows, step)
        totals.rows[:, [column.ESTIMATE, column.CONTROL]] = self.control
        self.record.series.extend(totals.rows)
        self._measure_relaxation()
        if self.observer and step == self._forward_time_step:
            forward_time = RELAXATION_TIMES * (self.record.relaxation_time or 0.0)
            self.observer.lengthen(forward_time / self.timestep, step)

    def undoing_factor(self) -> float:
        lag = self.observer.lag if self.observer else 0
        return population_control.undoing_factor(self.record, self.timestep, self.interval, lag)

    def _measure_relaxation(self) -> None:
        """Take a snapshot of the walkers now and then, until the relaxation time is known."""
        record = self.record
        is_due = record.step % self.stride_for(_RELAXATION_SPACING) == 0
        system = self.context.trial.system
        if not is_due or relaxation.is_well_measured(record.relaxation_sums):
            return
        walkers = self.population.walkers
        positions = positions_of(walkers, system.electrons)
        limbs = relaxation.snapshot_limbs(system, walkers[:, WEIGHT], positions)
        record.relaxation_sums = relaxation.add_snapshot(
            record.relaxation_sums, self.population.size, self.context.world.sum(limbs)
        )

    def stride_for(self, time: float) -> int:
        """The fewest steps that make whole branching intervals, and span `time` in 1/hartree."""
        return self.interval * math.ceil(time / (self.interval * self.timestep))

    def _build_propagator(self, settings: DmcSettings, tile: Tile) -> DmcPropagator:
        system = self.context.trial.system
        factor = WEIGHT_FACTORS[settings.weight_factor]
        moves = build_moves(
            tile,
            PROPOSALS[settings.green_function](system, self.timestep),
            settings.all_at_once,
            settings.reject_crossings,
            ageing=settings.green_function == "improved",
        )
        probes = self.add_probes(tile)
        growth = self._add_recent_growth()
        return DmcPropagator(
            moves=moves,
            probes=[*probes, *growth],
            recent_growth=growth,
            weight_factor=factor(timestep=self.timestep, length=system.length_scale),
            timestep=self.timestep,
            max_weight=_MAX_WEIGHT_UNBRANCHED if self.record.branching == "none" else _MAX_WEIGHT,
            control=self.control,
        )

    def _add_recent_growth(self) -> list[recent_growth.RecentGrowth]:
        if not self.record.series.has_undone_sums:
            return []
        first = POSITIONS + 3 * self.context.trial.system.electrons + self.history
        self.history += recent_growth.COLUMNS
        return [recent_growth.recent_growth(self.timestep / self.record.time_scale, first)]

    def _add_observer(self, tile: Tile) -> None:
        wanted = self.context.observables or {}
        system = self.context.trial.system
        if observables := build_observables(self.context.trial.given_cell, wanted, vmc=False):
            # Without branching, a weight remembers too little to tell of a walker's descendants.
            forward_time = 0.0 if self.record.branching == "none" else wanted["forward_time"]
            if forward_time is None:
                forward_time = _LEAST_FORWARD_TIME * system.time_scale
                chosen_at = _FORWARD_TIME_CHOSEN_AT * system.time_scale
                self._forward_time_step = self.stride_for(chosen_at)
            pause = system.time_scale * max(one.pause for one in observables.values())
            stride = self.stride_for(forward_time / _SNAPSHOTS or pause)
            snapshots = 2 * math.ceil(forward_time / (2 * stride * self.timestep))
            self.observer = Observer(observables, tile, stride, snapshots)
            self.history = self.observer.columns

    def _build_scheme(self, stream: Stream, window: float) -> Branching:
        match self.record.branching:
            case "integer":
                return IntegerCopies(stream)
            case "reconfiguration":
                return CombBranching(stream, self.record.walkers)
            case "none":
                return self._build_window(stream, window)
        return SplitJoin(stream)

    def _build_window(self, stream: Stream, window: float) -> FiniteWindow:
        kind = PocketWindow if self.record.keeps_pockets else FiniteWindow
        scheme = kind(stream, self.stride_for(window) // self.interval, self.interval)
        self.history += scheme.columns
        stride = self.stride_for(_WINDOW_SPACING * self.record.time_scale)
        self.meters.append(WindowMeter(self.context.world, self.record, scheme, stride))
        return scheme
