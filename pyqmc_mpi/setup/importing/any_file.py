"""Reads a file of orbitals, and builds the molecule or the solid that it holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.orbitals import may_hold_bands, read_orbital_file
from pyqmc_mpi.formats.orbitals.content import FileFault
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.basis.mole import quiet_pyscf
from pyqmc_mpi.setup.determinants import TrialDeterminants, with_input_keys
from pyqmc_mpi.setup.importing.crystal import CrystalFile
from pyqmc_mpi.setup.importing.molecule import import_molecule


def build_from_file(path: Path, given: SystemInput, settings: OrbitalsInput) -> TrialDeterminants:
    with _naming(path):
        return _import(path, given, settings)


@contextmanager
def crystal_in(path: Path, given: SystemInput) -> Iterator[CrystalFile | None]:
    """None for a molecule. No orbital is read, and a fault of the file becomes an InputError."""
    with with_input_keys(), _naming(path):
        content = read_orbital_file(path)[1] if may_hold_bands(path) else None
        yield CrystalFile(content, content.bands, given) if content and content.bands else None


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        with quiet_pyscf():
            yield
    except FileFault as fault:
        raise InputError(f"{path.name}: {fault}", (*ORBITALS_KEY, "file")) from fault


def _import(path: Path, given: SystemInput, settings: OrbitalsInput) -> TrialDeterminants:
    name, content = read_orbital_file(path)
    if content.bands:
        found = CrystalFile(content, content.bands, given).determinants(settings)
        return replace(found, description=f"{path.name} ({name}), {found.description}")
    if given.lattice:
        raise FileFault("it holds a molecule, and `system` has a lattice")
    found = import_molecule(content, given, settings)
    origin = f"{name}, {content.part}" if content.part else name
    return replace(found, description=f"{path.name} ({origin}): {found.description}")
