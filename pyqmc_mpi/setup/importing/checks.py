"""Checks on imported orbitals, before any sampling."""

import numpy as np
from pyscf import gto, scf

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.orbitals.content import OCCUPIED_TOLERANCE, VIRTUAL_TOLERANCE, FileFault
from pyqmc_mpi.input.location import ECP_KEY
from pyqmc_mpi.meanfield.basis.mole import mole_of_shells
from pyqmc_mpi.setup.importing.orbital_sets import OrbitalSets
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.wavefunction.shell import Shell


def check_orthonormal(overlap: Floats, occupied: int, numbers: Integers) -> None:
    """`overlap` is between orbitals, `occupied` ones first; `numbers` are theirs in the file."""
    error = np.abs(overlap - np.eye(len(overlap)))
    for size, tolerance in ((occupied, OCCUPIED_TOLERANCE), (len(error), VIRTUAL_TOLERANCE)):
        if size == 0 or error[:size, :size].max() <= tolerance:
            continue
        i, j = sorted(np.unravel_index(error[:size, :size].argmax(), (size, size)))
        pair = f"orbitals {numbers[i] + 1} and {numbers[j] + 1}"
        if i != j and abs(abs(overlap[i, j]) - 1) < tolerance:
            raise FileFault(f"{pair} are identical, so not orthonormal: write the file again")
        fault = (
            f"{pair} overlap by" if i != j else f"orbital {numbers[i] + 1} has a squared norm of"
        )
        raise FileFault(
            f"its orbitals are not orthonormal ({fault} {overlap[i, j]:.5g}): its functions are "
            "scaled or ordered in an unknown way, or some are missing, or its numbers were "
            "changed. Export it again, or in another format"
        )


def check_lowest_is_used(sets: OrbitalSets, mol: gto.Mole, transform: Floats) -> None:
    """Refuse determinants that all skip the file's first orbital, as when they count from 1.

    The file need not be in order of energy, so that orbital must also be bound more tightly than
    most occupied ones. `transform` takes the sets to the basis of `mol`. One electron may be in any
    orbital, since all its excited states are true ones.
    """
    first = [np.flatnonzero(numbers == 0) for numbers in sets.numbers]
    is_skipped = [(at >= count).any() for at, count in zip(first, sets.occupied, strict=True)]
    if not all(is_skipped) or sum(sets.electrons) == 1:
        return
    orbitals = transform @ sets.orbitals[0]
    energies = np.sum(orbitals * (scf.hf.get_hcore(mol) @ orbitals), axis=0)
    if energies[first[0][0]] < np.median(energies[: sets.occupied[0]]):
        raise FileFault(
            "no electron is in its lowest orbital, as happens when a writer counts orbitals from 1 "
            "and the format from 0: export it again. If you mean such a state, leave that orbital "
            "out of the file"
        )


def check_cores(system: System, mol: gto.Mole, occupied: Floats) -> None:
    """Atoms have a 1s orbital unless an ECP removes it, whatever the file says about cores.

    `occupied` (functions, orbitals) is orthonormal, in the basis of `mol`. The best single
    Gaussian for a 1s orbital lies about 95 % within all-electron orbitals, and well under half
    within pseudo-orbitals.
    """
    charges = np.array([atom.atomic_number for atom in system.atoms]) - 0.3
    exponents = 8 / (9 * np.pi) * charges[:, None] ** 2
    norms = np.sqrt(4 * np.pi) * (2 * exponents / np.pi) ** 0.75
    shells = [Shell(i, 0, 0, *own) for i, own in enumerate(zip(exponents, norms, strict=True))]
    probes = mole_of_shells(system, shells)[0]
    probes.cart = mol.cart
    shares = np.sum((gto.intor_cross("int1e_ovlp", probes, mol) @ occupied) ** 2, axis=1)
    for atom, share in zip(system.atoms, shares, strict=True):
        if atom.ghost or atom.atomic_number < 3:
            continue
        removed = atom.core_electrons
        if removed and share > 0.6:
            raise InputError(
                f"the orbitals were made with 0 core electrons removed from {atom.symbol}, but the "
                f"system removes {removed}: leave its ECP out, or use orbitals made with it",
                ECP_KEY,
            )
        if not removed and share < 0.6:
            raise InputError(
                f"the orbitals lack the core of {atom.symbol} (they hold {system.electrons} "
                f"electrons, and the neutral system has {system.charges.sum():.0f}), but the "
                "system removes 0 core electrons from it: give the ECP that they were made with",
                ECP_KEY,
            )
