"""The terms of the Jastrow factor, by the names that inputs and files give them."""

from pyqmc_mpi.wavefunction.jastrow.electron_electron import ElectronElectron
from pyqmc_mpi.wavefunction.jastrow.electron_nucleus import ElectronNucleus
from pyqmc_mpi.wavefunction.jastrow.factorized.term import FactorizedThreeBody
from pyqmc_mpi.wavefunction.jastrow.long_range import LongRange
from pyqmc_mpi.wavefunction.jastrow.term import Term
from pyqmc_mpi.wavefunction.jastrow.three_body.term import ThreeBody

TERMS: dict[str, type[Term]] = {
    "electron_electron": ElectronElectron,
    "electron_nucleus": ElectronNucleus,
    "electron_electron_nucleus": ThreeBody,
    "factorized_three_body": FactorizedThreeBody,
    "long_range": LongRange,
}

__all__ = [
    "TERMS",
    "ElectronElectron",
    "ElectronNucleus",
    "FactorizedThreeBody",
    "LongRange",
    "Term",
    "ThreeBody",
]
