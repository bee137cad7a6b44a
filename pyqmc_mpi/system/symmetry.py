"""The rotations and translations that map a periodic system onto itself."""

from itertools import product

import numpy as np

from pyqmc_mpi.system import Floats, System

_TOLERANCE = 1e-5  # bohr
_SAME_METRIC = 1e-6  # relative


def rotations(system: System) -> list[Floats]:
    """The (3, 3) matrices R, acting on rows as r R, that with some translation are symmetries."""
    assert system.cell is not None
    rows = system.cell.reduced
    metric = rows @ rows.T
    whole = np.array(list(product((-1, 0, 1), repeat=9))).reshape(-1, 3, 3)
    changes = abs(whole @ metric @ whole.swapaxes(1, 2) - metric).max(axis=(1, 2))
    of_lattice = np.linalg.inv(rows) @ whole[changes < _SAME_METRIC * metric.max()] @ rows
    return [one for one in of_lattice if system.is_gas or len(translations(system, one))]


def translations(system: System, rotation: Floats) -> Floats:
    """(any, 3): all t within the cell for which r R + t maps the atoms onto atoms of their kind."""
    assert system.cell is not None
    positions = system.positions
    symbols = np.array([atom.symbol for atom in system.atoms])
    turned = positions @ rotation
    found = positions[symbols == symbols[0]] - turned[0]
    for atom, symbol in zip(turned, symbols, strict=True):
        offsets = (atom + found)[:, None] - positions[symbols == symbol]
        distances = np.linalg.norm(system.cell.minimum_image(offsets), axis=2)
        found = found[distances.min(axis=1) < _TOLERANCE]
    return np.asarray(found)
