"""The magnetic moments that a geometry gives its atoms, in Bohr magnetons."""

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.xyz import SMALLEST_MOMENT, Geometry, holds_moments
from pyqmc_mpi.system import Floats

# Spin polarisation puts less than the second against the total of a radical.
_OPPOSED_IN_SINGLET = 0.1
_OPPOSED_IN_RADICAL = 0.5
_CANTED = 0.1  # the sine of the angle to the common axis


def stated_moments(geometry: Geometry) -> Floats | None:
    """(atoms, 1) or (atoms, 3), unless they vanish. Results go before starting values."""
    names = sorted(filter(holds_moments, geometry.columns), key=lambda name: "initial" in name)
    moments = np.array(geometry.columns[names[0]] if names else 0.0)
    return moments if abs(moments).max() > SMALLEST_MOMENT else None


def are_opposed(moments: Floats) -> bool:
    """`moments` is (atoms, 1) or (atoms, 3)."""
    total = moments.sum(axis=0)
    size = np.linalg.norm(total)
    if size < _OPPOSED_IN_RADICAL:
        return bool(np.linalg.norm(moments, axis=1).max() >= _OPPOSED_IN_SINGLET)
    return bool((moments @ total / size).min() <= -_OPPOSED_IN_RADICAL)


def along_their_axis(moments: Floats) -> list[float]:
    """One number for each atom. Without spin-orbit coupling, the axis does not matter."""
    sizes = np.linalg.norm(moments, axis=1)
    axis = moments[sizes.argmax()] / sizes.max()
    axis *= np.sign(axis[abs(axis).argmax()])
    along = moments @ axis
    across = np.linalg.norm(moments - np.outer(along, axis), axis=1)
    if across.max() > _CANTED * sizes.max():
        raise InputError(
            f"the moments of atoms {sizes.argmax() + 1} and {across.argmax() + 1} are not along "
            "one axis, and each electron here is up or down. Give `moments` under `system`, with "
            "one number for each atom."
        )
    return [round(moment, 10) + 0.0 for moment in along.tolist()]
