"""One step of VMC, for a tile of walkers."""

from pyqmc_mpi.drivers.propagator import Propagator
from pyqmc_mpi.hamiltonian.energy import TERMS
from pyqmc_mpi.simd import LaneTable, method


class VmcPropagator(Propagator):
    @method
    def step(self, sums: LaneTable) -> None:
        acceptance, diffusion = self.moves.sweep()
        self.moves.measure()
        self.record(sums, self.moves.sample, self.moves.sample[TERMS], acceptance, diffusion)
