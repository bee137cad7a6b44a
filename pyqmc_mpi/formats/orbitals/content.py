"""What a reader of an orbital file returns: the file's content, as plain data."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pyqmc_mpi.ci.determinants import Determinants
from pyqmc_mpi.formats.orbitals.bands import StoredBands
from pyqmc_mpi.meanfield.basis.gaussians import Contraction
from pyqmc_mpi.system import ELEMENTS, Atom, Floats

# Six printed decimals leave errors of about 1e-5, and far more in virtual orbitals, whose
# coefficients are large. A wrong convention shows as an error of order 1 in some of them.
OCCUPIED_TOLERANCE = 2e-4
VIRTUAL_TOLERANCE = 2e-2
# What the libraries, and our own indexing, raise when data is missing or has the wrong shape.
_DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, ArithmeticError)


class FileFault(Exception):
    """The file cannot be used. The message follows its name, and says why and what to do."""


@contextmanager
def naming_damage(what: str) -> Iterator[None]:
    """Whatever goes wrong in reading `what` becomes a FileFault."""
    try:
        yield
    except PermissionError:
        raise FileFault(f"{what} may not be read: check its permissions") from None
    except (*_DAMAGE, StopIteration, MemoryError, RecursionError) as error:
        detail = str(error)[:120] or "it ends early"
        raise FileFault(f"{what} is truncated or damaged ({detail}): write it again") from error


def periodic_fault(evidence: str) -> FileFault:
    return FileFault(
        f"it describes a periodic cell ({evidence}), which this format cannot bring in: use the "
        "checkpoint of a periodic SCF in PySCF, a folder of Quantum ESPRESSO, or ES-HDF"
    )


def spinor_fault(fix: str) -> FileFault:
    return FileFault(f"its orbitals are spinors, which are not supported. {fix}")


@dataclass(frozen=True)
class UnsolvedCas:
    """The orbital counts and energy of a CAS whose CI coefficients were not saved."""

    core: int
    active: int
    energy: float | None


@dataclass(frozen=True, eq=False)
class OrbitalFile:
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
    bands         Of a crystal, in place of the orbitals.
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
    bands: StoredBands | None = None

    @property
    def functions(self) -> int:
        return sum(contraction.size for contraction in self.contractions)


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


def species_element(label: str) -> str:
    """The element at the start of a label in a plane-wave code, such as Ni2, Fe_up or Ow."""
    start = label.strip()[:2].capitalize()
    if (symbol := start if start in ELEMENTS else start[:1]) not in ELEMENTS:
        raise FileFault(f"the species {label[:20]!r} is not an element: correct its label")
    return symbol


def check_numbers(content: OrbitalFile) -> None:
    """Finite numbers, and arrays whose sizes fit one another."""
    positions = np.array([atom.position for atom in content.atoms])
    if positions.shape[1:] != (3,) or not np.isfinite(positions).all():
        raise FileFault("an atom's position is not a finite number: write the file again")
    real = positions[[not atom.ghost for atom in content.atoms]]
    if len(real) == 0 or len(np.unique(real.round(3), axis=0)) < len(real):
        raise FileFault("it has no nucleus, or two in one place: check its geometry")
    for index, shell in enumerate(content.contractions, 1):
        finite = np.isfinite([*shell.exponents, *shell.coefficients]).all()
        placed = 0 <= shell.atom < len(positions) and shell.momentum >= 0
        if not (finite and placed and np.all(shell.exponents > 0) and shell.coefficients.any()):
            raise FileFault(f"shell {index} of its basis is not a valid Gaussian: write it again")
    functions = content.functions
    for orbitals in content.orbitals:
        if orbitals.ndim != 2 or len(orbitals) != functions or len(content.orbitals) > 2:
            raise FileFault(
                f"its orbitals have the shape {orbitals.shape}, but its basis has {functions} "
                "functions: use real restricted or unrestricted orbitals"
            )
        if len(bad := np.flatnonzero(~np.isfinite(orbitals).all(axis=0))):
            raise FileFault(
                f"orbital {bad[0] + 1} has a coefficient that is NaN or infinite: "
                "run the calculation again"
            )
