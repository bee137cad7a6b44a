"""From the terms as plain data to their kernels for a large system."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyqmc_mpi.simd import (
    SINGLE_WIDTH,
    WIDTH,
    Jet,
    Lanes,
    Single,
    Singles,
    SingleVector,
    VectorList,
    aligned,
    zeros,
)
from pyqmc_mpi.simd.singles import registers_for
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.jastrow.electron_electron import ElectronElectron
from pyqmc_mpi.wavefunction.jastrow.electron_nucleus import ElectronNucleus, cusp_coefficients
from pyqmc_mpi.wavefunction.jastrow.factorized.tables import COUNT, HEAVY, LIGHT, ROWS
from pyqmc_mpi.wavefunction.jastrow.factorized.term import Coefficients, FactorizedThreeBody
from pyqmc_mpi.wavefunction.jastrow.large.bases import centred, into_cumulative
from pyqmc_mpi.wavefunction.jastrow.large.factorized import Factorized
from pyqmc_mpi.wavefunction.jastrow.large.kernel import WalkerJastrow, WalkerTerm
from pyqmc_mpi.wavefunction.jastrow.large.two_body import Nuclei, Pairs
from pyqmc_mpi.wavefunction.jastrow.term import Term, elements_of
from pyqmc_mpi.wavefunction.single_precision.distances import WalkerDistances

_LARGEST_COEFFICIENT = 200.0  # its rounding is then 1e-5


def _two_body(
    coefficients: Floats, scale: float, cutoff: float | None
) -> tuple[Floats, dict[str, Any]]:
    """The `centred` coefficients, and their fields. `scale` is the largest kappa."""
    reach = cutoff or math.inf
    least = 1 / (1 + scale * reach)
    own = centred(coefficients, least)
    largest = float(abs(own).max())
    return own, {"least": least, "inverse_square_cutoff": reach**-2, "largest_coefficient": largest}


def _pairs(term: ElectronElectron, tables: WalkerDistances) -> Pairs:
    coefficients, fields = _two_body(term.coefficients(tables.system), term.scale, term.cutoff)
    distances = tables.between_electrons(term.scale)
    return Pairs(
        **fields, distances=distances, coefficients=aligned(Singles, coefficients[..., None])
    )


def _nuclei(term: ElectronNucleus, tables: WalkerDistances) -> Nuclei:
    of_nuclei = term.coefficients(tables.system)[elements_of(tables.system)[1]]
    coefficients, fields = _two_body(of_nuclei, term.scale, term.cutoff)
    distances = tables.to_nuclei(term.scale)
    return Nuclei(**fields, distances=distances, coefficients=tables.of_nuclei(coefficients))


def _cusps(scales: Floats, tables: WalkerDistances) -> Nuclei:
    system = tables.system
    of_nuclei = cusp_coefficients(system, scales)
    coefficients, fields = _two_body(of_nuclei, scales.max(), system.boundary.radius)
    distances = tables.to_nuclei(scales)
    return Nuclei(**fields, distances=distances, coefficients=tables.of_nuclei(coefficients))


def _by_nucleus(given: Coefficients, sizes: Integers) -> tuple[Floats, Floats]:
    """c (nuclei, l, k) and d (nuclei, like or unlike, l, m), in bases of these `sizes`."""
    pairs = np.zeros((len(sizes), HEAVY, ROWS))
    sites = np.zeros((len(sizes), 2, HEAVY, HEAVY))
    changes = {size: into_cumulative(size) for size in (LIGHT, HEAVY)}
    for n, ((first, count), size) in enumerate(zip(given.nuclei, sizes, strict=True)):
        change = changes[size][:count]
        pairs[n, :size] = change.T @ given.pairs[first : first + count]
        sites[n, :, :size, :size] = (
            change.T @ given.sites[:, first : first + count, :count] @ change
        )
    return pairs, sites


def _factorized(term: FactorizedThreeBody, tables: WalkerDistances) -> Factorized:
    given = term.coefficients(tables.system)
    nuclei = given.nuclei
    heavy_registers = registers_for(int(np.sum(nuclei[:, COUNT] == HEAVY)))
    register_of = np.argsort(tables.nuclear_order) // SINGLE_WIDTH
    of_pairs, of_sites = _by_nucleus(given, np.where(register_of < heavy_registers, HEAVY, LIGHT))
    to_electrons = tables.between_electrons(term.scale)
    registers = registers_for(len(nuclei))
    moving = ("old_a", "new_a", "site_factors")
    return Factorized(
        largest_coefficient=float(max(abs(of_pairs).max(), abs(of_sites).max())),
        scale=term.scale,
        inverse_square_cutoff=term.inverse_square_cutoff,
        to_electrons=to_electrons,
        to_nuclei=tables.to_nuclei(term.scale),
        electrons=tables.system.electrons,
        heavy_registers=heavy_registers,
        constants=aligned(Single, given.pairs[0]),
        pair_coefficients=tables.of_nuclei(of_pairs),
        site_coefficients=tables.of_nuclei(of_sites.reshape(len(nuclei), 2 * HEAVY, HEAVY)),
        f_values=zeros(Singles, WIDTH, ROWS, len(to_electrons.table)),
        site_sums=zeros(Singles, 2 * WIDTH, registers, HEAVY),
        **{name: zeros(Singles, WIDTH, registers, HEAVY) for name in moving},
        new_f=zeros(Single, WIDTH, ROWS),
        a_derivatives=zeros(Singles, registers, 3, HEAVY),
        f_gradients=zeros(SingleVector, ROWS),
    )


WALKER_TERMS: dict[type[Term], Callable[[Any, WalkerDistances], WalkerTerm]] = {
    ElectronElectron: _pairs,
    ElectronNucleus: _nuclei,
    FactorizedThreeBody: _factorized,
}


def walker_jastrow(
    terms: list[Term], cusp_scales: Floats | None, tables: WalkerDistances, positions: VectorList
) -> WalkerJastrow | None:
    """For `terms` that are among `WALKER_TERMS`, and any nuclear cusps.

    None if there are none, or if their coefficients are too large for single precision.
    """
    kernels = [WALKER_TERMS[type(term)](term, tables) for term in terms]
    if cusp_scales is not None:
        kernels.append(_cusps(cusp_scales, tables))
    if not kernels or max(one.largest_coefficient for one in kernels) > _LARGEST_COEFFICIENT:
        return None
    return WalkerJastrow(
        positions=positions,
        up=tables.system.up,
        distances=tables.all,
        terms=kernels,
        is_stale=np.ones(WIDTH, dtype=np.int64),
        sums=zeros(Jet, 1),
        values=zeros(Lanes, 1),
    )
