"""The cutoff at which a crystal's orbitals are converged, as measured on its free atoms."""

from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from pyqmc_mpi.meanfield.plane_waves.atom import PseudoAtom

_MISSED_ENERGY = 4e-4  # hartree, for each atom
# The variance that the cut may add to an atom's local energy, in hartree^2: so much times Z^2, a
# sixth of what a Jastrow factor leaves, but no less than the second.
_ADDED_VARIANCE = 1e-3, 5e-3
_CUTOFFS = (10 * 2 ** (np.arange(64) / 8)).round().tolist()  # hartree; each 9 % above the last


def converged_cutoff(free: Iterable[PseudoAtom]) -> float:
    """In hartree."""
    return max(map(_cutoff_of, free))


def _cutoff_of(atom: PseudoAtom) -> float:
    allowed = max(_ADDED_VARIANCE[0] * atom.atom.charge**2, _ADDED_VARIANCE[1])

    def is_enough(cutoff: float) -> bool:
        energy, variance = atom.errors_at(cutoff)
        return energy <= _MISSED_ENERGY and variance <= allowed

    return float(_CUTOFFS[bisect_left(_CUTOFFS, True, key=is_enough)])
