"""The Coulomb energy of the electrons, as the boundary sums it. ewald.py has that of a cell."""

from typing import Any

from pyqmc_mpi.simd import Bundle, FloatList, Lanes, method, norm, splat
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.distances import INVERSE, DistanceTable
from pyqmc_mpi.wavefunction.psi import Psi


class Coulomb(Bundle):
    """The plain sum over pairs, for an open boundary."""

    to_electrons: DistanceTable
    to_nuclei: DistanceTable
    charges: FloatList  # of the nuclei

    @method
    def energies(self) -> tuple[Lanes, Lanes]:
        """That among the electrons, and that between them and the nuclei."""
        repulsion = splat(0.0)
        attraction = splat(0.0)
        for e in range(len(self.to_electrons.particles)):
            for other in range(e):
                repulsion += self.to_electrons.table[e, other, INVERSE]
            for n in range(len(self.charges)):
                attraction -= self.charges[n] * self.to_nuclei.table[e, n, INVERSE]
        return repulsion, attraction


class DirectCoulomb(Coulomb):
    """The same, where no distances are kept."""

    @method
    def energies(self) -> tuple[Lanes, Lanes]:
        electrons = self.to_electrons.particles
        repulsion = splat(0.0)
        attraction = splat(0.0)
        for e in range(len(electrons)):
            for other in range(e):
                repulsion += 1.0 / norm(electrons[e] - electrons[other])
            for n in range(len(self.charges)):
                attraction -= self.charges[n] / norm(electrons[e] - self.to_nuclei.particles[n])
        return repulsion, attraction


def coulomb_fields(system: System, psi: Psi) -> dict[str, Any]:
    charges = system.charges[system.charges > 0]
    return {"to_electrons": psi.to_electrons, "to_nuclei": psi.to_nuclei, "charges": charges}
