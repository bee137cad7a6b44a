"""Orbitals, determinants and pseudopotentials as plain data, from the input, PySCF or a file."""

from dataclasses import replace

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.io.orbitals.built import Built
from pyqmc_mpi.io.orbitals.determinants import without_virtuals
from pyqmc_mpi.io.schema import OrbitalsInput, SystemInput

__all__ = ["Built", "build_expansion"]


def build_expansion(
    system: SystemInput | None, orbitals: OrbitalsInput, virtuals: bool = True
) -> Built:
    """The molecule and its determinants. Serial, silent and repeatable; raises InputError.

    `system.atoms`, where given, are in bohr. Without `virtuals`, orbitals that no determinant
    occupies are left out.
    """
    built = _build(system, orbitals)
    return built if virtuals else replace(built, expansion=without_virtuals(built.expansion))


def _build(system: SystemInput | None, orbitals: OrbitalsInput) -> Built:
    # Each route is imported on demand, because importing PySCF takes most of a short run.
    if orbitals.file is not None:
        from pyqmc_mpi.io.orbitals.from_file import build_from_file

        return build_from_file(orbitals.file, system, orbitals)
    if system is None or not system.atoms:
        raise InputError(
            "there are no atoms: give `atoms` or `xyz` under `system`, or an orbital file",
            ("system",),
        )
    if orbitals.slater is not None:
        from pyqmc_mpi.io.orbitals.from_slater import build_from_slater

        return build_from_slater(orbitals.slater, system, orbitals)
    from pyqmc_mpi.io.orbitals.from_pyscf import build_from_pyscf

    return build_from_pyscf(system, orbitals)
