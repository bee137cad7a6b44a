"""The local energy, E_L = H Psi / Psi, term by term."""

from pyqmc_mpi.hamiltonian.coulomb import Coulomb, DirectCoulomb, coulomb_fields
from pyqmc_mpi.hamiltonian.ewald import build_ewald
from pyqmc_mpi.hamiltonian.pseudopotential import PseudopotentialKernel
from pyqmc_mpi.hamiltonian.walker_ewald import build_walker_ewald
from pyqmc_mpi.simd import Bundle, LaneList, Lanes, kernel, method, splat, zeros
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.psi import Psi

TERM_NAMES = ("kinetic", "electron_electron", "electron_nucleus", "nonlocal")
TERMS = len(TERM_NAMES)


class Hamiltonian(Bundle):
    psi: Psi
    coulomb: Coulomb
    nuclear_repulsion: float
    pseudopotential: PseudopotentialKernel
    terms: LaneList  # in the order of TERM_NAMES; the cores' local part is in the third

    @method
    def measure(self) -> None:
        """Fill `terms`, and the wave function's derivatives, after its `refresh`."""
        self.psi.differentiate()
        laplacian = splat(0.0)
        for e in range(len(self.psi.positions)):
            laplacian += self.psi.laplacian[e]
        repulsion, attraction = self.coulomb.energies()
        local, nonlocal_energy = self.pseudopotential.energies()
        self.terms[0] = -0.5 * laplacian
        self.terms[1] = repulsion
        self.terms[2] = attraction + local
        self.terms[3] = nonlocal_energy


@kernel
def total_energy(hamiltonian: Hamiltonian, terms: LaneList) -> Lanes:
    return terms[0] + terms[1] + terms[2] + terms[3] + hamiltonian.nuclear_repulsion


def build_hamiltonian(
    system: System, psi: Psi, pseudopotential: PseudopotentialKernel
) -> Hamiltonian:
    return Hamiltonian(
        psi=psi,
        coulomb=_coulomb(system, psi),
        nuclear_repulsion=system.nuclear_repulsion,
        pseudopotential=pseudopotential,
        terms=zeros(Lanes, TERMS),
    )


def _coulomb(system: System, psi: Psi) -> Coulomb:
    if system.boundary.is_periodic:
        return (build_ewald if psi.distances else build_walker_ewald)(system, psi)
    return (Coulomb if psi.distances else DirectCoulomb)(**coulomb_fields(system, psi))
