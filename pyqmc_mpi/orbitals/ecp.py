"""Pseudopotentials for the elements of an input, by name or from a file."""

from collections.abc import Sequence

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import EcpFile
from pyqmc_mpi.orbitals.ecp_file import ECP_KEY, read_ecp_file
from pyqmc_mpi.system import ELEMENTS, Atom, Pseudopotential, System

EcpChoice = str | EcpFile | dict[str, str | EcpFile] | None
HIGHEST_CHANNEL = 5
POWERS = range(-2, 5)


def load_ecps(choice: EcpChoice, symbols: Sequence[str]) -> dict[str, Pseudopotential]:
    """The potential of each element that has one; the others keep all their electrons."""
    elements = list(dict.fromkeys(symbols))
    if choice is None:
        return {}
    if isinstance(choice, dict):
        return {
            symbol: _load(source, [symbol], (*ECP_KEY, symbol))[symbol]
            for symbol, source in choice.items()
            if symbol in elements
        }
    return _load(choice, elements, ECP_KEY)


def ecp_name(choice: EcpChoice, symbol: str) -> str | None:
    """The library name that the input gives for this element's potential, if any."""
    source = choice.get(symbol) if isinstance(choice, dict) else choice
    return source if isinstance(source, str) else None


def ecp_fault(symbol: str, ecp: Pseudopotential) -> str | None:
    """Why a potential cannot be used, if it cannot."""
    channel, power, exponent, _ = ecp.terms.T
    number = ELEMENTS.index(symbol) + 1
    if not 0 <= ecp.core_electrons < number:
        return f"the ECP of {symbol} removes {ecp.core_electrons} electrons, of its {number}"
    if not np.isfinite(ecp.terms).all() or np.any(exponent <= 0):
        return f"the ECP of {symbol} has a number that is not finite, or an exponent not above 0"
    if not np.isin(channel, range(-1, HIGHEST_CHANNEL + 1)).all():
        return f"the ECP of {symbol} has a channel beyond l = {HIGHEST_CHANNEL}"
    if not np.isin(power, POWERS).all():
        return f"the ECP of {symbol} has a power of r outside {POWERS[0]} to {POWERS[-1]}"
    return None


def ecp_warnings(system: System) -> list[str]:
    """Warnings for potentials that diverge at the nucleus, where no cusp is imposed."""
    singular = dict.fromkeys(atom.symbol for atom in system.nuclei if _diverges(atom))
    return [
        f"the ECP of {symbol} diverges at the nucleus, which raises the variance and the "
        "time-step error; ccecp and bfd are finite there"
        for symbol in singular
    ]


def _diverges(atom: Atom) -> bool:
    """Whether the 1/r^2 or the 1/r terms that an s electron feels fail to cancel."""
    if atom.ecp is None:
        return False
    channel, power, _, coefficient = atom.ecp.terms.T
    square, coulomb = (coefficient[(channel <= 0) & (power == n)].sum() for n in (-2, -1))
    return bool(abs(square) > 1e-4 or abs(coulomb - atom.charge) > 1e-4)


def _load(
    source: str | EcpFile, elements: list[str], key: tuple[str, ...]
) -> dict[str, Pseudopotential]:
    if isinstance(source, str):
        table = _from_library(source, elements, key)
        origin = source
    else:
        table = read_ecp_file(source.file)
        origin = source.file.name
    found = {symbol: table[symbol] for symbol in elements if symbol in table}
    if not found:
        raise InputError(f"{origin} has no ECP for {' or '.join(elements)}: choose another", key)
    for symbol, ecp in found.items():
        if fault := ecp_fault(symbol, ecp):
            raise InputError(f"{origin}: {fault}", key)
    return found


def _from_library(
    name: str, elements: list[str], key: tuple[str, ...]
) -> dict[str, Pseudopotential]:
    from pyqmc_mpi.orbitals import library

    if not library.is_known(name):
        raise InputError(
            f"there is no ECP named {name!r}: use ccecp, bfd, another name in PySCF's library, "
            "or {file: PATH} for a file in NWChem's format",
            key,
        )
    table = {symbol: ecp for symbol in elements if (ecp := library.ecp(name, symbol))}
    for symbol in elements:
        # Sets such as def2 and lanl2dz are all-electron by design for their light elements.
        if symbol not in table and not library.basis(name, symbol):
            raise InputError(
                f"{name} has no ECP for {symbol}: give `ecp` per element, as in {{O: ccecp}}", key
            )
    return table
