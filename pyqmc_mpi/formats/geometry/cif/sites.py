"""The sites that a CIF lists: which of them hold an atom, and of what element."""

import math
import re

import gemmi

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.cif.formula import Formula
from pyqmc_mpi.formats.geometry.xyz import SMALLEST_MOMENT, too_many_atoms
from pyqmc_mpi.formats.limits import MAX_ATOMS
from pyqmc_mpi.formats.values import show
from pyqmc_mpi.system import ELEMENTS

Site = gemmi.SmallStructure.Site

_FRACTIONS = [f"_atom_site_fract_{axis}" for axis in "xyz"]
_CARTESIAN = [f"_atom_site_Cartn_{axis}" for axis in "xyz"]
_MOMENTS = [f"_atom_site_moment{mark}crystalaxis_{axis}" for mark in "._" for axis in "xyz"]
_SYMBOLS = {symbol: symbol for symbol in ELEMENTS} | {"D": "H", "T": "H"}
_WHOLE = 1e-3  # an occupancy this near to 0 or 1 is that number
_LIKE_HYDROGENS = ("Ho", "Hs")  # as the labels of hydrogens on O and S


def check_site_columns(block: gemmi.cif.Block) -> None:
    """gemmi would replace a number that is missing or mistyped by its default."""
    moments = [gemmi.cif.as_number(value) for tag in _MOMENTS for value in block.find_values(tag)]
    if any(abs(moment) > SMALLEST_MOMENT for moment in moments):
        raise InputError("its moments are not read. Remove them, and state `system.moments`.")
    coordinates = _FRACTIONS if len(block.find(_FRACTIONS)) else _CARTESIAN
    if not len(block.find(coordinates)):
        raise InputError("there are no atoms with `_atom_site_fract_x`, `_y` and `_z`.")
    occupancies = [v for v in block.find_values("_atom_site_occupancy") if not gemmi.cif.is_null(v)]
    for value in [*occupancies, *(value for row in block.find(coordinates) for value in row)]:
        if not math.isfinite(gemmi.cif.as_number(value)):
            raise InputError(f"a site has {show(value)} in place of a number such as 0.25.")
    symbols = block.find_values("_atom_site_type_symbol")
    if len(symbols) and not len(block.find_values("_atom_site_label")):
        symbols.tag = "_atom_site_label"  # gemmi sees only sites that have labels


def occupied_sites(
    structure: gemmi.SmallStructure, block: gemmi.cif.Block, formula: Formula | None
) -> gemmi.SmallStructure.SiteList:
    """Each has the standard symbol of its element as its `type_symbol`."""
    sites = [site.clone() for site in structure.sites]
    if not len(block.find(_FRACTIONS)):
        for site, row in zip(sites, block.find(_CARTESIAN), strict=True):
            position = gemmi.Position(*map(gemmi.cif.as_number, row))
            site.fract = structure.cell.fractionalize(position)
    sites = [site for site in sites if _is_occupied(site)]
    if not sites:
        raise InputError("there is no occupied site with an `_atom_site_label`.")
    if len(sites) > MAX_ATOMS:
        raise InputError(too_many_atoms(len(sites)))
    has_types = len(block.find_values("_atom_site_type_symbol")) > 0
    readings = [_readings(site, has_types) for site in sites]
    certain = {symbols[0] for symbols in readings if len(symbols) == 1}
    for site, symbols in zip(sites, readings, strict=True):
        site.type_symbol = _choose(site, symbols, formula, certain)
    return gemmi.SmallStructure.SiteList(sites)


def _is_occupied(site: Site) -> bool:
    if min(abs(site.occ), abs(site.occ - 1)) > _WHOLE:
        raise InputError(
            f"the site {site.label} has an occupancy of {site.occ:g}, and a run cannot have partly "
            "occupied sites. Choose one arrangement of whole atoms, in a supercell if need be."
        )
    return site.occ > _WHOLE


def _readings(site: Site, has_types: bool) -> list[str]:
    """The elements that it may be. A label `HO1` is holmium, or the hydrogen on an oxygen."""
    letters = re.split("[^A-Za-z]", site.type_symbol or site.label)[0]
    is_symbol = has_types and letters.capitalize() in _SYMBOLS
    names = [letters[:2].capitalize()]
    if not is_symbol and letters[1:2].isupper():
        names.append(letters[0])
    symbols = [_SYMBOLS[name] for name in names if name in _SYMBOLS]
    if not symbols:
        raise InputError(
            f"the site {show(site.label)} names no element. Give its `_atom_site_type_symbol`."
        )
    return symbols


def _choose(site: Site, symbols: list[str], formula: Formula | None, certain: set[str]) -> str:
    """Two capitals are one symbol, unless the first is an element of the crystal too."""
    if formula:
        symbols = [symbol for symbol in symbols if symbol in formula.elements] or symbols
    if len(symbols) > 1 and (symbols[1] in certain or symbols[0] in _LIKE_HYDROGENS):
        raise InputError(
            f"the site {site.label} may be {' or '.join(symbols)}. Say which in a column "
            "`_atom_site_type_symbol`."
        )
    return symbols[0]
