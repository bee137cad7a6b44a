"""Measures the forces at every step of a series, and keeps their sums in blocks."""

import math
from typing import Any

import numpy as np

from pyqmc_mpi.drivers.context import MOST_STEPS_AT_A_TIME
from pyqmc_mpi.drivers.force_probe import DriftDiffusionProbe, ForceProbe
from pyqmc_mpi.estimators.forces import DMC_ESTIMATORS, VMC_ESTIMATORS, ForceBlocks
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.forces.derivatives import node_distance, nuclear_derivatives
from pyqmc_mpi.parallel.exact import LIMBS, lane_total
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.walkers import POSITIONS, Tile
from pyqmc_mpi.simd import WIDTH, Lanes, Vector, zeros
from pyqmc_mpi.wavefunction.trial import Trial

_HISTORY_PERIOD = 4.0  # 1/hartree; it is part of the checkpoint format


class ForceMeter:
    """No step communicates: the ranks' sums are added up only for a checkpoint.

    In DMC it adds `columns` to a walker, after the positions and any `earlier_columns`.
    """

    def __init__(self, trial: Trial, tile: Tile, record: Record, earlier_columns: int) -> None:
        system = trial.system
        atoms = len(system.atoms)
        self._record = record
        self._blocks = ForceBlocks(
            atoms, len(DMC_ESTIMATORS if record.timestep else VMC_ESTIMATORS)
        )
        self._sums = zeros(Lanes, MOST_STEPS_AT_A_TIME, self._blocks.sums.shape[1], LIMBS)
        self._schedule = np.zeros(3, dtype=np.int64)
        self._undoing = np.ones(1)
        self._noise = trial.force_noise
        self._filled = range(0)
        self.overflowed = False
        common: dict[str, Any] = {
            "tile": tile,
            "derivatives": nuclear_derivatives(trial, tile.hamiltonian),
            "undoing": self._undoing,
            "node_distance": node_distance(system),
            "schedule": self._schedule,
            "sums": self._sums,
        }
        if record.timestep is None:
            self.probe = ForceProbe(**common)
            self.columns = 0
            return
        history = zeros(Vector, 2, atoms)
        self.columns = history.size // WIDTH
        self.probe = DriftDiffusionProbe(
            **common,
            timestep=record.timestep,
            period=math.ceil(_HISTORY_PERIOD / record.timestep),
            first_column=POSITIONS + 3 * system.electrons + earlier_columns,
            history=history,
        )

    def expect(self, steps: int, undoing: float) -> None:
        """Before the next `steps` steps of the record, whose weights count `undoing` times."""
        self._undoing[0] = undoing
        record = self._record
        done = record.step - record.warmup
        self._blocks.make_room(done + steps)
        length = self._blocks.length
        self._filled = range(max(done, 0) // length, -(-(done + steps) // length))
        self._schedule[:] = record.warmup + 1, length, self._filled.start

    def collect(self) -> None:
        """After those steps."""
        sums = self._sums[: len(self._filled)]
        limbs, self.overflowed = lane_total(sums)
        self._blocks.sums[self._filled.start :][: len(sums)] += limbs
        sums[...] = 0.0

    def to_tree(self, world: World) -> dict[str, Any]:
        """The sums of all ranks. Collective."""
        sums = world.sum(self._blocks.sums.copy())
        return {"length": self._blocks.length, "sums": sums, "noise": self._noise}

    def restore(self, world: World, tree: dict[str, Any]) -> None:
        self._blocks.length = tree["length"]
        if world.is_root:
            self._blocks.sums = np.array(tree["sums"])
