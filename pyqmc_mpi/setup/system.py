"""The atoms of an input, with their pseudopotentials, and the electrons of each spin."""

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.setup.ecp import load_ecps
from pyqmc_mpi.system import Atom, System


def atoms_of(given: SystemInput) -> tuple[Atom, ...]:
    listed = given.atoms or []
    ecps = load_ecps(given.ecp, [atom.symbol for atom in listed if not atom.ghost])
    return tuple(
        Atom(a.symbol, np.array(a.position), None if a.ghost else ecps.get(a.symbol), a.ghost)
        for a in listed
    )


def split_electrons(electrons: int, spin: int) -> tuple[int, int]:
    """The up and down counts for `spin` = up - down."""
    if (electrons - spin) % 2 or not 0 <= spin <= electrons:
        raise InputError(
            f"spin {spin} is impossible with {electrons} electrons: it counts up minus down "
            f"electrons, so it must be {'odd' if electrons % 2 else 'even'}, "
            f"from {electrons % 2} to {electrons}",
            ("system", "spin"),
        )
    return (electrons + spin) // 2, (electrons - spin) // 2


def with_spin(system: System, spin: int) -> System:
    return System(system.atoms, *split_electrons(system.electrons, spin))
