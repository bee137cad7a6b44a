"""Starting values for the electron-nucleus term."""

from dataclasses import replace

import numpy as np

from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.jastrow.electron_nucleus import ElectronNucleus
from pyqmc_mpi.wavefunction.jastrow.radial import cuspless_basis
from pyqmc_mpi.wavefunction.jastrow.term import Term, elements_of

_DEGREE = 4  # few shapes, which a small pool determines well


def balancing_term(
    term: ElectronNucleus, pair_term: Term, system: System, pool: Floats
) -> ElectronNucleus:
    """`term`, with the parameters that best cancel the outward drift that the cusp term adds.

    That drift would inflate the orbitals' density, at a cost of hartrees. It is fitted by least
    squares over the configurations `pool` (configurations, electrons, 3).
    """
    elements, kinds = elements_of(system)
    outward = _cusp_drift(pair_term, system, pool)
    basis = cuspless_basis(_DEGREE, term.parameters.shape[1] + 2)
    powers = np.arange(len(basis))
    gradients = np.zeros((*outward.shape, len(elements), basis.shape[1]))
    for atom, kind in zip(system.nuclei, kinds, strict=True):
        offsets = system.boundary.minimum_image(pool - atom.position)
        r = np.linalg.norm(offsets, axis=2, keepdims=True)
        t = 1 / (1 + term.scale * r)
        slopes = _with_cutoff(term, r, t**powers, -term.scale * powers * t ** (powers + 1)) @ basis
        gradients[..., kind, :] += (offsets / r)[..., None] * slopes[:, :, None]
    fitted = np.linalg.lstsq(gradients.reshape(outward.size, -1), -outward.ravel(), rcond=1e-3)[0]
    finer = np.linalg.lstsq(cuspless_basis(len(basis) - 1, len(basis)), basis, rcond=None)[0]
    return replace(term, parameters=fitted.reshape(len(elements), -1) @ finer.T)


def _cusp_drift(term: Term, system: System, pool: Floats) -> Floats:
    """(configurations, electrons, 3): the gradient of the sum over pairs of -cusp t / kappa."""
    apart = system.boundary.minimum_image(pool[:, :, None] - pool[:, None, :])
    spins = np.arange(system.electrons) < system.up
    r = np.linalg.norm(apart, axis=3, keepdims=True) + 1e-30
    cusps = np.where(spins[:, None] == spins, 0.25, 0.5)[..., None]
    stretch = 1 + term.scale * r
    slopes = _with_cutoff(term, r, -cusps / (term.scale * stretch), cusps / stretch**2)
    return np.asarray((slopes * apart / r).sum(axis=2))


def _with_cutoff(term: Term, r: Floats, values: Floats, slopes: Floats) -> Floats:
    """The slopes of functions of r, once they are multiplied by the term's cutoff function."""
    x = np.maximum(1 - term.inverse_square_cutoff * r * r, 0.0)
    return np.asarray(slopes * x**3 - 6 * term.inverse_square_cutoff * r * x * x * values)
