"""The electron-electron and the electron-nucleus terms."""

from typing import Annotated

from pyqmc_mpi.simd import (
    ListOf,
    SingleJet,
    Singles,
    TableOf,
    jet,
    kernel,
    method,
    single,
)
from pyqmc_mpi.wavefunction.jastrow.electron_electron import TERMS as PAIR_TERMS
from pyqmc_mpi.wavefunction.jastrow.electron_nucleus import TERMS as NUCLEAR_TERMS
from pyqmc_mpi.wavefunction.jastrow.large.bases import centred_polynomial
from pyqmc_mpi.wavefunction.jastrow.large.kernel import WalkerTerm
from pyqmc_mpi.wavefunction.jastrow.radial import cutoff_function, times
from pyqmc_mpi.wavefunction.single_precision.distances import SQUARE, Distances

_PAIR_TERMS = PAIR_TERMS - 1  # in the `centred` form
_NUCLEAR_TERMS = NUCLEAR_TERMS - 1


class TwoBody(WalkerTerm):
    distances: Distances
    inverse_square_cutoff: float
    least: float  # t, where the term ends


class Pairs(TwoBody):
    coefficients: Annotated[TableOf[Singles], _PAIR_TERMS]  # (like or unlike, power of x)

    @method
    def value(self, walker: int, e: int) -> Singles:
        return _pairs(self, e).value

    @method
    def with_gradient(self, walker: int, e: int) -> SingleJet:
        return _without_laplacian(_pairs(self, e))

    @method
    def derivatives(self, walker: int, e: int) -> SingleJet:
        total = _pairs(self, e)
        return jet(0.5 * total.value, total.gradient, total.laplacian)


class Nuclei(TwoBody):
    coefficients: Annotated[TableOf[Singles], _NUCLEAR_TERMS]  # (register, power of x)

    @method
    def value(self, walker: int, e: int) -> Singles:
        return _nuclei(self).value

    @method
    def with_gradient(self, walker: int, e: int) -> SingleJet:
        return _without_laplacian(_nuclei(self))

    @method
    def derivatives(self, walker: int, e: int) -> SingleJet:
        return _nuclei(self)


@kernel
def _without_laplacian(total: SingleJet) -> SingleJet:
    """The compiler then leaves out the work that it takes."""
    return jet(total.value, total.gradient, 0.0)


@kernel
def _of_register(term: TwoBody, k: int, coefficients: ListOf[Singles], terms: int) -> SingleJet:
    row = term.distances.table[k]
    u = centred_polynomial(coefficients, terms, term.least, row, term.distances.scales[k])
    if term.inverse_square_cutoff > 0.0:
        u = times(u, cutoff_function(row[SQUARE], term.inverse_square_cutoff), row[SQUARE])
    return jet(u[0], u[1] * term.distances.displacements[k], u[2])


@kernel
def _pairs(term: Pairs, e: int) -> SingleJet:
    distances = term.distances
    is_down = int(e >= distances.up)
    total = jet(single(0.0), 0.0, 0.0)
    for k in range(distances.up_registers):
        total += _of_register(term, k, term.coefficients[is_down], _PAIR_TERMS)
    for k in range(distances.up_registers, len(distances.table)):
        total += _of_register(term, k, term.coefficients[1 - is_down], _PAIR_TERMS)
    return total


@kernel
def _nuclei(term: Nuclei) -> SingleJet:
    total = jet(single(0.0), 0.0, 0.0)
    for k in range(len(term.coefficients)):
        total += _of_register(term, k, term.coefficients[k], _NUCLEAR_TERMS)
    return total
