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

    @property
    def columns(self) -> int:
        """What it adds to a walker, straight after the positions."""
        return 3 * self.electrons * self.snapshots

    def measure(self, walkers: Floats, step: int, measuring: bool) -> None:
        """At a step that is a multiple of `stride`."""
        turn = step // self.stride
        positions = positions_of(walkers, self.electrons)
        if measuring:
            weights = walkers[:, WEIGHT]
            samples = [self._present(walkers, positions)]
            if 0 < self.snapshots < turn:
                past = [self._snapshot(walkers, turn - self.snapshots // k) for k in (2, 1)]
                samples += [Sample(weights, old.reshape(positions.shape)) for old in past]
            self.accumulator.add(samples)
        if self.snapshots:
            self._snapshot(walkers, turn)[...] = positions.reshape(-1, 3 * self.electrons)

    def _present(self, walkers: Floats, positions: Floats) -> Sample:
        if not self.improved:
            return Sample(walkers[:, WEIGHT], positions)
        values = evaluate(self.tile, walkers)
        return Sample(walkers[:, WEIGHT], positions, values.drift, values.laplacian)

    def _snapshot(self, walkers: Floats, turn: int) -> Floats:
        first = POSITIONS + 3 * self.electrons * (1 + turn % self.snapshots)
        return walkers[:, first : first + 3 * self.electrons]

    def to_tree(self, world: World) -> dict[str, Any]:
        """The sums of all ranks. Collective."""
        sums = {name: world.sum(limbs.copy()) for name, limbs in self.accumulator.sums.items()}
        return {"count": self.accumulator.count, "lag": self.stride * self.snapshots, "sums": sums}

    def restore(self, world: World, tree: dict[str, Any]) -> None:
        self.accumulator.count = tree["count"]
        if world.is_root:
            self.accumulator.sums = {name: np.array(limbs) for name, limbs in tree["sums"].items()}
