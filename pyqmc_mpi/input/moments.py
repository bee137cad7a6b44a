"""Magnetic moments that describe a state which the run would not find."""

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.xyz import MAGNET, SMALLEST_MOMENT, Table, holds_moments
from pyqmc_mpi.input.schema import Input
from pyqmc_mpi.input.unused import CAS_METHODS
from pyqmc_mpi.system import Floats

# In Bohr magnetons. Spin polarisation puts less than the second against the total of a radical.
_OPPOSED_IN_SINGLET = 0.1
_OPPOSED_IN_RADICAL = 0.5

_FINDS_OPPOSITE_SPINS = ("uhf", "sci", *CAS_METHODS)


def check_moments(table: Table, origin: str, settings: Input) -> None:
    method = settings.wavefunction.orbitals.method
    is_restricted = method not in _FINDS_OPPOSITE_SPINS and not settings.has_stored_orbitals
    for name in filter(holds_moments, table.columns):
        moments = np.array(table.columns[name])
        if settings.system and settings.system.lattice and abs(moments).max() > SMALLEST_MOMENT:
            raise InputError(f"{origin} has magnetic moments in `{name}`, {MAGNET}")
        if is_restricted and _are_opposed(moments):
            raise InputError(
                f"{origin} has opposite moments on its atoms, in `{name}`, which restricted "
                "orbitals cannot have. Under `wavefunction.orbitals`, write `method: uhf` for the "
                "lowest broken-symmetry determinant, or `casscf` for a pure spin state. Or remove "
                "the moments."
            )


def _are_opposed(moments: Floats) -> bool:
    """`moments` is (atoms, 1) or (atoms, 3)."""
    total = moments.sum(axis=0)
    size = np.linalg.norm(total)
    if size < _OPPOSED_IN_RADICAL:
        return bool(np.linalg.norm(moments, axis=1).max() >= _OPPOSED_IN_SINGLET)
    return bool((moments @ total / size).min() <= -_OPPOSED_IN_RADICAL)
