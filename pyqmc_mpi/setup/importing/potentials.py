"""Whether the bands of a plane-wave code were made with the pseudopotentials of the input.

Such a file holds a separable form at most, from which the semilocal one cannot be had. But its
local part is one of the semilocal channels, where two potentials differ by hartrees.
"""

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.orbitals.bands import LocalPotential, StoredBands
from pyqmc_mpi.formats.orbitals.content import OrbitalFile
from pyqmc_mpi.input.location import ECP_KEY
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.setup.ecp import QMC_LIBRARIES, ecp_names, load_ecps
from pyqmc_mpi.system import Atom, Pseudopotential

_RADII = np.linspace(0.2, 4.0, 191)  # bohr
_SAME_POTENTIAL = 0.03  # hartree, as a root mean square. The fit of a table with a kink leaves 0.01


def check_potentials(content: OrbitalFile, stored: StoredBands, given: SystemInput) -> None:
    """A bare proton takes any smooth orbitals, and its cusp from the Jastrow factor."""
    ecps = load_ecps(given.ecp, [atom.symbol for atom in content.atoms])
    species = {local.origin: (index, local) for index, local in stored.potentials.items()}
    for index, local in species.values():
        atom = content.atoms[index]
        core = content.cores[index]
        ecp = ecps.get(atom.symbol)
        if not (ecp is None and atom.symbol == "H") and not _matches(local, atom, core, ecp):
            raise InputError(_mismatch(local, atom, core, ecp is not None), ECP_KEY)


def _matches(local: LocalPotential, atom: Atom, core: int, ecp: Pseudopotential | None) -> bool:
    if ecp is None or ecp.core_electrons != core:
        return False
    r = _RADII[local.radii[-1] > _RADII]
    short_range = np.interp(r, local.radii, local.radii * local.values) / r
    rest = short_range + (atom.atomic_number - core) / r - ecp.channel(-1, r)
    channels = range(ecp.highest_channel + 2)  # the last has the local part alone
    errors = [np.mean((rest - ecp.channel(momentum, r)) ** 2) for momentum in channels]
    return bool(min(errors) < _SAME_POTENTIAL**2)


def _mismatch(local: LocalPotential, atom: Atom, core: int, is_stated: bool) -> str:
    symbol = atom.symbol
    made = (
        f"the orbitals were made with {local.origin}, which leaves {symbol} a valence of "
        f"{atom.atomic_number - core}, and the input gives it "
        f"{'another' if is_stated else 'no'} pseudopotential."
    )
    for name in QMC_LIBRARIES:
        if _matches(local, atom, core, library.ecp(name, symbol)):
            return f"{made} That file is {name}: write `{symbol}: {name}` under `ecp`."
    return (
        f"{made} That file is neither ccecp nor bfd. Give its semilocal form as "
        f"`{symbol}: {{file: PATH}}` under `ecp`, or run pw.x with the UPF form of the input's."
    )


def check_valence(stored: StoredBands, atoms: tuple[Atom, ...]) -> None:
    charges = {atom.symbol: atom.charge for atom in atoms}
    total = sum(atom.charge for atom in atoms)
    if stored.valence is not None and abs(total - stored.valence) > 1e-4:
        listed = ", ".join(f"{charge} on {symbol}" for symbol, charge in charges.items())
        raise InputError(
            f"the orbitals were made for ions with a valence of {stored.valence:g} in the cell, "
            f"and the input's have {total} ({listed}). The file holds no semilocal "
            "pseudopotential, so give the one that it was made with, as in `ecp: ccecp`.",
            ECP_KEY,
        )


def name_warnings(stored: StoredBands, given: SystemInput) -> list[str]:
    """Where a potential's file is absent, only its name can show that it is another."""
    stated = ecp_names(given, list(stored.absent_potentials))
    return [
        f"the orbitals were made with {file}, which by its name is not the input's {name}. That "
        "would raise the variance and the errors of DMC. Copy it into the folder to have it checked"
        for symbol, name in stated.items()
        if _family(file := stored.absent_potentials.get(symbol, "")) not in (None, _family(name))
    ]


def _family(name: str) -> str | None:
    return next((word for word in ("soft", "ccecp", "bfd") if word in name.lower()), None)
