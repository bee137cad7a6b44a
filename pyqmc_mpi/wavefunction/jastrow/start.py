"""Starting values for the electron-nucleus term."""

from dataclasses import replace

import numpy as np

from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.jastrow.electron_nucleus import ElectronNucleus
from pyqmc_mpi.wavefunction.jastrow.polynomials import cuspless_basis
from pyqmc_mpi.wavefunction.jastrow.term import elements_of

_DEGREE = 4  # few shapes, which a small pool determines well


def balancing_term(
    system: System, scale: float, pair_scale: float, pool: Floats
) -> ElectronNucleus:
    """The term that best cancels the outward push of the electron-electron cusp term.

    That push would inflate the orbitals' density, at a cost of hartrees. It is fitted by least
    squares over the configurations `pool` (configurations, electrons, 3).
    """
    term = ElectronNucleus.start(scale, system)
    elements, kinds = elements_of(system)
    apart = pool[:, :, None] - pool[:, None, :]
    spins = np.arange(system.electrons) < system.up
    r = np.linalg.norm(apart, axis=3, keepdims=True) + 1e-30
    cusps = np.where(spins[:, None] == spins, 0.25, 0.5)[..., None]
    push = (cusps / (1 + pair_scale * r) ** 2 * apart / r).sum(axis=2)
    shapes = cuspless_basis(_DEGREE, term.parameters.shape[1] + 2)
    pulls = np.zeros((*push.shape, len(elements), shapes.shape[1]))
    for atom, kind in zip(system.nuclei, kinds, strict=True):
        r = np.linalg.norm(pool - atom.position, axis=2, keepdims=True)
        t = 1 / (1 + scale * r)
        powers = np.arange(len(shapes))
        slopes = (-scale * powers * t ** (powers + 1)) @ shapes
        pulls[..., kind, :] += ((pool - atom.position) / r)[..., None] * slopes[:, :, None]
    fitted = np.linalg.lstsq(pulls.reshape(push.size, -1), -push.ravel(), rcond=1e-3)[0]
    finer = np.linalg.lstsq(cuspless_basis(len(shapes) - 1, len(shapes)), shapes, rcond=None)[0]
    return replace(term, parameters=fitted.reshape(len(elements), -1) @ finer.T)
