"""Bond lengths and angles, with their errors."""

from typing import Any

import numpy as np

from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.bonds import connecting_bonds
from pyqmc_mpi.system.internal_coordinates import bond_angles, gradients, value_of


def internal_entries(system: System, covariance: Floats) -> dict[str, list[dict[str, Any]]]:
    """`bonds` in bohr and `angles` in degrees, with their atoms counted from 1."""
    positions = system.positions
    bonds = connecting_bonds(system)
    entries = {}
    for name, coordinates in (("bonds", bonds), ("angles", bond_angles(bonds))):
        errors = propagated_errors(gradients(positions, coordinates), covariance)
        entries[name] = [
            {"atoms": [k + 1 for k in atoms], "value": value_of(positions[list(atoms)]), "error": e}
            for atoms, e in zip(coordinates, errors.tolist(), strict=True)
        ]
    return entries


def propagated_errors(rows: Floats, covariance: Floats) -> Floats:
    """Those of the linear combinations in `rows`."""
    return np.asarray(np.sqrt(np.maximum((rows @ covariance * rows).sum(axis=1), 0.0)))
