"""A solid, and the splines of its bands."""

from dataclasses import replace

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.limits import MAX_ELECTRONS
from pyqmc_mpi.input.electrons import split_electrons
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.crystal.bands import Bands
from pyqmc_mpi.meanfield.crystal.open_shells import refuse_open_shells
from pyqmc_mpi.meanfield.crystal.vacuum import refuse_vacuum
from pyqmc_mpi.setup.determinants import Say, TrialDeterminants
from pyqmc_mpi.setup.ecp import atoms_of, ecp_names
from pyqmc_mpi.setup.moments import first_moments
from pyqmc_mpi.setup.splines import splined
from pyqmc_mpi.system import Atom, Floats, System
from pyqmc_mpi.system.bonds import distances_with_images
from pyqmc_mpi.system.cell import Cell
from pyqmc_mpi.system.supercell import Crystal

_CLOSEST = 0.5  # bohr, between two nuclei
_HEAVIEST_BARE = 1  # the atomic number, of an atom with no pseudopotential


def make_crystal(given: SystemInput) -> Crystal:
    matrix = np.array(given.supercell or np.eye(3), dtype=np.int64)
    lattice = np.array(given.lattice)
    return Crystal(lattice, atoms_of(given), matrix, given.first_twist, given.charge, given.spin)


def make_system(given: SystemInput) -> System:
    crystal = make_crystal(given)
    check_supercell(crystal)
    return crystal.system


def supported_system(given: SystemInput, settings: OrbitalsInput) -> System:
    return _supported_crystal(given, settings).system


def build(given: SystemInput, settings: OrbitalsInput, threads: int, say: Say) -> TrialDeterminants:
    """In Gaussians. Plane waves need all ranks, and so are made apart, in `plane_waves.py`."""
    crystal = _supported_crystal(given, settings)
    try:
        return _from_gaussians(crystal, given, settings, say)
    except MemoryError:  # what PySCF takes cannot be foreseen
        message = "this cell's orbitals need more memory than the job has. Use a smaller basis."
        raise InputError(message, (*ORBITALS_KEY, "basis")) from None


def build_from_bands(
    crystal: Crystal, bands: Bands, energy: float | None, settings: OrbitalsInput
) -> TrialDeterminants:
    return splined(crystal, bands, bands, energy, settings)


def _supported_crystal(given: SystemInput, settings: OrbitalsInput) -> Crystal:
    crystal = make_crystal(given)
    refuse_vacuum(crystal)
    # The lowest spin says nothing, since an antiferromagnet has it too.
    if not (settings.restricted or given.moments or (given.spin or 0) > crystal.electrons % 2):
        refuse_open_shells(crystal.atoms)
    check_supercell(crystal)
    return crystal


def _from_gaussians(
    crystal: Crystal, given: SystemInput, settings: OrbitalsInput, say: Say
) -> TrialDeterminants:
    from pyqmc_mpi.meanfield.atomic_moments import lost_moment_warnings
    from pyqmc_mpi.meanfield.crystal.scf import ScfSettings, solve_crystal

    start = first_moments(given, settings, crystal)
    wanted = ScfSettings(
        ecps=ecp_names(given),
        basis=settings.basis,
        method=settings.method,
        least_exponent=settings.least_exponent,
        restricted=settings.restricted,
        moments=start,
    )
    scf = solve_crystal(crystal, wanted, say)
    solution = scf.solution
    warnings = scf.warnings
    if given.has_moments and start is not None and solution.moments is not None:
        warnings += lost_moment_warnings(start, solution.moments)
    choices = {"basis": scf.basis.as_input, "method": scf.method}
    resolved = settings.model_copy(update=choices | {"least_exponent": scf.least_exponent})
    found = splined(solution.crystal, solution.up, solution.down, scf.energy, resolved)
    return replace(
        found,
        description=f"{scf.method}/{scf.basis} from PySCF, {found.description}",
        warnings=(*warnings, *found.warnings),
        mean_field_energy=solution.energy,
    )


def check_supercell(crystal: Crystal) -> None:
    """Refuses a crystal that QMC does not support, wherever its orbitals come from."""
    _check_electrons(crystal)
    primitive = Cell(crystal.lattice)
    check_distances(np.array([atom.position for atom in crystal.atoms]), primitive)
    for atom in crystal.atoms:
        _check_atom(atom)


def check_distances(positions: Floats, primitive: Cell) -> None:
    distances = distances_with_images(positions, primitive)
    if distances.min() < _CLOSEST:
        first, second = (1 + index for index in divmod(int(distances.argmin()), len(positions)))
        raise InputError(
            f"atom {first} is {distances.min():.3g} bohr from an image of atom {second}. List "
            "each atom of the cell once, and check the lattice and its unit.",
            ("system", "atoms"),
        )


def _check_electrons(crystal: Crystal) -> None:
    electrons = crystal.electrons
    if electrons > MAX_ELECTRONS:
        message = f"{electrons} electrons are more than the limit of {MAX_ELECTRONS}."
        raise InputError(message, ("system", "supercell"))
    if electrons < 1:
        raise InputError("this leaves the supercell no electrons. Lower it.", ("system", "charge"))
    if crystal.spin is not None:
        split_electrons(electrons, crystal.spin)


def _check_atom(atom: Atom) -> None:
    if atom.ghost:
        raise InputError("a ghost is not supported in a cell. Remove it.", ("system", "atoms"))
    if atom.ecp is None and atom.atomic_number > _HEAVIEST_BARE:
        message = f"all-electron {atom.symbol} is not supported in a cell. Add `ecp: ccecp`."
        raise InputError(message, ("system", "ecp"))
