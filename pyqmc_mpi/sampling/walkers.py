"""A population is a table with one row per walker; a tile is eight of them, turned into lanes."""

import numpy as np

from pyqmc_mpi.hamiltonian.energy import TERMS, Hamiltonian, build_hamiltonian
from pyqmc_mpi.hamiltonian.localization import Localization
from pyqmc_mpi.hamiltonian.pseudopotential import build_pseudopotential
from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    FloatTable,
    LaneList,
    Lanes,
    by_lane,
    kernel,
    lane_numbers,
    method,
    where,
    zeros,
)
from pyqmc_mpi.simd.random import Stream
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.build import build_psi
from pyqmc_mpi.wavefunction.psi import Psi
from pyqmc_mpi.wavefunction.trial import Trial

# The columns. They are part of the checkpoint format. Any after the positions are a walker's
# history: past positions for forward walking, two sums for the forces, and past weight factors for
# the control variate or for pure DMC.
IDENTIFIER = slice(0, 2)  # two 32-bit words
WEIGHT = 2
AGE = 3  # of its stuck electron, if it has one: see ageing.py
DAMPING = 4  # f in the weight factor
ENERGIES = 5  # the terms of the local energy
POSITIONS = ENERGIES + TERMS  # x, y, z of each electron, in bohr


def positions_of(walkers: Floats, electrons: int) -> Floats:
    """(walkers, electrons, 3), a copy."""
    return walkers[:, POSITIONS : POSITIONS + 3 * electrons].reshape(-1, electrons, 3).copy()


def walkers_at(positions: Floats, first_identifier: int = 0) -> Floats:
    """Walkers of weight 1 at `positions` (walkers, electrons, 3), numbered in order."""
    count, electrons, _ = positions.shape
    walkers = np.zeros((count, POSITIONS + 3 * electrons))
    walkers[:, 0] = first_identifier + np.arange(count)
    walkers[:, WEIGHT] = 1.0
    walkers[:, POSITIONS:] = positions.reshape(count, 3 * electrons)
    return walkers


def sort_keys(rows: Floats) -> np.ndarray[tuple[int, ...], np.dtype[np.uint64]]:
    """The identifiers in the first two columns of `rows`, as single numbers."""
    low, high = (column.astype(np.int64).view(np.uint64) for column in rows[:, IDENTIFIER].T)
    return np.asarray(high << np.uint64(32) | low)


class Tile(Bundle):
    """Eight walkers, with the wave function, Hamiltonian and random numbers that serve them."""

    psi: Psi
    hamiltonian: Hamiltonian
    stream: Stream
    state: LaneList  # the columns before the positions
    energies: LaneList  # the end of `state`

    @method
    def load(self, walkers: FloatTable, first: int) -> None:
        """Spare lanes repeat the last walker, with no weight."""
        read_rows(by_lane(self.state), walkers, first, 0)
        read_rows(by_lane(self.psi.positions), walkers, first, POSITIONS)
        self.state[WEIGHT] = where(lane_numbers() < len(walkers) - first, self.state[WEIGHT], 0.0)
        self.stream.identifier[0] = self.state[0]
        self.stream.identifier[1] = self.state[1]
        self.psi.rebuild()


@kernel
def read_rows(numbers: FloatTable, table: FloatTable, first: int, first_column: int) -> None:
    """Fill `numbers` (any, lanes) from the rows of `table` from `first` on, repeating its last."""
    for lane in range(WIDTH):
        row = table[min(first + lane, len(table) - 1)]
        for k in range(len(numbers)):
            numbers[k, lane] = row[first_column + k]


@kernel
def write_rows(numbers: FloatTable, table: FloatTable, first: int, first_column: int) -> None:
    """The reverse, for as many rows as there are."""
    for lane in range(min(WIDTH, len(table) - first)):
        for k in range(len(numbers)):
            table[first + lane, first_column + k] = numbers[k, lane]


def build_tile(
    trial: Trial, stream: Stream, localization: Localization, with_derivatives: bool = False
) -> Tile:
    """`with_derivatives` if those with respect to parameters or nuclei will be taken."""
    psi = build_psi(trial, with_derivatives)
    state = zeros(Lanes, POSITIONS)
    pseudopotential = build_pseudopotential(trial.system, psi, stream, localization)
    return Tile(
        psi=psi,
        hamiltonian=build_hamiltonian(trial.system, psi, pseudopotential),
        stream=stream,
        state=state,
        energies=state[ENERGIES:],
    )
