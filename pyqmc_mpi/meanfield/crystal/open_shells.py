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


def refuse_open_shells(atoms: Sequence[Atom]) -> None:
    if symbols := open_shell_elements(atoms):
        raise SettingError(
            f"{' and '.join(symbols)} may keep an open d or f shell here, and a magnetic solid is "
            "not supported: the orbitals would be those of a state without moments. If this solid "
            "has none, not even opposite ones, state `restricted: true` under "
            "`wavefunction.orbitals`.",
            "restricted",
        )


def open_shell_elements(atoms: Sequence[Atom]) -> list[str]:
    """Those whose ions may have a partly filled d or f shell.

    An atom's open shell is closed if the anions take just all its electrons, as in TiO2. Its full
    shell is opened if they want more than the cations have outside such shells, as in CuO.
    """
    atoms = [atom for atom in atoms if not atom.ghost]
    present = {atom.symbol for atom in atoms}
    anions = _ALWAYS_ANIONS if present & {"O", "F"} else _ALWAYS_ANIONS | _OTHER_ANIONS
    octets = sum(2 if atom.symbol == "H" else 8 for atom in atoms if atom.symbol in anions)
    left = sum(map(_outer_electrons, atoms)) - octets
    if found := {atom.symbol for atom in atoms if _open_shell_electrons(atom)}:
        return sorted(found) if left else []
    return sorted(present & _EASILY_OPENED) if left < 0 else []


def _open_shell_electrons(atom: Atom) -> int:
    """Those of the free atom's open d and f shells."""
    if atom.symbol == "Pd":  # 4d10, with no s electron to give first
        return 10
    shells = ground_configuration(atom.atomic_number, 0).items()
    return sum(
        count for (_, momentum), count in shells if momentum > 1 and count < 4 * momentum + 2
    )


def _outer_electrons(atom: Atom) -> int:
    """Those, and the electrons of the s and p shells of its period."""
    shells = ground_configuration(atom.atomic_number, 0)
    period = max(n + max(momentum - 1, 0) for n, momentum in shells)
    return shells.get((period, 0), 0) + shells.get((period, 1), 0) + _open_shell_electrons(atom)
