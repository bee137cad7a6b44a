"""What every source of orbitals hands back, and how its errors point to the input."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from pyqmc_mpi.console import counted
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.expansion import Expansion

if TYPE_CHECKING:  # these load PySCF
    from pyqmc_mpi.ci.selected.molecule import CiState
    from pyqmc_mpi.meanfield.state.description import ElectronicState

Say = Callable[[str], None]  # takes a line for the log


class UntruncatedCi(Protocol):
    """All that a selected CI has found, with its integrals, which take much memory."""

    @property
    def state(self) -> "CiState":
        """It knows the energy that each threshold would miss."""

    def cut(self, threshold: float) -> "TrialDeterminants":
        """With the CSFs whose coefficient is at least `threshold`."""


@dataclass(frozen=True, eq=False)
class TrialDeterminants:
    """A system and the determinantal part of its trial function.

    energy       <D|H|D> / <D|D> in hartree, which plain VMC must reproduce; None if not known.
    description  One line for the log.
    resolved     The input with the chosen defaults filled in.
    untruncated  With our own CI, all that it found before the cut at `threshold`.
    lower        The roots below a named state in its symmetry, each with its gap in hartree.

    mean_field_energy  The SCF's own, of DFT too, for the simulation cell.
    twist_excess       How far the mean-field energy at this twist lies above that of a dense mesh.
    """

    system: System
    expansion: Expansion
    energy: float | None
    description: str
    warnings: tuple[str, ...]
    resolved: OrbitalsInput
    state: "ElectronicState | None" = None
    untruncated: UntruncatedCi | None = None
    lower: tuple[tuple[Expansion, float], ...] = ()
    mean_field_energy: float | None = None
    twist_excess: float | None = None


def describe_size(expansion: Expansion) -> str:
    """As in "30 basis functions, 4 determinants in 2 CSFs"."""
    basis = counted(expansion.orbitals.shape[1], "basis function")
    distinct = len(expansion.space)
    if distinct == 1:
        return f"{basis}, 1 determinant"
    return f"{basis}, {distinct} determinants in {counted(len(expansion.weights), 'CSF')}"


@contextmanager
def with_input_keys() -> Iterator[None]:
    """Gives a solver's error the key that its setting has in the input."""
    try:
        yield
    except SettingError as error:
        is_of_system = error.key and error.key[0] in SystemInput.model_fields
        section = ("system",) if is_of_system else ORBITALS_KEY
        raise InputError(str(error), (*section, *error.key)) from None
