"""The forces' kernels want a walker in each lane, and so get a copy of the matrices that has."""

from pyqmc_mpi.simd import WIDTH, IntList, by_lane, kernel, method, numbers_of
from pyqmc_mpi.wavefunction.determinants.large.spin import WalkerSpin
from pyqmc_mpi.wavefunction.determinants.nuclear_gradients import DeterminantGradients, fill_action
from pyqmc_mpi.wavefunction.determinants.single import Spin
from pyqmc_mpi.wavefunction.single_precision.gaussians import WalkerGaussians
from pyqmc_mpi.wavefunction.single_precision.rows import PARTS


class WalkerDeterminantGradients(DeterminantGradients):
    sources: list[WalkerSpin]
    orbitals: list[WalkerGaussians]  # theirs

    @method
    def begin(self) -> None:
        for s in range(2):
            _turn_into_lanes(self.sources[s], self.orbitals[s].order, self.spins[s].spin)
        fill_action(self)


@kernel
def _turn_into_lanes(source: WalkerSpin, order: IntList, spin: Spin) -> None:
    for e in range(len(spin.inverse)):
        for walker in range(WIDTH):
            for j in range(len(spin.inverse)):
                element = numbers_of(source.inverses[walker, e])[j]
                by_lane(spin.inverse[e])[order[j], walker] = element
                for part in range(PARTS):
                    value = source.table[e, PARTS * walker + part, j]
                    by_lane(spin.table[e])[PARTS * order[j] + part, walker] = value
