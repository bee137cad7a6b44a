"""What the drivers are given: the ranks, the wave function, and a say on when to pause."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from pyqmc_mpi.drivers.propagator import Propagator
from pyqmc_mpi.hamiltonian.localization import Localization
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.moves import build_moves
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.sampling.proposals import default_proposal
from pyqmc_mpi.sampling.start import first_walkers, starting_pool
from pyqmc_mpi.sampling.walkers import Tile, build_tile
from pyqmc_mpi.simd import Lanes, zeros
from pyqmc_mpi.simd.random import Stream, new_stream
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.trial import Trial

_SECONDS_AT_A_TIME = 0.5  # a job that is told to end may have no more than two
_SMALL_SYSTEM = 25  # electrons
MOST_STEPS_AT_A_TIME = 64
_FIRST_SWEEPS = 30


class Monitor(Protocol):
    def requests(self) -> list[int]:
        """This rank's flags, for a driver to add up over the ranks with its next sums."""

    def handle_requests(self, requests: Integers) -> None:
        """Act on the summed flags, where the run could be resumed. May raise, to stop it."""


@dataclass(frozen=True, eq=False)
class Context:
    world: World
    monitor: Monitor
    trial: Trial
    seed: int
    quadrature_points: int | None = None
    observables: dict[str, Any] | None = None

    @property
    def wants_forces(self) -> bool:
        return bool(self.observables and self.observables.get("forces"))

    def tile(
        self, stream: Stream, trial: Trial | None = None, with_derivatives: bool = False
    ) -> Tile:
        """For sampling Psi^2."""
        localization = Localization(self.quadrature_points)
        return build_tile(trial or self.trial, stream, localization, with_derivatives)

    def steps_at_a_time(self, walkers: int) -> int:
        """How long a kernel may run between looks at the signals. No result depends on it."""
        n = self.trial.system.electrons
        determinants = len(self.trial.expansion.space)
        microseconds = n * (0.2 + 0.02 * n + 2.5e-4 * n * n + 0.001 * determinants)
        microseconds *= 3 if self.trial.system.has_nonlocal_ecp else 1
        microseconds *= 4 if self.wants_forces else 1
        seconds = 1e-6 * microseconds * walkers / self.world.size
        # Each call rebuilds every walker's tables, so a large system must not pause at every step.
        allowed = _SECONDS_AT_A_TIME * max(n / _SMALL_SYSTEM, 1.0)
        return int(np.clip(allowed / seconds, 1, MOST_STEPS_AT_A_TIME))

    def first_population(self, pool: Floats, size: int) -> Population:
        """Walkers drawn from the starting pool, and swept until they no longer show it."""
        stream = new_stream(self.seed, "start")
        walkers = first_walkers(pool, self.world.share(size), stream)
        propagator = plain_propagator(self.tile(stream), self.trial)
        for first in range(1, _FIRST_SWEEPS + 1, stride := self.steps_at_a_time(size)):
            sweep(propagator, walkers, first, min(stride, _FIRST_SWEEPS + 1 - first))
            self.monitor.handle_requests(self.world.sum(np.array(self.monitor.requests())))
        return Population.spread(self.world, walkers)

    def walkers_for(self, trial: Trial, size: int) -> Floats:
        """This rank's part of a first population of another function. Collective."""
        pool = self.world.on_root(lambda: starting_pool(trial))
        return replace(self, trial=trial).first_population(pool, size).walkers


def plain_propagator(tile: Tile, trial: Trial) -> Propagator:
    moves = build_moves(tile, default_proposal(trial.system), False)
    return Propagator(moves=moves, probes=[])


def sweep(propagator: Propagator, walkers: Floats, first_step: int, steps: int) -> None:
    propagator.advance(walkers, first_step, zeros(Lanes, steps, 0, 0))
