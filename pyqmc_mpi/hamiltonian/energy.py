"""The local energy, E_L = H Psi / Psi, term by term."""

from typing import Any

import numpy as np

from pyqmc_mpi.hamiltonian.ewald import Ewald, build_ewald
from pyqmc_mpi.hamiltonian.pseudopotential import PseudopotentialKernel
from pyqmc_mpi.simd import Bundle, FloatList, LaneList, Lanes, kernel, method, splat, zeros
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.distances import INVERSE
from pyqmc_mpi.wavefunction.psi import Psi

TERM_NAMES = ("kinetic", "electron_electron", "electron_nucleus", "nonlocal")
TERMS = len(TERM_NAMES)


class Hamiltonian(Bundle):
    psi: Psi
    charges: FloatList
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
        repulsion, attraction = self.coulomb()
        local, nonlocal_energy = self.pseudopotential.energies()
        self.terms[0] = -0.5 * laplacian
        self.terms[1] = repulsion
        self.terms[2] = attraction + local
        self.terms[3] = nonlocal_energy

    @method
    def coulomb(self) -> tuple[Lanes, Lanes]:
        """The energy among the electrons, and that between them and the nuclei."""
        psi = self.psi
        repulsion = splat(0.0)
        attraction = splat(0.0)
        for e in range(len(psi.positions)):
            for other in range(e):
                repulsion += psi.to_electrons.table[e, other, INVERSE]
            for n in range(len(self.charges)):
                attraction -= self.charges[n] * psi.to_nuclei.table[e, n, INVERSE]
        return repulsion, attraction


class PeriodicHamiltonian(Hamiltonian):
    """The second term holds each electron's energy with its own images too."""

    ewald: Ewald

    @method
    def coulomb(self) -> tuple[Lanes, Lanes]:
        return self.ewald.energies()


@kernel
def total_energy(hamiltonian: Hamiltonian, terms: LaneList) -> Lanes:
    return terms[0] + terms[1] + terms[2] + terms[3] + hamiltonian.nuclear_repulsion


def build_hamiltonian(
    system: System, psi: Psi, pseudopotential: PseudopotentialKernel
) -> Hamiltonian:
    fields: dict[str, Any] = {
        "psi": psi,
        "charges": np.array([float(atom.charge) for atom in system.nuclei]),
        "nuclear_repulsion": system.nuclear_repulsion,
        "pseudopotential": pseudopotential,
        "terms": zeros(Lanes, TERMS),
    }
    if system.boundary.is_periodic:
        return PeriodicHamiltonian(**fields, ewald=build_ewald(system, psi))
    return Hamiltonian(**fields)
