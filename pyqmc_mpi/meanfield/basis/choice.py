"""Each element's Gaussian basis: the default, and whether it suits the element's ECP."""

import difflib
import re
from dataclasses import dataclass

from pyscf import gto

from pyqmc_mpi.meanfield.basis import library
from pyqmc_mpi.meanfield.basis.gaussians import HIGHEST_MOMENTUM
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.system import Atom, System

_ALL_ELECTRON = ("cc-pvtz", "def2-tzvp", "dyall-v3z")
# Families of ECPs made for QMC, and the start of the names of their basis sets.
_FAMILIES = {
    "ccecp": "ccecp-cc-p",
    "bfd": "bfd-",
    "ccecp-he": "ccecp-he-cc-p",
    "ccecp-reg": "ccecp-reg-cc-p",
    "ccecp-28": "ccecp-28-cc-p",
    "ccecp-36": "ccecp-36-cc-p",
}


@dataclass(frozen=True)
class BasisChoice:
    """Names and shells by element."""

    names: dict[str, str]
    shells: dict[str, library.BasisData]
    warnings: list[str]

    def __str__(self) -> str:
        return ", ".join(dict.fromkeys(self.names.values()))

    @property
    def as_input(self) -> str | dict[str, str]:
        distinct = set(self.names.values())
        return distinct.pop() if len(distinct) == 1 else self.names


def choose_basis(
    system: System, given: str | dict[str, str] | None, ecps: dict[str, str]
) -> BasisChoice:
    """The given sets, checked, and a triple-zeta set for each element that has none.

    `ecps` has the name of each element's potential, if that is from the library.
    """
    choice = BasisChoice({}, {}, [])
    for atom in sorted(system.atoms, key=lambda atom: atom.ghost):  # A ghost follows its element.
        if atom.symbol in choice.names:
            continue
        potential = ecps.get(atom.symbol)
        name = given.get(atom.symbol) if isinstance(given, dict) else given
        name = name or _default(atom, potential)
        shells = _load(name, atom.symbol)
        if not atom.ghost:
            choice.warnings.extend(_check_match(atom, name, potential))
        choice.names[atom.symbol] = name
        choice.shells[atom.symbol] = [shell for shell in shells if shell[0] <= HIGHEST_MOMENTUM]
        if len(choice.shells[atom.symbol]) < len(shells):
            choice.warnings.append(f"functions beyond g are left out of {name} for {atom.symbol}")
    return choice


def _default(atom: Atom, potential: str | None) -> str:
    core = atom.core_electrons
    candidates = list(_ALL_ELECTRON)
    if atom.ecp:
        ecp_family = _family(potential or "")
        families = sorted(_FAMILIES, key=lambda family: family != ecp_family)
        sets = [f"{_FAMILIES[family]}v{zeta}z" for family in families for zeta in "tqd"]
        candidates = [potential, *sets] if potential and not ecp_family else sets
    for name in candidates:
        if library.basis(name, atom.symbol) and _core_of(name, atom.symbol) == core:
            return name
    raise SettingError(
        f"there is no default basis for {atom.symbol} with {core} core electrons: name one", "basis"
    )


def _load(name: str, symbol: str) -> library.BasisData:
    if not library.is_known(_contracted(name)):
        close = difflib.get_close_matches(library.plain(name), library.NAMES, 1)
        hint = f"did you mean {close[0]}?" if close else "use one such as cc-pvtz"
        raise SettingError(f"PySCF's library has no basis named {name!r}: {hint}", "basis")
    shells = library.basis(_contracted(name), symbol)
    if not shells:
        raise SettingError(
            f"{name} has no functions for {symbol}: choose another set, or one per element, "
            f"as in {{{symbol}: def2-tzvp}}",
            "basis",
        )
    return shells if name == _contracted(name) else list(gto.uncontract(shells))


def _contracted(name: str) -> str:
    """The name without the prefix "unc", which asks for the primitives as separate functions."""
    return re.sub(r"^unc[-_ ]?", "", name, flags=re.IGNORECASE)


def _family(name: str) -> str | None:
    """The QMC family that a basis or an ECP belongs to."""
    matches = [f for f in _FAMILIES if library.plain(name).startswith(library.plain(f))]
    return max(matches, key=len, default=None)


def _core_of(name: str, symbol: str) -> int:
    """The core electrons that a basis was made to leave out."""
    # The -pp sets with extra functions keep the potential of the plain set, stored only there.
    source = "cc-pvdz-pp" if re.search(r"zpp(nr)?$", library.plain(name)) else name
    ecp = library.ecp(_family(name) or source, symbol)
    return ecp.core_electrons if ecp else 0


def _check_match(atom: Atom, name: str, potential: str | None) -> list[str]:
    symbol = atom.symbol
    core = atom.core_electrons
    made_for = _core_of(_contracted(name), symbol)
    family = _family(_contracted(name))
    # Free primitives can take the shape of a pseudo-orbital; all-electron contractions cannot.
    flexible = name != _contracted(name) and made_for <= core
    if made_for != core and not flexible:
        if atom.ecp is None:
            fix = f"add `ecp: {family or name}` under `system`, or use an all-electron basis"
        else:
            example = _FAMILIES.get(_family(potential or "") or "ccecp")
            fix = f"leave `basis` out, or use one made for this ECP, such as {example}vtz"
        raise SettingError(
            f"{name} is made for {symbol} with {made_for} core electrons removed, but the system "
            f"removes {core}: {fix}",
            "basis",
        )
    if atom.ecp and family and family != _family(potential or ""):
        return [f"the basis of {symbol}, {name}, was made for {family} and not for its own ECP"]
    return []
