"""Pure DMC: no copies, and weights that remember only a window of the past."""

from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.estimators import window
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.population import Branching, Offspring
from pyqmc_mpi.sampling.walkers import ENERGIES, POSITIONS, WEIGHT
from pyqmc_mpi.system import Floats


@dataclass(frozen=True, eq=False)
class FiniteWindow(Branching):
    """A weight is the product of the factors of the last few `intervals`, each of so many `steps`.

    The factors are a walker's last columns.
    """

    intervals: int
    steps: int

    @property
    def columns(self) -> int:
        return self.intervals

    def decide(self, walkers: Floats, step: int) -> Offspring:
        newest = walkers[:, WEIGHT] / self.weights(walkers, step - self.steps, self.intervals)
        self._forget(walkers, step)
        factors = walkers[:, -self.intervals :]
        factors[...] = np.column_stack([factors[:, 1:], newest])
        weights = self.weights(walkers, step, self.intervals)
        return Offspring(np.ones(len(walkers), dtype=np.int64), weights)

    def weights(self, walkers: Floats, step: int, intervals: int) -> Floats:
        """Over the last so many `intervals`, as the walkers are after the branching at `step`."""
        factors = walkers[:, walkers.shape[1] - intervals :]
        return np.cumprod(np.column_stack([np.ones(len(walkers)), factors]), axis=1)[:, -1]

    def earlier_growth(self, walkers: Floats, step: int) -> tuple[Floats, int]:
        """The mean logarithm of the factors before the window, and how many were kept of those."""
        return np.zeros(len(walkers)), 0

    def _forget(self, walkers: Floats, step: int) -> None:
        """The oldest factor is about to leave the window."""


class PocketWindow(FiniteWindow):
    """Each factor counts relative to the walker's own mean factor before the window.

    A walker never leaves its nodal pocket, so that mean measures the pocket's energy. No pocket
    then gains weight on another, however long the window. The sum of the logarithms of the earlier
    factors is the column before the factors.
    """

    @property
    def columns(self) -> int:
        return self.intervals + 1

    def weights(self, walkers: Floats, step: int, intervals: int) -> Floats:
        growth, known = self.earlier_growth(walkers, step)
        trust = min(known / self.intervals, 1.0)  # a mean over less than a window is mostly noise
        plain = super().weights(walkers, step, intervals)
        return np.asarray(plain * np.exp(-trust * intervals * growth))

    def earlier_growth(self, walkers: Floats, step: int) -> tuple[Floats, int]:
        known = max(step // self.steps - self.intervals, 0)
        return walkers[:, -self.columns] / max(known, 1), known

    def _forget(self, walkers: Floats, step: int) -> None:
        earlier = walkers[:, -self.columns] if step > self.steps else 0.0
        walkers[:, -self.columns] = earlier + np.log(walkers[:, -self.intervals].copy())


@dataclass(frozen=True, eq=False)
class WindowMeter:
    """Measures what estimators/window.py needs, straight after a branching."""

    world: World
    record: Record
    scheme: FiniteWindow
    stride: int

    def measure(self, walkers: Floats, step: int) -> None:
        scheme = self.scheme
        interval_time = scheme.steps * (self.record.timestep or 0.0)
        oldest = max(scheme.intervals // 4, 1)
        shorter = scheme.weights(walkers, step, scheme.intervals - oldest)
        energies = np.cumsum(walkers[:, ENERGIES:POSITIONS], axis=1)[:, -1]
        earlier, known = scheme.earlier_growth(walkers, step)
        recent = np.log(walkers[:, WEIGHT].copy()) / scheme.intervals + earlier
        means = np.column_stack([recent, earlier]) / -interval_time
        limbs = self.world.sum(window.snapshot_limbs(walkers[:, WEIGHT], shorter, energies, means))
        earlier_time = known * interval_time if known >= scheme.intervals else 0.0
        self.record.window_sums = window.add_snapshot(
            self.record.window_sums, limbs, oldest * interval_time, earlier_time
        )
