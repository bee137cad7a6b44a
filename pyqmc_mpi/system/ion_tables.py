"""The atomic ions whose measured ground states the rules of `configuration` do not give.

Cations follow NIST's Atomic Spectra Database, and anions their photodetachment spectra.
"""

from typing import NamedTuple

from pyqmc_mpi.system import ELEMENTS

OUTER_SHELLS = {
    ("V", 1): "3d4",
    ("Co", 1): "3d8",
    ("Ni", 1): "3d9",
    ("Y", 1): "5s2",
    ("La", 1): "5d2",
    ("Ce", 1): "4f1 5d2",
    ("Ce", 2): "4f2",
    ("Lu", 1): "4f14 6s2",
    ("Lu", 2): "4f14 6s1",
    ("Hf", 1): "4f14 5d1 6s2",
    ("Ac", 1): "7s2",
    ("Ac", 2): "7s1",
    ("Th", 1): "6d1 7s2",
    ("Th", 2): "5f1 6d1",
    ("Th", 3): "5f1",
    ("Pa", 1): "5f2 7s2",
    ("U", 1): "5f3 7s2",
    ("U", 2): "5f4",
    ("Np", 2): "5f5",
    ("Cm", 1): "5f7 7s2",
    ("Cm", 2): "5f8",
    ("Ca", -1): "4s2 4p1",
    ("Sc", -1): "3d1 4s2 4p1",
    ("V", -1): "3d4 4s2",
    ("Ni", -1): "3d9 4s2",
    ("Sr", -1): "5s2 5p1",
    ("Y", -1): "4d1 5s2 5p1",
    ("Zr", -1): "4d3 5s2",
    ("Nb", -1): "4d4 5s2",
    ("Tc", -1): "4d6 5s2",
    ("Ru", -1): "4d7 5s2",
    ("Rh", -1): "4d8 5s2",
    ("Ba", -1): "6s2 6p1",
    ("La", -1): "5d2 6s2",
    ("Ce", -1): "4f1 5d2 6s2",
    ("Pr", -1): "4f3 6s2 6p1",
    ("Nd", -1): "4f4 6s2 6p1",
    ("Gd", -1): "4f7 5d1 6s2 6p1",
    ("Lu", -1): "4f14 5d1 6s2 6p1",
    ("Hf", -1): "4f14 5d2 6s2 6p1",
    ("Ir", -1): "4f14 5d8 6s2",
    ("Pt", -1): "4f14 5d9 6s2",
    ("Ra", -1): "7s2 7p1",
    ("Th", -1): "6d3 7s2",
}
"""By element and charge: the subshells beyond those of the noble gas before the element."""


class Term(NamedTuple):
    """`spin` is 2S, and `irrep` is L with its parity."""

    spin: int
    irrep: str


COUPLED_TERMS = {
    ("Sc", -1): Term(0, "D_u"),
    ("Y", -1): Term(0, "D_u"),
    ("Lu", -1): Term(0, "D_u"),
    ("Hf", -1): Term(3, "G_u"),
}
"""The ground terms that couple an open d shell to an open p shell, as no one determinant can."""

# By the number of electrons: the charge from which an f shell draws them out of the s and p shells
# around it. The states are then close together, and most are known from theory alone.
_F_COLLAPSE = {
    **dict(zip(range(47, 55), (15, 14, 11, 9, 8, 7, 6, 6), strict=True)),
    **dict.fromkeys(range(55, 66), 5),
    66: 6,
    67: 8,
    **dict(zip(range(79, 90), (24, 23, 15, 14, 10, 9, 8, 7, 7, 6, 7), strict=True)),
}
# The f-block anions have several configurations within their small binding energies.
_F_BLOCK = (*range(57, 71), *range(89, 104))
_LAWRENCIUM = 103


def is_settled(atomic_number: int, charge: int) -> bool:
    """Whether the rules and these tables give a ground state that is known."""
    if charge == 0 or (ELEMENTS[atomic_number - 1], charge) in OUTER_SHELLS:
        return True
    if atomic_number > _LAWRENCIUM or (charge < 0 and atomic_number in _F_BLOCK):
        return False
    return charge < _F_COLLAPSE.get(atomic_number - charge, atomic_number + 1)
