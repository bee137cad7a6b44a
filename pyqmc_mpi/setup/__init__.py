"""From the input's sections to a System and its determinants.

The sections are as `read_input` leaves them: in bohr, and with its rules met. All functions here
are silent and repeatable, and raise InputError. PySCF takes most of a short run to load, and only
rank 0 needs it, so each source of orbitals imports it on demand.
"""

from typing import Protocol

from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.setup import crystal, gas, molecule
from pyqmc_mpi.setup.determinants import Say, TrialDeterminants, with_input_keys
from pyqmc_mpi.system import System

__all__ = ["TrialDeterminants", "build_determinants", "make_system", "supported_system"]


class _Builder(Protocol):
    """What the module for each kind of system has."""

    def make_system(self, given: SystemInput) -> System: ...

    def supported_system(self, given: SystemInput, settings: OrbitalsInput) -> System: ...

    def build(
        self, given: SystemInput, settings: OrbitalsInput, threads: int, say: Say
    ) -> TrialDeterminants: ...


_BUILDERS: dict[str, _Builder] = {"molecule": molecule, "solid": crystal, "gas": gas}


def make_system(given: SystemInput) -> System:
    """With no `spin`: an atom's ground term, and otherwise the lowest."""
    return _BUILDERS[given.kind].make_system(given)


@with_input_keys()
def supported_system(given: SystemInput, settings: OrbitalsInput) -> System:
    """As quick as `make_system`, and refuses one whose orbitals would be of a wrong state."""
    return _BUILDERS[given.kind].supported_system(given, settings)


@with_input_keys()
def build_determinants(
    given: SystemInput | None, settings: OrbitalsInput, threads: int = 1, say: Say = lambda _: None
) -> TrialDeterminants:
    """The result does not depend on the number of `threads`. A slow SCF has `say` for its log."""
    if settings.file is not None:
        from pyqmc_mpi.setup.importing.any_file import build_from_file

        return build_from_file(settings.file, given or SystemInput(), settings)
    assert given is not None
    return _BUILDERS[given.kind].build(given, settings, threads, say)
