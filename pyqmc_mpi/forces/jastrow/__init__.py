"""The gradients of each term of the Jastrow factor, by the class of its kernel."""

from collections.abc import Callable
from typing import Any

from pyqmc_mpi.forces.jastrow.factorized import factorized_gradients
from pyqmc_mpi.forces.jastrow.tail import TailGradients
from pyqmc_mpi.forces.jastrow.term import TermGradients
from pyqmc_mpi.forces.jastrow.three_body import three_body_gradients
from pyqmc_mpi.forces.jastrow.two_body import NucleusGradients, PairGradients
from pyqmc_mpi.wavefunction.gradients import Gradients
from pyqmc_mpi.wavefunction.jastrow.electron_electron import PairKernel
from pyqmc_mpi.wavefunction.jastrow.electron_nucleus import NucleusKernel
from pyqmc_mpi.wavefunction.jastrow.factorized.kernel import FactorizedKernel
from pyqmc_mpi.wavefunction.jastrow.tail import TailKernel
from pyqmc_mpi.wavefunction.jastrow.three_body.kernel import ThreeBodyKernel
from pyqmc_mpi.wavefunction.psi import Psi

_MAKERS: dict[Any, Callable[..., TermGradients]] = {
    PairKernel: PairGradients,
    NucleusKernel: NucleusGradients,
    ThreeBodyKernel: three_body_gradients,
    FactorizedKernel: factorized_gradients,
    TailKernel: TailGradients,
}


def jastrow_gradients(psi: Psi, out: Gradients) -> list[TermGradients]:
    return [_MAKERS[type(term)](term=term, out=out, drift=psi.drift) for term in psi.terms]
