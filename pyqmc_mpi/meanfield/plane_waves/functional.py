"""The exchange-correlation functional, from libxc."""

from typing import NamedTuple

import numpy as np

from pyqmc_mpi.system import Floats

_LEAST_DENSITY = 1e-12  # 1/bohr^3; a truncated Fourier series dips below zero in a void


class Derivatives(NamedTuple):
    """The `energy` per volume, and its derivatives by each spin's density and by its gradient."""

    energy: Floats
    by_density: Floats
    by_gradient: Floats


def functional_kind(name: str) -> str:
    """LDA, GGA or MGGA; or HF if it has any exact exchange or non-local correlation."""
    from pyscf.dft import libxc

    return "HF" if libxc.is_hybrid_xc(name) or libxc.is_nlc(name) else str(libxc.xc_type(name))


def evaluate(name: str, densities: Floats, gradients: Floats | None = None) -> Derivatives:
    """`densities` is (spins, points), and `gradients` (spins, 3, points) for a GGA.

    A single spin stands for both, and has the whole density.
    """
    from pyscf.dft.numint import NumInt

    clipped = np.maximum(densities, _LEAST_DENSITY)[:, None]
    parts = clipped if gradients is None else np.concatenate([clipped, gradients], axis=1)
    is_polarised = len(densities) == 2
    given = parts if is_polarised else parts[0]
    per_electron, first = NumInt().eval_xc_eff(name, given, deriv=1, spin=int(is_polarised))[:2]
    first = first.reshape(parts.shape)
    return Derivatives(per_electron * clipped.sum(axis=(0, 1)), first[:, 0], first[:, 1:])
