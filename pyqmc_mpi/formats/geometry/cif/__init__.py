"""Crystals from CIF files. gemmi parses them, and knows their space groups."""

import re
from collections import Counter

import gemmi

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.cif.formula import read_formula
from pyqmc_mpi.formats.geometry.cif.sites import check_site_columns, occupied_sites
from pyqmc_mpi.formats.geometry.cif.symmetry import fill_cell
from pyqmc_mpi.formats.geometry.xyz import Geometry, parse_atom
from pyqmc_mpi.formats.limits import MAX_COORDINATE

_CELL_NAMES = ("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma")


def parse_cif(text: str) -> Geometry:
    """In angstrom, with a along x and b in the xy plane."""
    try:
        return _crystal(_structure_block(gemmi.cif.read_string(text)))
    except (ValueError, RuntimeError) as error:
        reason = re.sub(r"^(?:string|data):(\d+)[^ ]*", r"line \1:", str(error))
        raise InputError(f"this is no valid CIF: {reason:.200}") from None


def _structure_block(document: gemmi.cif.Document) -> gemmi.cif.Block:
    """A file may have blocks about its publication too."""
    blocks = [block for block in document if len(block.find_values("_cell_length_a"))]
    if not blocks:
        raise InputError("there is no `_cell_length_a`, and so no crystal.")
    if len(blocks) > 1:
        raise InputError(f"it holds {len(blocks)} structures. Keep one.")
    return blocks[0]


def _crystal(block: gemmi.cif.Block) -> Geometry:
    _check_cell(block)
    check_site_columns(block)
    structure = gemmi.make_small_structure_from_block(block)
    if not structure.cell.volume > 0:
        raise InputError("the lengths and angles of its cell span no volume.")
    formula, warnings = read_formula(block)
    structure.sites = occupied_sites(structure, block, formula)
    crystal = fill_cell(structure, block, formula)
    if formula and not formula.fits(Counter(crystal.symbols)):
        raise InputError(
            f"its sites and symmetry give {crystal.composition} in the cell, but its formula is "
            f"{formula}. Look for missing atoms or a wrong space group, or correct the formula."
        )
    pairs = zip(crystal.symbols, (crystal.fractions @ crystal.lattice).tolist(), strict=True)
    atoms = [parse_atom([symbol, *position]) for symbol, position in pairs]
    return Geometry(
        atoms, lattice=crystal.lattice.tolist(), warnings=(*warnings, *crystal.warnings)
    )


def _check_cell(block: gemmi.cif.Block) -> None:
    """gemmi would go on with a cube of 1 angstrom."""
    for name in _CELL_NAMES:
        value = gemmi.cif.as_number(block.find_value(f"_cell_{name}") or "?")
        limit = 180 if name.startswith("angle") else MAX_COORDINATE
        if not 0 < value < limit:
            raise InputError(f"`_cell_{name}` must be a number between 0 and {limit:.0f}.")
