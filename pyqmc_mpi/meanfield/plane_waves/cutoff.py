"""The cutoff at which a crystal's energy is converged, as measured on its free atoms."""

from collections.abc import Sequence

import numpy as np

from pyqmc_mpi.meanfield.plane_waves.atom import PseudoAtom

_MISSED_ENERGY = 4e-4  # hartree, that no atom may exceed
_CUTOFFS = 10 * 2 ** (np.arange(64) / 8)  # hartree; each is 9 % above the last


def converged_cutoff(free: Sequence[PseudoAtom]) -> float:
    """In hartree."""
    return max(map(_cutoff_of, free))


def _cutoff_of(atom: PseudoAtom) -> float:
    from bisect import bisect_left

    cutoffs = _CUTOFFS.round().tolist()
    place = bisect_left(cutoffs, True, key=lambda cutoff: atom.missed_energy(cutoff) <= _MISSED_ENERGY)
    return float(cutoffs[place])
