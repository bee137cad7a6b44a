"""Reads a file of orbitals, and builds the molecule or the solid that it holds."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.orbitals import read_orbital_file
from pyqmc_mpi.formats.orbitals.content import FileFault
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.basis.mole import quiet_pyscf
from pyqmc_mpi.setup.determinants import TrialDeterminants
from pyqmc_mpi.setup.importing.crystal import import_crystal
from pyqmc_mpi.setup.importing.molecule import import_molecule


def build_from_file(path: Path, given: SystemInput, settings: OrbitalsInput) -> TrialDeterminants:
    try:
        with quiet_pyscf():
            return _import(path, given, settings)
    except FileFault as fault:
        raise InputError(f"{path.name}: {fault}", (*ORBITALS_KEY, "file")) from fault


def _import(path: Path, given: SystemInput, settings: OrbitalsInput) -> TrialDeterminants:
    name, content = read_orbital_file(path)
    if bands := content.bands:
        if not np.allclose(given.lattice or bands.lattice, bands.lattice, atol=1e-5, rtol=0):
            raise FileFault("its lattice is not that of `system`")
        found = import_crystal(content, bands, given, settings)
        return replace(found, description=f"{path.name} (periodic PySCF), {found.description}")
    if given.lattice:
        raise FileFault("a cell needs the checkpoint of a periodic SCF in PySCF")
    found = import_molecule(content, given, settings)
    origin = f"{name}, {content.part}" if content.part else name
    return replace(found, description=f"{path.name} ({origin}): {found.description}")
