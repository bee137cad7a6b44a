"""Measures the observables on a population, every few steps."""

from typing import Any

import numpy as np

from pyqmc_mpi.estimators.accumulator import ESTIMATORS, Accumulator
from pyqmc_mpi.estimators.observables.observable import Observable, Sample
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.walkers import POSITIONS, WEIGHT, Tile, positions_of
from pyqmc_mpi.system import Floats


class Observer:
    """Measures every `stride` steps. For pure estimators, walkers carry past `snapshots`."""

    def __init__(
        self, observables: dict[str, Observable], tile: Tile, stride: int, snapshots: int = 0
    ) -> None:
        self.tile = tile
        self.stride = stride
        self.snapshots = snapshots
        self.electrons = len(tile.psi.positions)
        self.accumulator = Accumulator(observables, len(ESTIMATORS) if snapshots else 1)
        self.improved = any(observable.improved for observable in observables.values())
        self._spacing = stride  # steps between snapshots
        self._first_snapshot = stride  # the step of the first at that spacing

    @property
    def columns(self) -> int:
        """What it adds to a walker, straight after the positions."""
        return 3 * self.electrons * self.snapshots

    @property
    def lag(self) -> int:
        """The steps of forward walking."""
        return self._spacing * self.snapshots

    def lengthen(self, lag: float, step: int) -> None:
        """From `step` on, walk forward for at least `lag` steps, with the same snapshots.

        Their spacing only doubles, so that each block of measurements has as many as the next.
        """
        while self.lag < lag:
            self._spacing *= 2
            self._first_snapshot = step

    def measure(self, walkers: Floats, step: int, factor: float | None) -> None:
        """At a multiple of `stride`. All weights count `factor` times; None is for the warm-up."""
        positions = positions_of(walkers, self.electrons)
        has_snapshot = self.snapshots > 0 and step % self._spacing == 0
        if factor is not None:
            weights = factor * walkers[:, WEIGHT]
            samples = [self._present(walkers, weights, positions)]
            if has_snapshot and step - self.lag >= self._first_snapshot:
                past = [self._snapshot(walkers, step - self.lag // k) for k in (2, 1)]
                samples += [Sample(weights, old.reshape(positions.shape)) for old in past]
            self.accumulator.add(samples)
        if has_snapshot:
            self._snapshot(walkers, step)[...] = positions.reshape(-1, 3 * self.electrons)

    def _present(self, walkers: Floats, weights: Floats, positions: Floats) -> Sample:
        if not self.improved:
            return Sample(weights, positions)
        values = evaluate(self.tile, walkers)
        return Sample(weights, positions, values.drift, values.laplacian)

    def _snapshot(self, walkers: Floats, step: int) -> Floats:
        first = POSITIONS + 3 * self.electrons * (1 + step // self._spacing % self.snapshots)
        return walkers[:, first : first + 3 * self.electrons]

    def to_tree(self, world: World) -> dict[str, Any]:
        """The sums of all ranks. Collective."""
        sums = {name: world.sum(limbs.copy()) for name, limbs in self.accumulator.sums.items()}
        history = {"lag": self.lag, "first_snapshot": self._first_snapshot}
        return {"count": self.accumulator.count, "sums": sums} | history

    def restore(self, world: World, tree: dict[str, Any]) -> None:
        self.accumulator.count = tree["count"]
        self.lengthen(tree["lag"], tree.get("first_snapshot", 0))  # format 2 never lengthened it
        if world.is_root:
            self.accumulator.sums = {name: np.array(limbs) for name, limbs in tree["sums"].items()}
