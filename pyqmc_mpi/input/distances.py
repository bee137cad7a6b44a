"""Checks the distances between atoms for a repeated atom, or coordinates in the wrong unit.

In a cell they are those between nearest images, and an atom's own images are its neighbours too.
"""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.limits import MAX_COORDINATE
from pyqmc_mpi.input.location import Key
from pyqmc_mpi.input.schema import AtomInput, SystemInput
from pyqmc_mpi.system import BOHR_PER_ANGSTROM, ELEMENTS, Floats
from pyqmc_mpi.system.bonds import distances_with_images
from pyqmc_mpi.system.boundary import OPEN, Boundary

# Rough covalent radii in bohr, H to Ar by period. They need only tell a factor of 1.9 from 1.
_RADII = (
    *(0.65, 0.65),
    *(2.4, 1.8, 1.6, 1.35, 1.3, 1.2, 1.2, 1.2),
    *(2.9, 2.6, 2.3, 2.1, 2.0, 1.9, 1.9, 1.9),
)
_HEAVIER_RADIUS = 2.3
_SAME_PLACE = 0.01  # bohr

# Distances as fractions of a usual bond. The wrong unit gives about 0.53, or 1.9.
_MIN_PAIR_RATIO = 0.25
_MIN_MOLECULE_RATIO = 0.62
_SHORT_BOND_RATIO = 0.7
_BOHR_AS_ANGSTROM_RATIOS = (1.55, 2.3)

_KEY = ("system", "atoms")


class BondRules(NamedTuple):
    """How to judge the distances. The defaults are those of a molecule.

    may_be_curve    Whether it may be one point of a curve that runs to very short distances.
    closely_bonded  The heaviest elements with which bonds of twice the usual length are a doubt.
    advice          What to add about a bond that is too short.
    """

    boundary: Boundary = OPEN
    may_be_curve: bool = True
    closely_bonded: Container[int] = range(len(ELEMENTS) + 1)
    advice: str = ""


def check_distances(system: SystemInput, units: str, rules: BondRules) -> list[InputError]:
    """Raise InputError for an impossible geometry, and return warnings for a suspicious one.

    `system` is in bohr; `units` is what the user wrote it in.
    """
    atoms = system.atoms or []
    for index, atom in enumerate(atoms):
        if max(map(abs, atom.position)) > MAX_COORDINATE:
            message = f"atom {index + 1} lies past the limit of {MAX_COORDINATE:.0f} bohr."
            raise InputError(message, (*_KEY, index))
    distances = distances_with_images(np.array([atom.position for atom in atoms]), rules.boundary)
    if distances.min() < _SAME_PLACE:
        pair, key = _closest(atoms, distances, distances, units)
        raise InputError(f"{pair}, so they coincide. Remove or move one.", key)
    return _check_bonds(atoms, distances, units, rules)


def _check_bonds(
    atoms: list[AtomInput], distances: Floats, units: str, rules: BondRules
) -> list[InputError]:
    numbers = np.array([ELEMENTS.index(atom.symbol) + 1 for atom in atoms])
    radii = np.array([_RADII[z - 1] if z <= len(_RADII) else _HEAVIER_RADIUS for z in numbers])
    is_nucleus = np.array([not atom.ghost for atom in atoms])
    ratios = np.where(
        is_nucleus[:, None] & is_nucleus, distances / (radii[:, None] + radii), np.inf
    )
    if np.isinf(ratios).all():
        return []
    nearest = ratios.min(axis=1)[is_nucleus]
    pair, key = _closest(atoms, distances, ratios, units)
    fix = "If the coordinates are in angstrom, write `units: angstrom`."
    if units != "bohr":
        fix = "Check the coordinates and their unit."
    fix += rules.advice
    # H and He have no core, so their molecules' curves are studied all the way to the united atom.
    has_core = is_nucleus & (numbers > 2)
    is_no_curve = not rules.may_be_curve or (has_core.any() and len(nearest) > 2)
    all_bonds_too_short = is_no_curve and nearest.max() < _MIN_MOLECULE_RATIO
    if all_bonds_too_short or ratios[has_core].min(initial=np.inf) < _MIN_PAIR_RATIO:
        raise InputError(f"{pair}, far closer than any bond. {fix}", key)
    if nearest.min() < _SHORT_BOND_RATIO:
        return [InputError(f"{pair}, much closer than a usual bond. {fix}", key)]
    if (
        units == "angstrom"
        and numbers.max() in rules.closely_bonded
        and _BOHR_AS_ANGSTROM_RATIOS[0] < nearest.min()
        and nearest.max() < _BOHR_AS_ANGSTROM_RATIOS[1]
    ):
        fix = "If the coordinates are in bohr, write `units: bohr`."
        return [InputError(f"{pair}, and every bond is about twice as long as usual. {fix}", _KEY)]
    return []


def _closest(
    atoms: list[AtomInput], distances: Floats, measure: Floats, units: str
) -> tuple[str, Key]:
    """The start of a message about the pair with the least `measure`, and its later atom's key."""
    a, b = sorted(divmod(int(measure.argmin()), len(atoms)))
    distance = distances[a, b] / (1.0 if units == "bohr" else BOHR_PER_ANGSTROM)
    names = f"atoms {a + 1} ({atoms[a].symbol}) and {b + 1} ({atoms[b].symbol})"
    if a == b:
        names = f"atom {a + 1} ({atoms[a].symbol}) and its image in the next cell"
    return f"{names} are {distance:.4g} {units} apart", (*_KEY, b)
