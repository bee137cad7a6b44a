"""The starting moments of the input, once the atoms' cores are known."""

from collections.abc import Sequence

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.moments import MOMENTS_KEY
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.system import Atom, Floats


def starting_moments(given: SystemInput, atoms: Sequence[Atom]) -> Floats | None:
    """(atoms,), or None if no atom has one. All are reversed if their sum is negative.

    There are never more down than up electrons, and reversing all spins changes no energy.
    """
    if not given.has_moments:
        return None
    moments = np.array(given.moments)
    for number, (atom, moment) in enumerate(zip(atoms, moments, strict=True), 1):
        electrons = 0 if atom.ghost else atom.charge + max(-given.charge, 0)
        if abs(moment) > electrons:
            raise InputError(
                f"atom {number}, {atom.symbol}, has a moment of {moment:g}, but only {electrons} "
                "electrons outside any core. A moment is up minus down electrons.",
                MOMENTS_KEY,
            )
    return -moments if moments.sum().round(6) < 0 else moments
