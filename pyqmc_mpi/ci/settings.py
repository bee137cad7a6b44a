"""What a CI is asked for."""

from typing import NamedTuple


class ActiveSpace(NamedTuple):
    electrons: int
    orbitals: int


class Selection(NamedTuple):
    """A space for so many `roots` takes each D_a with |H_ai c_i| > `cutoff`, in hartree.

    It stops short of more than so many `determinants`.
    """

    cutoff: float
    determinants: float
    roots: int


class CiSettings(NamedTuple):
    """`method` is casci, casscf or sci. Only sci uses `selection`, or may have no active space."""

    method: str
    active_space: ActiveSpace | None
    selection: Selection
