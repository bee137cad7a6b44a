"""What a reader of an orbital file returns: the file's content, not yet checked."""

import re
from dataclasses import dataclass

from pyqmc_mpi.ci.determinants import Determinants
from pyqmc_mpi.meanfield.basis.gaussians import Contraction
from pyqmc_mpi.system import ELEMENTS, Atom, Floats


class FileFault(Exception):
    """The file cannot be used. The message follows its name, and says why and what to do."""


def periodic_fault(evidence: str) -> FileFault:
    return FileFault(
        f"it describes a periodic cell ({evidence}), which this format cannot bring in: use the "
        "checkpoint of a periodic SCF in PySCF"
    )


@dataclass(frozen=True)
class UnsolvedCas:
    """The orbital counts and energy of a CAS whose CI coefficients were not saved."""

    core: int
    active: int
    energy: float | None


@dataclass(frozen=True, eq=False)
class Imported:
    """The content of an orbital file.

    atoms         In bohr, with the potentials that the file stores.
    cores         The electrons that the file says each atom lacks; 0 where it does not say.
    orbitals      One array (functions, orbitals) for both spins, or one for each.
    occupations   One array (orbitals,) for each of those, where the file has them.
    electrons     The up and down counts, where the file states them.
    determinants  With columns that count the orbitals of each spin's own set.
    lacks_high_momenta  Whether functions beyond g were left out of the basis and the orbitals.
    part          Which of the file's calculations this is, where that needs saying.
    warnings      About what the file holds and is not used, or is used with some doubt.
    """

    atoms: tuple[Atom, ...]
    cores: tuple[int, ...]
    contractions: list[Contraction]
    orbitals: list[Floats]
    occupations: list[Floats] | None = None
    electrons: tuple[int, int] | None = None
    determinants: Determinants | UnsolvedCas | None = None
    lacks_high_momenta: bool = False
    part: str = ""
    warnings: tuple[str, ...] = ()


def file_atom(label: str, charge: float, position: Floats) -> tuple[Atom, int]:
    """The atom that a label such as O, h2 or GHOST-He and a nuclear charge mean, and its core."""
    letters = re.match(r"(?:(?:ghost|x)[-_:]|ghost|gh[-_:(])?([a-z]*)", label.strip().lower())
    symbol = letters[1].capitalize() if letters else ""
    if charge == 0:  # A bare centre has no element, and a ghost's element has no effect.
        return Atom(symbol if symbol in ELEMENTS else "H", position, ghost=True), 0
    if symbol not in ELEMENTS:
        raise FileFault(f"the atom {label[:20]!r} is not an element: correct its label")
    atom = Atom(symbol, position)
    if not 0 < charge <= atom.atomic_number or abs(charge - round(charge)) > 1e-6:
        raise FileFault(f"{symbol} has a nuclear charge of {charge:g}, which is not supported")
    return atom, atom.atomic_number - round(charge)
