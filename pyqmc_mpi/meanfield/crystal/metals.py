"""Recognises a metal, whose energy depends strongly on its twist."""

from pyqmc_mpi.system import System
from pyqmc_mpi.system.symmetry import translations
from pyqmc_mpi.wavefunction.periodic.bloch import Bloch

_NONMETALS = set("H He B C N O F Ne Si P S Cl Ar Ge As Se Br Kr Sb Te I Xe At Rn".split())


def sign_of_metal(system: System, bloch: Bloch | None = None) -> str | None:
    """What shows that a solid is one, if anything. Its bands, once known, may show more."""
    if not any(atom.symbol in _NONMETALS for atom in system.atoms):
        return "all its elements are metals"
    may_be_magnetic = bloch is not None and len(bloch.groups) > 1  # as MnO, with 21 electrons
    if not may_be_magnetic and system.electrons // len(translations(system)) % 2:
        return "its primitive cell has an odd number of electrons"
    if bloch and _has_partly_filled_band(system, bloch):
        return "a band is filled at only some of its k-points"
    return None


def _has_partly_filled_band(system: System, bloch: Bloch) -> bool:
    k_points = round(system.cell.volume / bloch.cell.volume)
    spins = zip(bloch.groups, (system.up, system.down), strict=False)
    return any(k_points * group.bands != count for groups, count in spins for group in groups)
