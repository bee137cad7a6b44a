"""One step of DMC, for a tile of walkers."""

import math

from pyqmc_mpi.dmc.recent_growth import RecentGrowth
from pyqmc_mpi.dmc.weight_factors import WeightFactor
from pyqmc_mpi.drivers.propagator import Propagator
from pyqmc_mpi.estimators.series import CLAMPED, WEIGHT_BEFORE
from pyqmc_mpi.hamiltonian.energy import total_energy
from pyqmc_mpi.parallel.exact import add_exactly
from pyqmc_mpi.sampling.walkers import DAMPING, WEIGHT
from pyqmc_mpi.simd import FloatList, LaneTable, exp, method, minimum, where

_MAX_LOG_GROWTH = math.log(4.0)  # of a weight in one step


class DmcPropagator(Propagator):
    weight_factor: WeightFactor
    timestep: float
    max_weight: float
    control: FloatList  # E_est, and tau (E_T - E_est); the driver sets them
    recent_growth: list[RecentGrowth]  # one or none; it is also among the probes

    @method
    def step(self, sums: LaneTable) -> None:
        """w *= exp(tau_eff (S_old + S_new) / 2 + tau (E_T - E_est)), with S = (E_est - E_L) f."""
        tile = self.moves.tile
        estimate = self.control[0]
        weight = tile.state[WEIGHT]
        old = (estimate - total_energy(tile.hamiltonian, tile.energies)) * tile.state[DAMPING]
        # Drift, diffuse, and accept or reject; then take the local energy.
        acceptance, diffusion = self.moves.sweep()
        self.moves.measure()
        energy = total_energy(tile.hamiltonian, tile.energies)
        # Reweight.
        tile.state[DAMPING] = self.weight_factor.factor(self.moves, estimate - energy)
        new = (estimate - energy) * tile.state[DAMPING]
        growth = 0.5 * self.timestep * diffusion * (old + new)
        allowed = minimum(_MAX_LOG_GROWTH, growth)
        grown = weight * exp(allowed + self.control[1])
        tile.state[WEIGHT] = minimum(self.max_weight, grown)
        # Accumulate.
        clamped = (weight > 0.0) & ((growth > _MAX_LOG_GROWTH) | (grown > self.max_weight))
        add_exactly(sums[WEIGHT_BEFORE], weight)
        add_exactly(sums[CLAMPED], where(clamped, 1.0, 0.0))
        self.record(sums, tile.energies, energy * energy, acceptance, diffusion)
        for k in range(len(self.recent_growth)):
            self.recent_growth[k].add(sums, tile.state[WEIGHT], energy, allowed, diffusion)
        tile.hamiltonian.pseudopotential.t_move()
