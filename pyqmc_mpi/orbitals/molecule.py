"""The System that an input describes: atoms, pseudopotentials and electron counts."""

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import ElectronGas, SystemInput
from pyqmc_mpi.orbitals.configuration import ground_spin
from pyqmc_mpi.orbitals.ecp import load_ecps
from pyqmc_mpi.orbitals.periodic.supercell import Crystal
from pyqmc_mpi.system import Atom, System
from pyqmc_mpi.system.cell import Cell


def make_system(given: SystemInput) -> System:
    """Positions are taken as bohr. With no `spin`: an atom's ground term, else the lowest."""
    if given.electron_gas:
        return _make_gas(given.electron_gas, given.spin, given.first_twist)
    if given.lattice:
        return make_crystal(given).system
    atoms = _atoms(given)
    electrons = sum(atom.charge for atom in atoms) - given.charge
    if electrons < 1:
        raise InputError(
            f"a charge of {given.charge} leaves {electrons} electrons outside any cores: lower it",
            ("system", "charge"),
        )
    spin = _default_spin(atoms, given.charge, electrons) if given.spin is None else given.spin
    return System(atoms, *split_electrons(electrons, spin))


def make_crystal(given: SystemInput) -> Crystal:
    matrix = np.array(given.supercell or np.eye(3), dtype=np.int64)
    return Crystal(np.array(given.lattice), _atoms(given), matrix, given.first_twist)


def _make_gas(gas: ElectronGas, spin: int | None, twist: tuple[float, ...]) -> System:
    side = gas.rs * (4 * np.pi * gas.electrons / 3) ** (1 / 3)
    counts = split_electrons(gas.electrons, gas.electrons % 2 if spin is None else spin)
    return System((), *counts, Cell(side * np.eye(3), twist))


def _atoms(given: SystemInput) -> tuple[Atom, ...]:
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


def _default_spin(atoms: tuple[Atom, ...], charge: int, electrons: int) -> int:
    nuclei = [atom for atom in atoms if not atom.ghost]
    if len(nuclei) == 1:
        spin = ground_spin(nuclei[0].atomic_number, charge)
        if spin is None:
            raise InputError(
                f"the ground state of {nuclei[0].symbol} with charge {charge} is not well "
                "established. State the spin, as up minus down electrons",
                ("system", "spin"),
            )
        if spin <= electrons and (electrons - spin) % 2 == 0:  # An open shell may be in the core.
            return spin
    return electrons % 2
