"""From a trial function as plain data to its kernel."""

from pyqmc_mpi.simd import Jet, Lanes, Vector, zeros
from pyqmc_mpi.wavefunction.determinants.form import Determinants
from pyqmc_mpi.wavefunction.determinants.large.form import LargeDeterminant, suits_single_precision
from pyqmc_mpi.wavefunction.distances import DistanceTables
from pyqmc_mpi.wavefunction.form import Form
from pyqmc_mpi.wavefunction.jastrow.electron_nucleus import cusp_kernel
from pyqmc_mpi.wavefunction.jastrow.large.build import WALKER_TERMS, walker_jastrow
from pyqmc_mpi.wavefunction.jastrow.tail import tail_kernel
from pyqmc_mpi.wavefunction.jastrow.term import TermKernel
from pyqmc_mpi.wavefunction.psi import Psi
from pyqmc_mpi.wavefunction.single_precision.distances import WalkerDistances
from pyqmc_mpi.wavefunction.trial import Trial


def form_of(trial: Trial) -> Form:
    """The one place that knows the forms of the antisymmetric part."""
    return LargeDeterminant(trial) if suits_single_precision(trial) else Determinants(trial)


def build_psi(trial: Trial, with_derivatives: bool = False) -> Psi:
    """Derivatives with respect to parameters or nuclei need tables of all distances.

    Without them, a function in single precision keeps none, unless a term has only that form.
    """
    system = trial.system
    form = form_of(trial)
    tables = DistanceTables(system)
    is_by_walker = form.is_in_single_precision and not with_derivatives
    terms = _walker_terms(trial, tables) if is_by_walker else _tile_terms(trial, tables)
    if trial.jastrow_tail is not None:
        terms.append(tail_kernel(tables, trial.jastrow_tail))
    if is_by_walker and not tables.all:
        to_electrons, to_nuclei = map(tables.without_rows, (tables.positions, tables.nuclei))
    else:
        to_electrons, to_nuclei = tables.between_electrons(), tables.to_nuclei()
    return Psi(
        positions=tables.positions,
        antisymmetric=form.kernel(tables),
        to_electrons=to_electrons,
        to_nuclei=to_nuclei,
        distances=tables.all,
        terms=terms,
        jastrow=zeros(Jet, system.electrons),
        nodal=zeros(Jet, system.electrons),
        drift=zeros(Vector, system.electrons),
        laplacian=zeros(Lanes, system.electrons),
    )


def _tile_terms(trial: Trial, tables: DistanceTables) -> list[TermKernel]:
    terms = [term.kernel(tables) for term in trial.jastrow.values()]
    if trial.jastrow_cusp is not None:
        terms.append(cusp_kernel(tables, trial.jastrow_cusp))
    return terms


def _walker_terms(trial: Trial, tables: DistanceTables) -> list[TermKernel]:
    """Those that have such a form as one kernel, and then the others."""
    joined = [term for term in trial.jastrow.values() if type(term) in WALKER_TERMS]
    kernel = walker_jastrow(
        joined, trial.jastrow_cusp, WalkerDistances(trial.system), tables.positions
    )
    if kernel is None:
        return _tile_terms(trial, tables)
    others = [term for term in trial.jastrow.values() if type(term) not in WALKER_TERMS]
    return [kernel, *(term.kernel(tables) for term in others)]
