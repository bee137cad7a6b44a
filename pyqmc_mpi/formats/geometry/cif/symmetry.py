"""From the sites of a CIF to all atoms of its cell, by the symmetry that the file states."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import gemmi
import numpy as np
from ase.data import atomic_numbers, covalent_radii
from ase.geometry import cellpar_to_cell

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.cif.formula import Formula
from pyqmc_mpi.formats.geometry.xyz import too_many_atoms
from pyqmc_mpi.formats.limits import MAX_ATOMS, MAX_OPERATIONS
from pyqmc_mpi.system import Floats

# In angstrom. Rounding explains images within the first, and no bond is as short as the second.
_SAME_PLACE = 0.1
_SPLIT = 0.4
_SAME_METRIC = 0.01  # relative
_SQUEEZED = 0.9  # of the sum of two covalent radii
_ORIGIN_TAGS = ("_space_group_IT_coordinate_system_code", "_symmetry_space_group_setting")
_ORIGIN_LETTERS = {"S": "1", "Z": "2"}  # of the ICSD


@dataclass(frozen=True, eq=False)
class UnitCell:
    """`fractions` (atoms, 3) are of the rows of `lattice` (3, 3), which is in angstrom."""

    symbols: list[str]
    fractions: Floats
    lattice: Floats
    warnings: tuple[str, ...] = ()

    @property
    def composition(self) -> str:
        return " ".join(f"{symbol}{count}" for symbol, count in Counter(self.symbols).items())

    def is_squeezed(self) -> bool:
        distances = _lengths(self.fractions[:, None] - self.fractions, self.lattice)
        np.fill_diagonal(distances, np.inf)
        radii = covalent_radii[[atomic_numbers[symbol] for symbol in self.symbols]]
        return bool((distances < _SQUEEZED * (radii[:, None] + radii)).any())


def fill_cell(
    structure: gemmi.SmallStructure, block: gemmi.cif.Block, formula: Formula | None
) -> UnitCell:
    """By the listed operations, or else the Hall symbol, the Hermann-Mauguin one or the number."""
    if len(structure.symops) > MAX_OPERATIONS:
        raise InputError(f"it has more than the limit of {MAX_OPERATIONS} symmetry operations.")
    settings = _named_settings(structure, block)
    structure.determine_and_set_spacegroup("S.H")
    if structure.spacegroup is not None or len(structure.cell.images):
        return _by_operations(structure, settings, formula)
    if structure.symops or structure.spacegroup_hall:
        fault = structure.check_spacegroup().splitlines()[0]
        raise InputError(f"its symmetry cannot be used: {fault}.")
    if not settings and (structure.spacegroup_hm or structure.spacegroup_number):
        name = structure.spacegroup_hm or structure.spacegroup_number
        raise InputError(f"`{name}` is no known space group. Correct it, or list its operations.")
    if len(settings) > 1:
        return _by_either_origin(structure, settings, formula)
    number = structure.spacegroup_number
    if number and number != settings[0].number:
        raise InputError(f"`{settings[0].hm}` is not the space group number {number}. Keep one.")
    return _in_setting(structure, settings[0]) if settings else _expand(structure)


def _named_settings(
    structure: gemmi.SmallStructure, block: gemmi.cif.Block
) -> list[gemmi.SpaceGroup]:
    """What the Hermann-Mauguin symbol or the number may mean: 24 groups have two origins."""
    name = re.sub(r"[()]", "", structure.spacegroup_hm).strip()
    name = re.sub(r" ([SZ])$", lambda letter: f":{_ORIGIN_LETTERS[letter[1]]}", name)
    if not name and 1 <= structure.spacegroup_number <= 230:
        name = gemmi.find_spacegroup_by_number(structure.spacegroup_number).hm
    group = gemmi.find_spacegroup_by_name(name, structure.cell.alpha, structure.cell.gamma)
    if not name or group is None:
        return []
    if group.ext not in ("1", "2") or ":" in name:
        return [group]
    codes = {gemmi.cif.as_string(block.find_value(tag) or "?")[:1] for tag in _ORIGIN_TAGS}
    origins = [origin for origin in "12" if origin in codes] or ["1", "2"]
    return [gemmi.SpaceGroup(f"{group.hm}:{origin}") for origin in origins]


def _by_operations(
    structure: gemmi.SmallStructure, settings: list[gemmi.SpaceGroup], formula: Formula | None
) -> UnitCell:
    """A list that was cut short gives too few atoms, so a name that gives more is a doubt."""
    remarks = structure.check_spacegroup().splitlines()  # on how the file's statements agree
    operations = len(structure.cell.images) + 1
    crystal = _expand(structure)
    crystal = replace(crystal, warnings=(*crystal.warnings, *remarks))
    is_confirmed = formula and formula.units
    if is_confirmed or not settings or len(settings[0].operations()) <= operations:
        return crystal
    named = min(len(_in_setting(structure, setting).symbols) for setting in settings)
    if named > len(crystal.symbols):
        raise InputError(
            f"its {operations} symmetry operations give {len(crystal.symbols)} atoms, but its "
            f"space group `{settings[0].hm}` gives {named}. Remove the one that is wrong."
        )
    return crystal


def _by_either_origin(
    structure: gemmi.SmallStructure, settings: list[gemmi.SpaceGroup], formula: Formula | None
) -> UnitCell:
    """The formula decides. Else the wrong origin may show by doubling the atoms in the cell."""
    crystals = {}
    faults = []
    for setting in settings:
        try:
            crystals[setting.xhm()] = _in_setting(structure, setting)
        except InputError as error:
            faults.append(error)
    if not crystals:
        raise faults[0]
    fitting = [c for c in crystals.values() if formula and formula.fits(Counter(c.symbols))]
    if len(fitting) == 1:
        return fitting[0]
    name, sparse = min(crystals.items(), key=lambda item: len(item[1].symbols))
    if any(_is_overfilled(other, sparse) for other in crystals.values()):
        warning = (
            f"the space group has no origin choice. It is read as `{name}`, which gives "
            f"{sparse.composition}, because the other crowds the atoms closer than their bonds."
        )
        return replace(sparse, warnings=(*sparse.warnings, warning))
    raise InputError(
        f"the space group `{settings[0].hm}` has two origins, and the file does not say which it "
        f"uses. Write `'{settings[0].hm} :1'` or `'{settings[0].hm} :2'`."
    )


def _is_overfilled(crystal: UnitCell, sparse: UnitCell) -> bool:
    """Whether it has a multiple of the atoms of `sparse`, and no room for them."""
    multiple = len(crystal.symbols) // len(sparse.symbols)
    is_multiple = Counter(crystal.symbols) == Counter(multiple * sparse.symbols)
    return multiple > 1 and is_multiple and crystal.is_squeezed()


def _in_setting(structure: gemmi.SmallStructure, setting: gemmi.SpaceGroup) -> UnitCell:
    structure.spacegroup_hm = setting.xhm()
    structure.determine_and_set_spacegroup("1")  # by that name alone
    return _expand(structure)


def _expand(structure: gemmi.SmallStructure) -> UnitCell:
    """By the operations that the structure has now."""
    cell = structure.cell
    lattice = cellpar_to_cell(cell.parameters)
    rotations = np.array([np.eye(3), *(image.mat.tolist() for image in cell.images)])
    shifts = np.array([np.zeros(3), *(image.vec.tolist() for image in cell.images)])
    _check_metric(lattice, rotations)
    symbols: list[str] = []
    fractions = np.zeros((0, 3))
    repeated = []
    for site in structure.sites:
        position = _on_special_position(site, rotations, shifts, lattice)
        alike = fractions[np.array(symbols) == site.type_symbol]
        if (_lengths(alike - position, lattice) < _SAME_PLACE).any():
            repeated.append(site.label)
            continue
        orbit = _distinct(rotations @ position + shifts, lattice)
        symbols += len(orbit) * [site.type_symbol]
        fractions = np.vstack([fractions, orbit])
        if len(symbols) > MAX_ATOMS:
            raise InputError(f"its first {too_many_atoms(len(symbols))}")
    warning = f"the sites {' '.join(repeated):.200} repeat earlier ones, and count once."
    return UnitCell(symbols, fractions.round(14) % 1.0, lattice, (warning,) if repeated else ())


def _lengths(offsets: Floats, lattice: Floats) -> Floats:
    """Of fractional `offsets` (..., 3). Right for those that are nearly lattice vectors."""
    return np.asarray(np.linalg.norm((offsets - np.rint(offsets)) @ lattice, axis=-1))


def _check_metric(lattice: Floats, rotations: Floats) -> None:
    metric = lattice @ lattice.T
    turned = rotations.transpose(0, 2, 1) @ metric @ rotations
    lengths = np.linalg.norm(lattice, axis=1)
    if (abs(turned - metric) > _SAME_METRIC * np.outer(lengths, lengths)).any():
        raise InputError(
            "the lengths and angles of its cell do not have the symmetry of its space group. If "
            "it is a primitive cell with all atoms listed, write the space group `'P 1'`."
        )


def _on_special_position(
    site: gemmi.SmallStructure.Site, rotations: Floats, shifts: Floats, lattice: Floats
) -> Floats:
    """The mean of the images that coincide with it, which turns 0.3333 into 1/3."""
    position = np.array(site.fract.tolist())
    offsets = rotations @ position + shifts - position
    lengths = _lengths(offsets, lattice)
    if ((lengths >= _SAME_PLACE) & (lengths < _SPLIT)).any():
        raise InputError(
            f"the site {site.label} is less than {_SPLIT} angstrom from an image of itself. Give "
            "its coordinates to more digits, or check the space group and its origin."
        )
    own = offsets[lengths < _SAME_PLACE]
    return np.asarray(position + (own - np.rint(own)).mean(axis=0))


def _distinct(images: Floats, lattice: Floats) -> Floats:
    kept = []
    while len(images):
        kept.append(images[0])
        images = images[_lengths(images - images[0], lattice) >= _SAME_PLACE]
    return np.array(kept)
