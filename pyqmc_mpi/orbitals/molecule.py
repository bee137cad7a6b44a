"""The System that an input describes: atoms, pseudopotentials and electron counts."""

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.orbitals.configuration import ground_configuration, hund_spin
from pyqmc_mpi.orbitals.ecp import load_ecps
from pyqmc_mpi.system import Atom, System


def make_system(given: SystemInput) -> System:
    """Positions are taken as bohr. With no `spin`: Hund's for one nucleus, else the lowest."""
    listed = given.atoms or []
    ecps = load_ecps(given.ecp, [atom.symbol for atom in listed if not atom.ghost])
    atoms = tuple(
        Atom(a.symbol, np.array(a.position), None if a.ghost else ecps.get(a.symbol), a.ghost)
        for a in listed
    )
    electrons = sum(atom.charge for atom in atoms) - given.charge
    if electrons < 1:
        raise InputError(
            f"a charge of {given.charge} leaves {electrons} electrons outside any cores: lower it",
            ("system", "charge"),
        )
    spin = _default_spin(atoms, given.charge, electrons) if given.spin is None else given.spin
    return System(atoms, *split_electrons(electrons, spin))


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


def _default_spin(atoms: tuple[Atom, ...], charge: int, electrons: int) -> int:
    nuclei = [atom for atom in atoms if not atom.ghost]
    if len(nuclei) == 1:
        spin = hund_spin(ground_configuration(nuclei[0].atomic_number, charge))
        if spin <= electrons and (electrons - spin) % 2 == 0:  # An open shell may be in the core.
            return spin
    return electrons % 2
