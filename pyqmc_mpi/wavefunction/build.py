"""From a trial function as plain data to its kernel."""

from pyqmc_mpi.simd import Jet, Lanes, Vector, zeros
from pyqmc_mpi.wavefunction.determinants.form import Determinants
from pyqmc_mpi.wavefunction.distances import DistanceTables
from pyqmc_mpi.wavefunction.form import Form
from pyqmc_mpi.wavefunction.jastrow.electron_nucleus import cusp_kernel
from pyqmc_mpi.wavefunction.jastrow.tail import tail_kernel
from pyqmc_mpi.wavefunction.psi import Psi
from pyqmc_mpi.wavefunction.trial import Trial


def form_of(trial: Trial) -> Form:
    """The one place that knows the forms of the antisymmetric part."""
    return Determinants(trial)


def build_psi(trial: Trial) -> Psi:
    system = trial.system
    tables = DistanceTables(system)
    terms = [term.kernel(tables) for term in trial.jastrow.values()]
    if trial.jastrow_cusp is not None:
        terms.append(cusp_kernel(tables, trial.jastrow_cusp))
    if trial.jastrow_tail is not None:
        terms.append(tail_kernel(tables, trial.jastrow_tail))
    return Psi(
        positions=tables.positions,
        antisymmetric=form_of(trial).kernel(tables),
        to_electrons=tables.between_electrons(),
        to_nuclei=tables.to_nuclei(),
        distances=tables.all,
        terms=terms,
        jastrow=zeros(Jet, system.electrons),
        nodal=zeros(Jet, system.electrons),
        drift=zeros(Vector, system.electrons),
        laplacian=zeros(Lanes, system.electrons),
    )
