"""Quantum chemistry before QMC: orbitals, determinants and pseudopotentials as plain data."""

from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.orbitals.built import Built

__all__ = ["Built", "build_expansion"]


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


def _build_in_cell(system: SystemInput, orbitals: OrbitalsInput) -> Built:
    from pyqmc_mpi.orbitals.molecule import make_crystal, make_system

    if system.electron_gas:
        from pyqmc_mpi.orbitals.electron_gas import build_gas

        return build_gas(make_system(system), orbitals)
    from pyqmc_mpi.orbitals.periodic.scf import build_crystal

    return build_crystal(make_crystal(system), system.ecp, orbitals)
