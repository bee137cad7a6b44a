"""Fixed-node diffusion Monte Carlo."""

import math
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.errors import RunError
from pyqmc_mpi.estimators import relaxation
from pyqmc_mpi.estimators import series as column
from pyqmc_mpi.estimators.observables import build_observables
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.hamiltonian.cores import Localization
from pyqmc_mpi.methods import branching
from pyqmc_mpi.methods.chain import Chain
from pyqmc_mpi.methods.context import Context
from pyqmc_mpi.methods.damping import WEIGHT_FACTORS
from pyqmc_mpi.methods.observer import Observer
from pyqmc_mpi.methods.propagation import DmcWalk
from pyqmc_mpi.sampling.moves import build_moves
from pyqmc_mpi.sampling.proposals import PROPOSALS
from pyqmc_mpi.sampling.walkers import WEIGHT, Tile, build_tile, positions_of
from pyqmc_mpi.simd.random import Stream
from pyqmc_mpi.system import Integers

_BRANCHING_TIME = 0.2  # 1/hartree: a fifth of the time over which population control acts
_LONGEST_INTERVAL = 32
_HEAVIEST = 32.0
_FAINTEST = 1e-6  # a total weight that the exact sums still resolve well
_SNAPSHOTS = 16
_OBSERVER_TIME = 0.2
_RELAXATION_SPACING = 0.5  # 1/hartree between the snapshots that measure the relaxation time
_CROWD = 10  # times the target population, at which a run is given up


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


def default_interval(electrons: int, timestep: float) -> int:
    """Steps between branchings. A local energy at the cutoff throughout gains a factor of e^2.

    The length of a stored walker's history follows from it, so it is part of the checkpoint format.
    """
    steps = min(_BRANCHING_TIME / timestep, 10 / math.sqrt(electrons * timestep))
    return int(np.clip(steps, 1, _LONGEST_INTERVAL))


class Dmc(Chain):
    def __init__(
        self, context: Context, record: Record, settings: DmcSettings, stream: Stream
    ) -> None:
        assert record.timestep is not None
        self.timestep = tau = record.timestep
        super().__init__(context, record, settings.warmup, math.ceil(settings.warmup_time / tau))
        self.interval = settings.interval or default_interval(context.trial.system.electrons, tau)
        jumps = tau if settings.localization == "tmoves" else 0.0
        with_jastrow = settings.localization != "determinant_locality"
        how = Localization(context.quadrature_points, with_jastrow, jumps)
        tile = build_tile(context.trial, stream, how)
        proposal = PROPOSALS[settings.green_function](context.trial.system, tau)
        improved = settings.green_function == "improved"
        self.control = np.zeros(2)
        self.walk = DmcWalk(
            moves=build_moves(
                tile, proposal, settings.all_at_once, settings.reject_crossings, improved
            ),
            damping=WEIGHT_FACTORS[settings.weight_factor](timestep=tau),
            timestep=tau,
            heaviest=1e6 if record.branching == "none" else _HEAVIEST,
            control=self.control,
        )
        self._add_observer(tile)
        self.scheme = self._scheme(stream, settings.window)

    @property
    def period(self) -> int:
        return self.interval

    def advance(self, steps: int) -> Integers:
        """Drift, diffuse and reweight; then, at the end of an interval, branch and rebalance."""
        step, population = self.record.step + steps, self.population
        self.control[:] = self._population_control()
        sums = self.propagate(steps)
        if step == 0 or step % self.interval:
            rows, requests, _ = self.reduce(sums)
        else:
            fate = self.scheme.decide(population.walkers, step)
            rows, requests, census = self.reduce(sums, population.census(fate))
            self._check_size(int(census.sum()), step)
            population.branch(self.scheme, fate, census, step)
        if not rows[:, column.WEIGHT].min() > _FAINTEST:
            raise RunError(
                f"The population died out near step {step} of DMC: its total weight vanished. "
                "Use a smaller time step, and a better wave function."
            )
        rows[:, [column.ESTIMATE, column.CONTROL]] = self.control
        self.record.series.extend(rows)
        self._measure_relaxation()
        return requests

    def _measure_relaxation(self) -> None:
        """Take a snapshot of the walkers now and then, until the relaxation time is known."""
        record = self.record
        stride = self.interval * math.ceil(_RELAXATION_SPACING / (self.interval * self.timestep))
        if record.step % stride or relaxation.is_well_measured(record.relaxation_sums):
            return
        system = self.context.trial.system
        walkers = self.population.walkers
        positions = positions_of(walkers, system.electrons)
        limbs = relaxation.snapshot_limbs(system, walkers[:, WEIGHT], positions)
        record.relaxation_sums = relaxation.add_snapshot(
            record.relaxation_sums, self.population.size, self.context.world.sum(limbs)
        )

    def _population_control(self) -> tuple[float, float]:
        """E_est, and tau (E_T - E_est) with E_T = E_est - ln(W / W_target) / (1 / hartree).

        Both date from the last branching. E_est averages the later half of the steps till then.
        """
        if self.record.step < 0:
            return 0.0, 0.0
        series, last = self.record.series, self.record.step // self.interval * self.interval
        excess = math.log(series.rows[last, column.WEIGHT] / self.record.walkers)
        rate = 0.0 if self.record.branching == "none" else min(self.timestep, 1 / self.interval)
        return series.energy(last // 2, last + 1), -rate * excess

    def _check_size(self, size: int, step: int) -> None:
        where = f"at step {step} of DMC with time step {self.timestep:g}"
        if size == 0:
            raise RunError(f"The population died out {where}. Use more walkers, or split_join.")
        if size > _CROWD * self.record.walkers + 200:
            raise RunError(
                f"The population exploded {where}, to {size} walkers: some met very low local "
                "energies. Use a smaller time step, an optimised Jastrow factor, cusp correction, "
                "and with pseudopotentials T-moves."
            )

    def _add_observer(self, tile: Tile) -> None:
        wanted = self.context.observables or {}
        if observables := build_observables(self.context.trial.system, wanted, vmc=False):
            # Without branching, a weight remembers too little to tell of a walker's descendants.
            forward = 0.0 if self.record.branching == "none" else wanted["forward_time"]
            spacing = forward / _SNAPSHOTS or _OBSERVER_TIME
            stride = self.interval * math.ceil(spacing / (self.interval * self.timestep))
            snapshots = 2 * math.ceil(forward / (2 * stride * self.timestep))
            self.observer = Observer(observables, tile, stride, snapshots)
            self.history = self.observer.columns

    def _scheme(self, stream: Stream, window: float) -> branching.Branching:
        match self.record.branching:
            case "integer":
                return branching.IntegerCopies(stream)
            case "reconfiguration":
                return branching.Reconfiguration(stream, self.record.walkers)
            case "none":
                self.history = math.ceil(window / (self.interval * self.timestep))
                return branching.FiniteWindow(stream, self.history)
        return branching.SplitJoin(stream)
