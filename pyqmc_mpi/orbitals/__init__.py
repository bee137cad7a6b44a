"""Quantum chemistry before QMC: orbitals, determinants and pseudopotentials as plain data."""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.orbitals.built import Built
from pyqmc_mpi.system import System

__all__ = ["Built", "build_expansion", "system_in_cell"]


def build_expansion(system: SystemInput | None, orbitals: OrbitalsInput, threads: int = 1) -> Built:
    """The molecule and its determinants. Silent and repeatable; raises InputError.

    The sections are as `read_input` leaves them: in bohr, and with its rules met. The result
    does not depend on the number of `threads`.
    """
    # Each route is imported on demand, because importing PySCF takes most of a short run.
    if orbitals.file is not None:
        from pyqmc_mpi.orbitals.from_file import build_from_file

        return build_from_file(orbitals.file, system, orbitals)
    assert system is not None
    if system.is_periodic:
        return _build_in_cell(system, orbitals)
    if orbitals.slater is not None:
        from pyqmc_mpi.orbitals.from_slater import build_from_slater

        return build_from_slater(orbitals.slater, system, orbitals)
    from pyqmc_mpi.orbitals.from_pyscf import build_from_pyscf

    return build_from_pyscf(system, orbitals, threads)


def system_in_cell(system: SystemInput, orbitals: OrbitalsInput) -> System:
    """Quick. Raises InputError for a cell to which `build_expansion` would give a wrong state."""
    from pyqmc_mpi.orbitals.molecule import make_crystal, make_system
    from pyqmc_mpi.orbitals.periodic.open_shells import refuse_open_shells
    from pyqmc_mpi.orbitals.periodic.vacuum import refuse_vacuum

    if system.electron_gas:
        return make_system(system)
    crystal = make_crystal(system)
    refuse_vacuum(crystal)
    if not orbitals.restricted:
        refuse_open_shells(crystal.atoms)
    return crystal.system


def _build_in_cell(system: SystemInput, orbitals: OrbitalsInput) -> Built:
    from pyqmc_mpi.orbitals.molecule import make_crystal

    whole = system_in_cell(system, orbitals)
    if system.electron_gas:
        from pyqmc_mpi.orbitals.electron_gas import build_gas

        return build_gas(whole, orbitals)
    from pyqmc_mpi.orbitals.periodic.scf import build_crystal

    try:
        return build_crystal(make_crystal(system), system.ecp, orbitals)
    except MemoryError:  # what PySCF takes cannot be foreseen
        message = "this cell's orbitals need more memory than the job has. Use a smaller basis."
        raise InputError(message, ("wavefunction", "orbitals", "basis")) from None
