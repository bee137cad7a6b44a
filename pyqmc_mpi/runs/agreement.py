"""Whether a stored wave function is for the system that the input gives beside it."""

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input import Source
from pyqmc_mpi.input.begun import Sites
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.input.stated_state import describe_state
from pyqmc_mpi.setup import make_system
from pyqmc_mpi.setup.ecp import load_ecps, same_ecp
from pyqmc_mpi.system import System
from pyqmc_mpi.system.cell import is_whole

_FIX = "Leave `system` out to use the stored one, or build a new wave function."


def check_same_molecule(given: SystemInput, stored: System) -> None:
    """For an input with no lattice. It may give no atoms, and the function may be of a cell."""
    if given.atoms and not (stored.kind == given.kind and _same_atoms(given, stored)):
        message = f"these are not the atoms of the stored wave function. {_FIX}"
        raise InputError(message, ("system",))
    if given.supercell:
        message = f"the stored wave function has its own simulation cell. {_FIX}"
        raise InputError(message, ("system", "supercell"))
    if given.twists and not is_whole(np.subtract(given.first_twist, stored.cell.twist)):
        message = f"the stored wave function has the twist {list(stored.cell.twist)}. {_FIX}"
        raise InputError(message, ("system", "twists"))
    _check_same_electrons(given, stored)


def check_same_cell(given: SystemInput, stored: System) -> None:
    own = make_system(given)
    is_alike = (own.kind, own.formula) == (stored.kind, stored.formula)
    is_alike &= own.electrons == stored.electrons and bool(given.moments or own.up == stored.up)
    if not (is_alike and _same_crystal(own, stored)):
        message = f"the stored wave function has another cell, twist or atoms. {_FIX}"
        raise InputError(message, ("system",))
    _check_same_electrons(given, stored)


def _check_same_electrons(given: SystemInput, stored: System) -> None:
    values = {"charge": stored.net_charge, "spin": stored.up - stored.down}
    for key, value in values.items():
        if key in given.model_fields_set and getattr(given, key) not in (None, value):
            raise InputError(f"the stored wave function has {key} {value}. {_FIX}", ("system", key))
    if given.ecp:
        _check_same_ecps(given, stored)


def unused_state_warnings(source: Source, system: System) -> list[str]:
    """A warning if `system` lacks the charge or spin that came with the input's geometry."""
    stated = source.stated
    actual = {"charge": system.net_charge, "spin": system.up - system.down}
    if stated.keys.items() <= actual.items():
        return []
    return [
        f"{stated.origin} gives {stated}, which was not used: the run keeps the "
        f"{describe_state(**actual)} with which it began. For the other state, start a new run."
    ]


def _check_same_ecps(given: SystemInput, stored: System) -> None:
    named = load_ecps(given.ecp, [atom.symbol for atom in stored.nuclei])
    for atom in stored.nuclei:
        if not same_ecp(atom.ecp, named.get(atom.symbol)):
            message = f"the stored wave function has another potential for {atom.symbol}. {_FIX}"
            raise InputError(message, ("system", "ecp"))


def _same_crystal(own: System, stored: System) -> bool:
    """The atoms may come in any order, and as any images."""
    cells = [np.vstack([cell.lattice, cell.twist]) for cell in (own.cell, stored.cell)]
    if not np.allclose(cells[0], cells[1], atol=1e-5, rtol=0):
        return False
    inverse = np.linalg.inv(stored.cell.lattice)
    mine, theirs = (
        Sites([atom.symbol for atom in one.atoms], one.positions @ inverse) for one in (own, stored)
    )
    return mine.matches(theirs, 1e-5)


def _same_atoms(given: SystemInput, stored: System) -> bool:
    atoms = given.atoms or []
    if [(a.symbol, a.ghost) for a in atoms] != [(a.symbol, a.ghost) for a in stored.atoms]:
        return False
    return bool(np.allclose([a.position for a in atoms], stored.positions, atol=1e-5, rtol=0))
