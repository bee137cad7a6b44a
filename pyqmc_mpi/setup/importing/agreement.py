"""Whether an orbital file describes the system that the input gives beside it."""

from dataclasses import replace

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile
from pyqmc_mpi.input.location import ECP_KEY
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.setup.ecp import ecp_fault, load_ecps, same_ecp
from pyqmc_mpi.system import Atom, Pseudopotential, System
from pyqmc_mpi.system.boundary import OPEN, Boundary

SAME_PLACE = 2e-3  # In bohr: coordinates typed to three decimals in angstrom still agree.
_SAME_ECP = 2e-3  # hartree, which allows for rounded terms


def atoms_with_ecps(
    content: OrbitalFile, given: SystemInput, boundary: Boundary = OPEN
) -> tuple[Atom, ...]:
    """The file's atoms, with the potentials that it stores or else those of the input."""
    nuclei = [atom for atom in content.atoms if not atom.ghost]
    _check_geometry(nuclei, given, boundary)
    ecps = load_ecps(given.ecp, [atom.symbol for atom in nuclei])
    return tuple(
        atom if atom.ghost else _with_ecp(atom, core, ecps.get(atom.symbol))
        for atom, core in zip(content.atoms, content.cores, strict=True)
    )


def check_electrons(system: System, given: SystemInput, charge_is_uncertain: bool) -> list[str]:
    """Compare the file's charge and spin with the input's.

    If `charge_is_uncertain`, a file with a net charge is refused unless the input gives that
    charge.
    """
    neutral = round(system.charges.sum())
    charge = system.net_charge
    spin = system.up - system.down
    found = f"the orbital file has {system.up} up and {system.down} down electrons"
    stated = given.stated_charge is not None
    if (stated or charge_is_uncertain) and charge != given.charge:
        cores = {a.symbol: a.ecp.core_electrons for a in system.nuclei if a.ecp}
        removed = "".join(f", with {n} removed from each {s}" for s, n in cores.items() if n)
        raise InputError(
            f"{found}, but a charge of {given.charge} needs {neutral - given.charge}{removed}: "
            f"check that the file is whole and the ECPs are its own, or give `charge: {charge}`",
            ("system", "charge"),
        )
    if given.spin is not None and given.spin != spin:
        raise InputError(
            f"{found}, so its spin is {spin} and not {given.spin}: remove `spin`, or use other "
            "orbitals",
            ("system", "spin"),
        )
    return [f"{found}, a charge of {charge:+d}"] if charge and not stated else []


def _check_geometry(nuclei: list[Atom], given: SystemInput, boundary: Boundary) -> None:
    if not given.atoms:
        return
    key = ("system", "atoms")
    fix = "leave the atoms out of `system` to use the file's, or check the units"
    wanted = [atom for atom in given.atoms if not atom.ghost]
    in_input = " ".join(sorted(atom.symbol for atom in wanted))
    in_file = " ".join(sorted(atom.symbol for atom in nuclei))
    if in_input != in_file:
        raise InputError(
            f"the atoms are {in_input}, but the orbital file has {in_file}: {fix}", key
        )
    for atom in wanted:
        alike = np.array([other.position for other in nuclei if other.symbol == atom.symbol])
        distance = np.linalg.norm(boundary.minimum_image(alike - atom.position), axis=1).min()
        if distance > SAME_PLACE:
            raise InputError(
                f"atom {given.atoms.index(atom) + 1} ({atom.symbol}) is {distance:.3g} bohr from "
                f"the nearest {atom.symbol} of the orbital file: {fix}",
                key,
            )


def _with_ecp(atom: Atom, core: int, wanted: Pseudopotential | None) -> Atom:
    symbol = atom.symbol
    if atom.ecp and (fault := ecp_fault(symbol, atom.ecp)):
        raise FileFault(f"{fault}: write the file again")
    ecp = wanted or atom.ecp
    removed = ecp.core_electrons if ecp else 0
    if (core or atom.ecp) and removed != core:
        raise InputError(
            f"the orbitals were made with {core} core electrons removed from {symbol}, but the "
            f"system removes {removed}: give the ECP that they were made with",
            ECP_KEY,
        )
    if wanted and atom.ecp and not same_ecp(wanted, atom.ecp, _SAME_ECP):
        raise InputError(
            f"the orbital file stores a different ECP for {symbol}: leave `ecp` out to use it",
            ECP_KEY,
        )
    return replace(atom, ecp=atom.ecp or wanted)
