"""A solid, and the splines of its bands."""

from dataclasses import replace

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.crystal.bands import Bands, spline_expansion
from pyqmc_mpi.meanfield.crystal.open_shells import refuse_open_shells
from pyqmc_mpi.meanfield.crystal.vacuum import refuse_vacuum
from pyqmc_mpi.meanfield.keys import ORBITALS_KEY
from pyqmc_mpi.setup.crystal_checks import check_supercell
from pyqmc_mpi.setup.determinants import TrialDeterminants
from pyqmc_mpi.setup.ecp import ecp_names
from pyqmc_mpi.setup.system import atoms_of
from pyqmc_mpi.system import System
from pyqmc_mpi.system.supercell import Crystal


def make_crystal(given: SystemInput) -> Crystal:
    matrix = np.array(given.supercell or np.eye(3), dtype=np.int64)
    return Crystal(np.array(given.lattice), atoms_of(given), matrix, given.first_twist)


def make_system(given: SystemInput) -> System:
    crystal = make_crystal(given)
    check_supercell(crystal)
    return crystal.system


def supported_system(given: SystemInput, settings: OrbitalsInput) -> System:
    return _supported_crystal(given, settings).system


def build(given: SystemInput, settings: OrbitalsInput, threads: int) -> TrialDeterminants:
    crystal = _supported_crystal(given, settings)
    try:
        return _from_gaussians(crystal, ecp_names(given), settings)
    except MemoryError:  # what PySCF takes cannot be foreseen
        message = "this cell's orbitals need more memory than the job has. Use a smaller basis."
        raise InputError(message, (*ORBITALS_KEY, "basis")) from None


def build_from_bands(
    crystal: Crystal, bands: Bands, energy: float | None, settings: OrbitalsInput
) -> TrialDeterminants:
    expansion, description, warnings = spline_expansion(crystal, bands, settings.spline_spacing)
    return TrialDeterminants(crystal.system, expansion, energy, description, warnings, settings)


def _supported_crystal(given: SystemInput, settings: OrbitalsInput) -> Crystal:
    crystal = make_crystal(given)
    refuse_vacuum(crystal)
    if not settings.restricted:
        refuse_open_shells(crystal.atoms)
    check_supercell(crystal)
    return crystal


def _from_gaussians(
    crystal: Crystal, ecps: dict[str, str], settings: OrbitalsInput
) -> TrialDeterminants:
    from pyqmc_mpi.meanfield.crystal.scf import solve_crystal

    scf = solve_crystal(crystal, ecps, settings.basis, settings.method, settings.least_exponent)
    choices = {"basis": scf.basis.as_input, "method": scf.method}
    resolved = settings.model_copy(update=choices | {"least_exponent": scf.least_exponent})
    found = build_from_bands(crystal, scf.bands, scf.energy, resolved)
    description = f"{scf.method}/{scf.basis} from PySCF, {found.description}"
    return replace(found, description=description, warnings=(*scf.warnings, *found.warnings))
