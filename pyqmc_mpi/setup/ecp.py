"""The atoms of an input, and their pseudopotentials: by name or from a file."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.ecp import read_ecp_file
from pyqmc_mpi.formats.ecp_table import EcpTable
from pyqmc_mpi.input.location import ECP_KEY
from pyqmc_mpi.input.schema import EcpFile, SystemInput
from pyqmc_mpi.input.schema.system import is_all_electron
from pyqmc_mpi.meanfield.basis.gaussians import POWERS
from pyqmc_mpi.system import ELEMENTS, Atom, Pseudopotential, System

EcpChoice = str | EcpFile | dict[str, str | EcpFile] | None
HIGHEST_CHANNEL = 5
_BEYOND_KRYPTON = ELEMENTS[ELEMENTS.index("Kr") + 1 :]
# Those made for QMC come first. Each has a default basis, and the last has every element up to Mt.
_LIBRARIES = ("ccecp", "bfd", "cc-pvtz-pp", "stuttgart-rsc", "crenbl")
QMC_LIBRARIES = ("ccecp", "bfd", "ccecp-he", "ccecp-reg", "ccecp-28", "ccecp-36")
_SAME_TABLE = 2e-5  # hartree bohr, in r v(r). The published tables agree with their terms to 5e-6


def atoms_of(given: SystemInput) -> tuple[Atom, ...]:
    ecps = load_ecps(given.ecp, given.nuclei)
    return tuple(
        Atom(a.symbol, np.array(a.position), None if a.ghost else ecps.get(a.symbol), a.ghost)
        for a in given.atoms or ()
    )


def load_ecps(choice: EcpChoice, symbols: Sequence[str]) -> dict[str, Pseudopotential]:
    """The potential of each element that has one; the others keep all their electrons."""
    elements = list(dict.fromkeys(symbols))
    if choice is None:
        return {}
    if isinstance(choice, dict):
        return {
            symbol: _load(source, [symbol], (*ECP_KEY, symbol))[symbol]
            for symbol, source in choice.items()
            if symbol in elements and not is_all_electron(source)
        }
    return _load(choice, elements, ECP_KEY)


def check_cores_stated(given: SystemInput) -> None:
    """Beyond krypton, an atom keeps all its electrons only if the input says `none`."""
    if given.ecp is None and "ecp" in given.model_fields_set:
        return
    if not (unstated := heavy_without_ecp(given)):
        return
    symbol = unstated[0]
    name = _library_with(symbol)
    offer = f"Use a pseudopotential, as in `ecp: {{{symbol}: {name}}}`. " if name else ""
    raise InputError(
        f"{symbol} has no pseudopotential. Beyond krypton, an all-electron run is very slow, and "
        f"wrong for lack of relativity. {offer}To keep all electrons even so, write `ecp: none`, "
        f"or `{symbol}: none` beside the other elements",
        ECP_KEY,
    )


def heavy_without_ecp(given: SystemInput) -> list[str]:
    """The elements beyond krypton that `ecp` neither lists nor has a potential for."""
    symbols = list(dict.fromkeys(given.nuclei))
    heavy = [symbol for symbol in symbols if symbol in _BEYOND_KRYPTON]
    if not heavy:
        return []
    covered = given.ecp if isinstance(given.ecp, dict) else load_ecps(given.ecp, symbols)
    return [symbol for symbol in heavy if symbol not in covered]


def _library_with(symbol: str) -> str | None:
    from pyqmc_mpi.meanfield.basis import library

    return next((name for name in _LIBRARIES if library.ecp(name, symbol)), None)


def ecp_names(given: SystemInput, symbols: Sequence[str] = ()) -> dict[str, str]:
    """By element, the library that its potential is from, if any.

    `symbols` are those of a file, where the input has no atoms.
    """
    everywhere = dict.fromkeys([*symbols, *(atom.symbol for atom in given.atoms or ())], given.ecp)
    sources = given.ecp if isinstance(given.ecp, dict) else everywhere
    names = {
        symbol: _name_in_file(source, symbol) if isinstance(source, EcpFile) else source
        for symbol, source in sources.items()
        if symbol in everywhere
    }
    return {
        s: name for s, name in names.items() if isinstance(name, str) and not is_all_electron(name)
    }


def _name_in_file(source: EcpFile, symbol: str) -> str | None:
    entry = _read(source).get(symbol)
    return _library_of(entry) if isinstance(entry, EcpTable) else None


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


def same_ecp(
    one: Pseudopotential | None, other: Pseudopotential | None, tolerance: float = 1e-5
) -> bool:
    """By their values, in hartree, since the terms of a fit differ between kinds of CPU."""
    if one is None or other is None:
        return one is other
    r = np.linspace(0.2, 3.0, 15)
    momenta = range(-1, HIGHEST_CHANNEL + 1)
    errors = [one.channel(momentum, r) - other.channel(momentum, r) for momentum in momenta]
    return one.core_electrons == other.core_electrons and bool(np.abs(errors).max() < tolerance)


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
        entries = _read(source).items()
        table = {s: _as_terms(entry, source, key) for s, entry in entries if s in elements}
        origin = source.file.name
    found = {symbol: table[symbol] for symbol in elements if symbol in table}
    if not found:
        raise InputError(f"{origin} has no ECP for {' or '.join(elements)}: choose another", key)
    for symbol, ecp in found.items():
        if fault := ecp_fault(symbol, ecp):
            raise InputError(f"{origin}: {fault}", key)
    return found


def _read(source: EcpFile) -> Mapping[str, Pseudopotential | EcpTable]:
    try:
        return read_ecp_file(source.file)
    except InputError as error:
        raise InputError(str(error), ECP_KEY) from None


def _as_terms(
    entry: Pseudopotential | EcpTable, source: EcpFile, key: tuple[str, ...]
) -> Pseudopotential:
    """A table of a library's potential gets that one's own terms, which are few and exact."""
    if isinstance(entry, Pseudopotential):
        return entry
    if name := _library_of(entry):
        return _from_library(name, [entry.symbol], key)[entry.symbol]
    from pyqmc_mpi.setup.ecp_fit import PoorFitError, fit_table

    try:
        return fit_table(entry)
    except PoorFitError as error:
        raise InputError(
            f"{source.file.name} is too rough to be written as Gaussian terms: {error}. Give its "
            "terms in NWChem's format, or use a smoother potential",
            key,
        ) from None


@lru_cache(maxsize=16)
def _library_of(table: EcpTable) -> str | None:
    from pyqmc_mpi.meanfield.basis import library

    is_used = table.radii > 0
    r = table.radii[is_used]
    for name in QMC_LIBRARIES:
        ecp = library.ecp(name, table.symbol)
        if ecp is None or ecp.core_electrons != table.core_electrons:
            continue
        tabulated = {momentum: values[is_used] for momentum, values in table.channels.items()}
        momenta = range(-1, HIGHEST_CHANNEL + 1)
        errors = [r * ecp.channel(own, r) - tabulated.get(own, 0.0) for own in momenta]
        if np.abs(errors).max() < _SAME_TABLE:
            return name
    return None


def _from_library(
    name: str, elements: list[str], key: tuple[str, ...]
) -> dict[str, Pseudopotential]:
    from pyqmc_mpi.meanfield.basis import library

    if not library.is_known(name):
        raise InputError(
            f"there is no ECP named {name!r}: use ccecp, bfd, another name in PySCF's library, "
            "or {file: PATH} for a file in NWChem's format or QMCPACK's XML",
            key,
        )
    table = {symbol: ecp for symbol in elements if (ecp := library.ecp(name, symbol))}
    for symbol in elements:
        # Sets such as def2 and lanl2dz are all-electron by design for their light elements.
        if symbol not in table and not library.basis(name, symbol):
            advice = _other_libraries(name, symbol, elements)
            raise InputError(f"{name} has no ECP for {symbol}. {advice}", key)
    return table


def _other_libraries(name: str, missing: str, elements: list[str]) -> str:
    """Advice that keeps the library `name` for the elements that it has."""
    from pyqmc_mpi.meanfield.basis import library

    choices = {s: name if library.ecp(name, s) else _library_with(s) or "none" for s in elements}
    listed = ", ".join(f"{symbol}: {choice}" for symbol, choice in choices.items())
    other = _library_with(missing)
    offer = f"{other} has one" if other else "Give a file, or keep all its electrons"
    return f"{offer}: write `ecp: {{{listed}}}`"
