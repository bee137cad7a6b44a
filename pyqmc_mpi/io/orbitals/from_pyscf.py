"""Orbitals and determinants computed with PySCF."""

import numpy as np
from pyscf import gto

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.io.orbitals.basis_choice import choose_basis
from pyqmc_mpi.io.orbitals.built import ORBITALS_KEY, Built, describe_size
from pyqmc_mpi.io.orbitals.csf import csf_expansion
from pyqmc_mpi.io.orbitals.determinants import Determinants, lowest_determinant
from pyqmc_mpi.io.orbitals.ecp import ecp_warnings
from pyqmc_mpi.io.orbitals.energy import expansion_energy, solver_energy
from pyqmc_mpi.io.orbitals.gaussians import libcint_contractions, to_shells
from pyqmc_mpi.io.orbitals.mole import make_mole, quiet_pyscf
from pyqmc_mpi.io.orbitals.molecule import make_system
from pyqmc_mpi.io.orbitals.scf import HARTREE_FOCK, occupied_first, run_scf
from pyqmc_mpi.io.orbitals.symmetry import add_symmetry
from pyqmc_mpi.io.schema import ActiveSpace, OrbitalsInput, SystemInput
from pyqmc_mpi.system import Floats, System


def build_from_pyscf(given: SystemInput, settings: OrbitalsInput) -> Built:
    system = make_system(given)
    method = _method(settings, system)
    with quiet_pyscf():
        basis = choose_basis(system, settings.basis, given.ecp)
        mol = make_mole(system, basis.shells, settings.cartesian)
        add_symmetry(mol, system)
        orbitals, determinants, energy = _solve(mol, system, method, settings.active_space)
        converted = to_shells(libcint_contractions(mol._bas, mol._env, mol.cart), orbitals)
        expansion = csf_expansion(*converted, determinants, settings.threshold)
        if energy is None:
            energy = expansion_energy(mol, orbitals, expansion)
    space = settings.active_space
    title = f"{method}({space.electrons},{space.orbitals})" if space else method
    names = ", ".join(dict.fromkeys(basis.names.values()))
    description = f"{title}/{names} from PySCF in {mol.groupname}: {describe_size(expansion)}"
    resolved = settings.model_copy(update={"basis": basis.as_input, "method": method})
    warnings = (*basis.warnings, *ecp_warnings(system))
    return Built(system, expansion, energy, description, warnings, resolved)


def _method(settings: OrbitalsInput, system: System) -> str:
    method = settings.method or "rhf"
    return _restricted(system) if method in ("hf", "rhf", "rohf") else method


def _restricted(system: System) -> str:
    return "rhf" if system.up == system.down else "rohf"


def _solve(
    mol: gto.Mole, system: System, method: str, space: ActiveSpace | None
) -> tuple[Floats, Determinants, float | None]:
    """Orbitals in the basis of `mol`, determinants, and their energy if the solver gave it."""
    if system.up > mol.nao:
        raise InputError(
            f"{mol.nao} basis functions cannot hold {system.up} electrons of one spin: "
            "use a larger basis",
            (*ORBITALS_KEY, "basis"),
        )
    if space:
        from pyqmc_mpi.io.orbitals.cas import check_active_space, run_cas

        check_active_space(space, system, mol.nao)
        solver = run_scf(mol, system, _restricted(system))
        # The SCF drops linearly dependent functions, so there may be fewer orbitals now.
        check_active_space(space, system, np.shape(solver.mo_coeff)[1])
        return *run_cas(solver, space, optimize=method == "casscf"), None
    solver = run_scf(mol, system, method)
    orbitals, energy = occupied_first(solver), float(solver.e_tot)
    if method not in HARTREE_FOCK:
        energy = solver_energy(solver, orbitals[0, :, : system.up], orbitals[-1, :, : system.down])
    return orbitals, lowest_determinant(system.up, system.down), energy
