"""From the terms as plain data to their kernels for a large system."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyqmc_mpi.simd import (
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
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.jastrow.electron_electron import ElectronElectron
from pyqmc_mpi.wavefunction.jastrow.electron_nucleus import ElectronNucleus, cusp_coefficients
from pyqmc_mpi.wavefunction.jastrow.factorized.tables import HEAVY, ROWS
from pyqmc_mpi.wavefunction.jastrow.factorized.term import FactorizedThreeBody
from pyqmc_mpi.wavefunction.jastrow.large.factorized import Factorized
from pyqmc_mpi.wavefunction.jastrow.large.kernel import WalkerJastrow, WalkerTerm
from pyqmc_mpi.wavefunction.jastrow.large.two_body import Nuclei, Pairs
from pyqmc_mpi.wavefunction.jastrow.term import Term, elements_of
from pyqmc_mpi.wavefunction.single_precision.distances import WalkerDistances


def _pairs(term: ElectronElectron, tables: WalkerDistances) -> Pairs:
    return Pairs(
        distances=tables.between_electrons(term.scale),
        inverse_square_cutoff=term.inverse_square_cutoff,
        coefficients=aligned(Singles, term.coefficients(tables.system)[..., None]),
    )


def _nuclei(term: ElectronNucleus, tables: WalkerDistances) -> Nuclei:
    coefficients = term.coefficients(tables.system)[elements_of(tables.system)[1]]
    return Nuclei(
        distances=tables.to_nuclei(term.scale),
        inverse_square_cutoff=term.inverse_square_cutoff,
        coefficients=tables.of_nuclei(coefficients),
    )


def _cusps(scales: Floats, tables: WalkerDistances) -> Nuclei:
    return Nuclei(
        distances=tables.to_nuclei(scales),
        inverse_square_cutoff=tables.system.boundary.radius**-2,
        coefficients=tables.of_nuclei(cusp_coefficients(tables.system, scales)),
    )


def _factorized(term: FactorizedThreeBody, tables: WalkerDistances) -> Factorized:
    nuclei, pairs, sites = term.coefficients(tables.system)
    of_pairs = np.zeros((len(nuclei), HEAVY, ROWS))
    of_sites = np.zeros((len(nuclei), 2, HEAVY, HEAVY))
    for n, (first, count) in enumerate(nuclei):
        of_pairs[n, :count] = pairs[first : first + count]
        of_sites[n, :, :count] = sites[:, first : first + count]
    to_electrons = tables.between_electrons(term.scale)
    registers = registers_for(len(nuclei))
    moving = ("old_a", "new_a", "site_factors")
    return Factorized(
        scale=term.scale,
        inverse_square_cutoff=term.inverse_square_cutoff,
        to_electrons=to_electrons,
        to_nuclei=tables.to_nuclei(term.scale),
        electrons=tables.system.electrons,
        heavy_registers=registers_for(np.count_nonzero(nuclei[:, 1] == HEAVY)),
        constants=aligned(Single, pairs[0]),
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
) -> WalkerJastrow:
    """For one or more `terms` that are among `WALKER_TERMS`, and any nuclear cusps."""
    kernels = [WALKER_TERMS[type(term)](term, tables) for term in terms]
    if cusp_scales is not None:
        kernels.append(_cusps(cusp_scales, tables))
    return WalkerJastrow(
        positions=positions,
        up=tables.system.up,
        distances=tables.all,
        terms=kernels,
        is_stale=np.ones(WIDTH, dtype=np.int64),
        sums=zeros(Jet, 1),
        values=zeros(Lanes, 1),
    )
