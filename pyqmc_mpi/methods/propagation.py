"""The kernels that take every walker of a rank through some steps of VMC or DMC."""

import math

from pyqmc_mpi.estimators import series
from pyqmc_mpi.estimators.series import (
    ACCEPTANCE,
    CLAMPED,
    DIFFUSION,
    ENERGY,
    SQUARE,
    TERMS_FROM,
    WEIGHT_BEFORE,
)
from pyqmc_mpi.hamiltonian.energy import TERMS, total_energy
from pyqmc_mpi.methods.damping import Damping
from pyqmc_mpi.parallel.exact import add_exactly
from pyqmc_mpi.sampling.moves import Moves
from pyqmc_mpi.sampling.walkers import DAMPING, POSITIONS, WEIGHT, write_rows
from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    FloatList,
    FloatTable,
    LaneCube,
    LaneList,
    Lanes,
    LaneTable,
    exp,
    kernel,
    method,
    minimum,
    splat,
    where,
)

_TOTAL_WEIGHT = series.WEIGHT
_LARGEST_GROWTH = math.log(4.0)  # of a weight in one step


class Walk(Bundle):
    """Unweighted sweeps that measure nothing."""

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
                    self.prime(sums[k])
                else:
                    self.step(sums[k])
            write_rows(tile.state_by_lane, walkers, first, 0)
            write_rows(tile.positions_by_lane, walkers, first, POSITIONS)

    @method
    def prime(self, sums: LaneTable) -> None:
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


class VmcWalk(Walk):
    @method
    def step(self, sums: LaneTable) -> None:
        acceptance, diffusion = self.moves.sweep()
        self.moves.measure()
        self.record(sums, self.moves.sample, self.moves.sample[TERMS], acceptance, diffusion)


class DmcWalk(Walk):
    damping: Damping
    timestep: float
    heaviest: float
    control: FloatList  # E_est, and tau (E_T - E_est); the driver sets them

    @method
    def step(self, sums: LaneTable) -> None:
        """w *= exp(tau_eff (S_old + S_new) / 2 + tau (E_T - E_est)), with S = (E_est - E_L) f."""
        tile, estimate = self.moves.tile, self.control[0]
        weight = tile.state[WEIGHT]
        old = (estimate - total_energy(tile.hamiltonian, tile.energies)) * tile.state[DAMPING]
        acceptance, diffusion = self.moves.sweep()
        self.moves.measure()
        energy = total_energy(tile.hamiltonian, tile.energies)
        tile.state[DAMPING] = self.damping.factor(self.moves, estimate - energy)
        new = (estimate - energy) * tile.state[DAMPING]
        growth = 0.5 * self.timestep * diffusion * (old + new)
        grown = weight * exp(minimum(_LARGEST_GROWTH, growth) + self.control[1])
        tile.state[WEIGHT] = minimum(self.heaviest, grown)
        clamped = (weight > 0.0) & ((growth > _LARGEST_GROWTH) | (grown > self.heaviest))
        add_exactly(sums[WEIGHT_BEFORE], weight)
        add_exactly(sums[CLAMPED], where(clamped, 1.0, 0.0))
        self.record(sums, tile.energies, energy * energy, acceptance, diffusion)
        tile.hamiltonian.cores.jump()
