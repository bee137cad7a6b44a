"""Recognises, by counting electrons, a solid that may be magnetic.

A restricted SCF of an antiferromagnet converges, to a state that the solid does not have. Nothing
in its result shows that, so the cell is judged by the formal charges of its ions.
"""

from collections.abc import Sequence

from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.system import Atom
from pyqmc_mpi.system.configuration import ground_configuration

_ALWAYS_ANIONS = {"O", "F", "Cl", "Br", "I"}
# Beside oxygen or fluorine these give their electrons away, as in a phosphate.
_OTHER_ANIONS = {"H", "C", "N", "P", "As", "Sb", "S", "Se", "Te"}
_EASILY_OPENED = {"Cu", "Ag", "Au", "Yb"}  # the free atoms have full shells
# Beside oxygen these may keep a lone pair or bond to each other, as in a selenite or a formate.
_UNSURE_CATIONS = {"C", "N", "As", "Sb", "Bi", "S", "Se", "Te", "Sn", "Pb", "Tl"}
_MOST_TO_WEAK_ANIONS = 5  # electrons of a d shell and its s shell, as in Ta3N5


def refuse_open_shells(atoms: Sequence[Atom]) -> None:
    if symbols := open_shell_elements(atoms):
        raise SettingError(
            f"{' and '.join(symbols)} may keep an open d or f shell here, so this solid may be "
            "magnetic. Give `moments` under `system`, with the up less down electrons of each atom "
            "to start from, as in [2, -2, 0, 0] for antiferromagnetic NiO. A ferromagnet may give "
            "its `spin` instead. If no atom has a moment, write 0 for each, or `restricted: true` "
            "under `wavefunction.orbitals`.",
            "moments",
        )


def open_shell_elements(atoms: Sequence[Atom]) -> list[str]:
    """Those whose ions may have a partly filled d or f shell.

    An atom's open shell is closed if the anions take just all its electrons, as in TiO2. Its full
    shell is opened if they want more than the cations have outside such shells, as in CuO.
    """
    atoms = [atom for atom in atoms if not atom.ghost]
    present = {atom.symbol for atom in atoms}
    is_ionic = bool(present & {"O", "F"})
    anions = _ALWAYS_ANIONS if is_ionic else _ALWAYS_ANIONS | _OTHER_ANIONS
    octets = sum(2 if atom.symbol == "H" else 8 for atom in atoms if atom.symbol in anions)
    left = sum(map(_outer_electrons, atoms)) - octets
    partly_filled = [atom for atom in atoms if _open_shells(atom)]
    found = {a.symbol for a in partly_filled if left or not (is_ionic or _is_easily_emptied(a))}
    if left < 0:
        found |= present & _EASILY_OPENED
    if is_ionic and present & _UNSURE_CATIONS:
        found |= present & {"Cu"}
    return sorted(found)


def _is_easily_emptied(atom: Atom) -> bool:
    """Beside any other, a count that comes out even means that the anions pair, as in CrSb2."""
    has_f_electrons = any(momentum == 3 for momentum, _ in _open_shells(atom))
    return not has_f_electrons and _outer_electrons(atom) <= _MOST_TO_WEAK_ANIONS


def _open_shells(atom: Atom) -> list[tuple[int, int]]:
    """The l and the electrons of the free atom's open d and f shells."""
    if atom.symbol == "Pd":  # 4d10, with no s electron to give first
        return [(2, 10)]
    shells = ground_configuration(atom.atomic_number, 0).items()
    return [
        (momentum, count)
        for (_, momentum), count in shells
        if momentum > 1 and 0 < count < 4 * momentum + 2
    ]


def _outer_electrons(atom: Atom) -> int:
    """Those of its open shells, and of the s and p shells of its period."""
    shells = ground_configuration(atom.atomic_number, 0)
    period = max(n + max(momentum - 1, 0) for n, momentum in shells)
    outermost = shells.get((period, 0), 0) + shells.get((period, 1), 0)
    return outermost + sum(count for _, count in _open_shells(atom))
