"""The kernel that takes every walker of a rank through some steps, one tile at a time."""

from pyqmc_mpi.estimators import series
from pyqmc_mpi.estimators.series import (
    ACCEPTANCE,
    DIFFUSION,
    ENERGY,
    SQUARE,
    TERMS_FROM,
)
from pyqmc_mpi.hamiltonian.energy import TERMS, total_energy
from pyqmc_mpi.parallel.exact import add_exactly
from pyqmc_mpi.sampling.moves import Moves
from pyqmc_mpi.sampling.walkers import POSITIONS, WEIGHT, write_rows
from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    FloatTable,
    LaneCube,
    LaneList,
    Lanes,
    LaneTable,
    kernel,
    method,
    splat,
    where,
)

_TOTAL_WEIGHT = series.WEIGHT


class Propagator(Bundle):
    """Unweighted sweeps that measure nothing. VMC and DMC override `step`."""

    moves: Moves

    @method
    def advance(self, walkers: FloatTable, first_step: int, sums: LaneCube) -> None:
        """One step for each row of `sums` (step, column, limb). Step 0 only measures."""
        tile = self.moves.tile
        for first in range(0, len(walkers), WIDTH):
            tile.load(walkers, first)
            self.moves.begin()
            for k in range(len(sums)):
                tile.stream.step[0] = first_step + k
                if first_step + k == 0:
                    self.initialize(sums[k])
                else:
                    self.step(sums[k])
            write_rows(tile.state_by_lane, walkers, first, 0)
            write_rows(tile.positions_by_lane, walkers, first, POSITIONS)

    @method
    def initialize(self, sums: LaneTable) -> None:
        """Give walkers that are new to this wave function and method their energies."""
        tile = self.moves.tile
        tile.hamiltonian.measure()
        for k in range(TERMS):
            tile.energies[k] = tile.hamiltonian.terms[k]
        energy = total_energy(tile.hamiltonian, tile.energies)
        self.record(sums, tile.energies, energy * energy, splat(1.0), splat(1.0))

    @method
    def step(self, sums: LaneTable) -> None:
        self.moves.sweep()

    @method
    def record(
        self, sums: LaneTable, terms: LaneList, square: Lanes, acceptance: Lanes, diffusion: Lanes
    ) -> None:
        weight = self.moves.tile.state[WEIGHT]
        add_exactly(sums[_TOTAL_WEIGHT], weight)
        _add_weighted(sums[ENERGY], weight, total_energy(self.moves.tile.hamiltonian, terms))
        _add_weighted(sums[SQUARE], weight, square)
        for k in range(TERMS):
            _add_weighted(sums[TERMS_FROM + k], weight, terms[k])
        _add_weighted(sums[ACCEPTANCE], weight, acceptance)
        _add_weighted(sums[DIFFUSION], weight, diffusion)


@kernel
def _add_weighted(limbs: LaneList, weight: Lanes, value: Lanes) -> None:
    add_exactly(limbs, where(weight > 0.0, weight * value, 0.0))
