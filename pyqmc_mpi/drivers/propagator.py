"""The kernel that takes every walker of a rank through some steps, one tile at a time."""

from pyqmc_mpi.estimators import series
from pyqmc_mpi.estimators.series import ACCEPTANCE, DIFFUSION, ENERGY, SQUARE, TERMS_FROM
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
    by_lane,
    kernel,
    method,
    splat,
    where,
)

_TOTAL_WEIGHT = series.WEIGHT


class Probe(Bundle):
    """Measures more than the energy at every step, while the tile is at hand."""

    @method
    def load(self, walkers: FloatTable, first: int) -> None:
        """Take up any history of the walkers that the tile has just loaded."""

    @method
    def measure(self, diffusion: Lanes) -> None:
        """Follows the step's local energy and weight. `diffusion` is tau_eff / tau."""
        raise NotImplementedError

    @method
    def store(self, walkers: FloatTable, first: int) -> None:
        """Write that history back."""


class Propagator(Bundle):
    """Unweighted sweeps that measure nothing. VMC and DMC override `step`."""

    moves: Moves
    probes: list[Probe]

    @method
    def advance(self, walkers: FloatTable, first_step: int, sums: LaneCube) -> None:
        """One step for each row of `sums` (step, column, limb). Step 0 only measures."""
        tile = self.moves.tile
        for first in range(0, len(walkers), WIDTH):
            tile.load(walkers, first)
            self.moves.begin()
            for k in range(len(self.probes)):
                self.probes[k].load(walkers, first)
            for k in range(len(sums)):
                tile.stream.step[0] = first_step + k
                if first_step + k == 0:
                    self.initialize(sums[k])
                else:
                    self.step(sums[k])
            write_rows(by_lane(tile.state), walkers, first, 0)
            write_rows(by_lane(tile.psi.positions), walkers, first, POSITIONS)
            for k in range(len(self.probes)):
                self.probes[k].store(walkers, first)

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
        add_weighted(sums[ENERGY], weight, total_energy(self.moves.tile.hamiltonian, terms))
        add_weighted(sums[SQUARE], weight, square)
        for k in range(TERMS):
            add_weighted(sums[TERMS_FROM + k], weight, terms[k])
        add_weighted(sums[ACCEPTANCE], weight, acceptance)
        add_weighted(sums[DIFFUSION], weight, diffusion)
        for k in range(len(self.probes)):
            self.probes[k].measure(diffusion)


@kernel
def add_weighted(limbs: LaneList, weight: Lanes, value: Lanes) -> None:
    add_exactly(limbs, where(weight > 0.0, weight * value, 0.0))
