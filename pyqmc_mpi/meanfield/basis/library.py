"""Basis sets and pseudopotentials by name from the data files that ship with PySCF.

PySCF's own loaders first try a name as a path, then as inline text that may reach eval. Here a
name only ever selects one of PySCF's own files.
"""

import importlib
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.gto import basis as catalogue
from pyscf.gto.basis import parse_nwchem, parse_nwchem_ecp
from pyscf.lib.exceptions import BasisNotFoundError

from pyqmc_mpi.system import Atom, Pseudopotential

BasisData = list[list[Any]]
"""One element's shells in PySCF's layout: [l, [exponent, coefficient, ...], ...] each."""

NAMES = list(catalogue.ALIAS)
_FOLDER = Path(catalogue.__file__).parent
_POPLE = re.compile(r"(321|431|631|6311)\+{0,2}g(\*{0,2}|\([0-9dfp]+(,[0-9dp]+)?\))")


def plain(name: str) -> str:
    """A name as the library spells it: lower case, with no separators."""
    return re.sub(r"[-_ ]", "", name.lower())


def is_known(name: str) -> bool:
    return plain(name) in catalogue.ALIAS or _POPLE.fullmatch(plain(name)) is not None


def basis(name: str, symbol: str) -> BasisData:
    """The element's shells; empty where the set does not cover it."""
    try:
        return [shell for file in _files(name, symbol) for shell in _shells(file, symbol)]
    except (BasisNotFoundError, AttributeError, OSError, KeyError, ValueError, IndexError):
        return []


def ecp(name: str, symbol: str) -> Pseudopotential | None:
    """The scalar part of the element's potential; None where the set has none."""
    for file in _files(name, symbol):
        try:
            data = file.endswith(".dat") and parse_nwchem_ecp.load(str(_FOLDER / file), symbol)
        except (BasisNotFoundError, OSError):
            continue
        if data:
            rows = [
                (channel, order - 2, term[0], term[1])
                for channel, orders in data[1]
                for order, terms in enumerate(orders)
                for term in terms
            ]
            return Pseudopotential(data[0], np.array(rows, dtype=float).reshape(-1, 4))
    return None


def _files(name: str, symbol: str) -> list[str]:
    if not is_known(name):
        return []
    entry = catalogue.ALIAS.get(plain(name)) or catalogue._parse_pople_basis(plain(name), symbol)
    return [entry] if isinstance(entry, str) else list(entry)


def _shells(file: str, symbol: str) -> BasisData:
    if file.endswith(".dat"):
        return list(parse_nwchem.load(str(_FOLDER / file), symbol, optimize=False))
    shells = getattr(importlib.import_module(f"{catalogue.__name__}.{file}"), symbol)
    # These files may put a spinor's kappa before the rows.
    return [shell[:1] + shell[2:] if isinstance(shell[1], int) else shell for shell in shells]


def smoothed(atom: Atom) -> Atom:
    """Splines cannot follow a cusp. So the SCF softens a bare proton, and J gives it its cusp."""
    return atom if atom.ecp else replace(atom, ecp=ecp("ccecp", atom.symbol))
