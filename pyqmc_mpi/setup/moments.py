"""The starting moments of the input, once the atoms' cores are known."""

from collections.abc import Sequence

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.moments import MOMENTS_KEY
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.crystal.open_shells import open_shell_elements
from pyqmc_mpi.system import Atom, Floats
from pyqmc_mpi.system.supercell import Crystal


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


def first_moments(given: SystemInput, settings: OrbitalsInput, crystal: Crystal) -> Floats | None:
    """None for one set of orbitals, which also serves a few spins turned over in a supercell."""
    if (moments := starting_moments(given, crystal.atoms)) is not None:
        return moments
    spin = given.spin or 0
    magnetic = open_shell_elements(crystal.atoms)
    is_of_each_cell = bool(magnetic) or spin % crystal.cells == 0
    if settings.restricted or not is_of_each_cell or spin <= crystal.electrons % 2:
        return None
    shares = np.array([a.charge * (not magnetic or a.symbol in magnetic) for a in crystal.atoms])
    return np.asarray(spin / crystal.cells * shares / shares.sum())
