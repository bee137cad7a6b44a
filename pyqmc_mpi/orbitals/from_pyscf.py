"""Orbitals and determinants computed with PySCF."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pyscf import gto

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import ActiveSpace, OrbitalsInput, SystemInput
from pyqmc_mpi.orbitals.basis_choice import choose_basis
from pyqmc_mpi.orbitals.built import ORBITALS_KEY, Built, describe_size
from pyqmc_mpi.orbitals.csf import csf_expansion
from pyqmc_mpi.orbitals.determinants import Determinants, lowest_determinant
from pyqmc_mpi.orbitals.ecp import ecp_warnings
from pyqmc_mpi.orbitals.energy import expansion_energy, solver_energy
from pyqmc_mpi.orbitals.gaussians import libcint_contractions, to_shells
from pyqmc_mpi.orbitals.mole import make_mole, quiet_pyscf
from pyqmc_mpi.orbitals.molecule import make_system
from pyqmc_mpi.orbitals.scf.irrep_occupations import Occupations, checked_occupations
from pyqmc_mpi.orbitals.scf.reference import Reference, find_reference
from pyqmc_mpi.orbitals.scf.solver import HARTREE_FOCK, occupied_first
from pyqmc_mpi.orbitals.scf.state_warnings import (
    cas_spin_warnings,
    filling_warnings,
    other_spin_warnings,
    spin_warnings,
)
from pyqmc_mpi.orbitals.scf.symmetry import add_symmetry, group_in_use
from pyqmc_mpi.orbitals.scf.threads import using_threads
from pyqmc_mpi.orbitals.state import degeneracy_warnings, describe_state, wavefunction_of
from pyqmc_mpi.system import Floats, System

if TYPE_CHECKING:
    from pyqmc_mpi.orbitals.selected_ci.molecule import Solution

# Basis functions. Below this the exact integrals take seconds, and under 500 MB.
_FITTED_FROM = 150


class _Solved(NamedTuple):
    """Orbitals (sets, functions, orbitals) in PySCF's basis. What is not known is None."""

    orbitals: Floats
    determinants: Determinants
    energy: float | None
    gap: float | None
    warnings: list[str]
    selected: "Solution | None" = None


def build_from_pyscf(given: SystemInput, settings: OrbitalsInput, threads: int) -> Built:
    system = make_system(given)
    method = _method(settings, system)
    space = settings.active_space
    with quiet_pyscf(), using_threads(threads):
        basis = choose_basis(system, settings.basis, given.ecp)
        mol = make_mole(system, basis.shells, settings.cartesian)
        add_symmetry(mol, system)
        _check_basis_size(mol, system)
        fixed = checked_occupations(settings.occupations, mol, system, method)
        fitted = _is_fitted(settings, mol)
        if method == "sci":
            solved = _solve_selected_ci(mol, system, fixed, fitted, settings)
        elif space:
            solved = _solve_cas(mol, system, method, fixed, fitted, space)
        else:
            solved = _solve_scf(find_reference(mol, system, method, fixed, fitted))
        converted = to_shells(libcint_contractions(mol._bas, mol._env, mol.cart), solved.orbitals)
        expansion = csf_expansion(*converted, solved.determinants, settings.threshold)
        energy = solved.energy
        if solved.selected and not fitted:
            energy = solved.selected.energy_of(expansion)
        elif energy is None and not fitted:  # With exact integrals it would outlast the whole SCF.
            energy = expansion_energy(mol, solved.orbitals, expansion)
        psi = wavefunction_of(system, expansion)
        state = describe_state(psi, group_in_use(mol), solved.gap)
        if solved.selected:
            state["selected_ci"] = solved.selected.record
        state_warnings = [*degeneracy_warnings(psi, state), *solved.warnings]
    title = f"{method}({space.electrons},{space.orbitals})" if space else method
    names = ", ".join(dict.fromkeys(basis.names.values()))
    origin = f"PySCF in {mol.groupname}" + (", with density fitting" if fitted else "")
    description = f"{title}/{names} from {origin}: {describe_size(expansion)}"
    choices = {"basis": basis.as_input, "method": method, "density_fitting": fitted}
    resolved = settings.model_copy(update=choices)
    warnings = (*basis.warnings, *ecp_warnings(system), *state_warnings)
    return Built(system, expansion, energy, description, warnings, resolved, state, solved.selected)


def _method(settings: OrbitalsInput, system: System) -> str:
    method = settings.method or "rhf"
    return _restricted(system) if method in ("hf", "rhf", "rohf") else method


def _is_fitted(settings: OrbitalsInput, mol: gto.Mole) -> bool:
    if settings.density_fitting is None:
        return bool(mol.nao >= _FITTED_FROM)
    return settings.density_fitting


def _restricted(system: System) -> str:
    return "rhf" if system.up == system.down else "rohf"


def _check_basis_size(mol: gto.Mole, system: System) -> None:
    if system.up > mol.nao:
        raise InputError(
            f"{mol.nao} basis functions cannot hold {system.up} electrons of one spin: "
            "use a larger basis",
            (*ORBITALS_KEY, "basis"),
        )


def _solve_scf(found: Reference) -> _Solved:
    system = found.system
    solver = found.solver
    orbitals = occupied_first(solver)
    energy = float(solver.e_tot)
    if found.method not in HARTREE_FOCK:
        energy = solver_energy(solver, orbitals[0, :, : system.up], orbitals[-1, :, : system.down])
    warnings = [*filling_warnings(found), *spin_warnings(found)]
    determinant = lowest_determinant(system.up, system.down)
    return _Solved(orbitals, determinant, energy, found.gap, warnings)


def _solve_cas(
    mol: gto.Mole,
    system: System,
    method: str,
    fixed: Occupations | None,
    fitted: bool,
    space: ActiveSpace,
) -> _Solved:
    from pyqmc_mpi.orbitals.cas import check_active_space, other_spins, run_cas

    check_active_space(space, system, mol.nao, is_complete=True)
    found = find_reference(mol, system, _restricted(system), fixed, fitted)
    # The SCF drops linearly dependent functions, so there may be fewer orbitals now.
    check_active_space(space, system, np.shape(found.solver.mo_coeff)[1], is_complete=True)
    solver, determinants = run_cas(found.solver, space, optimize=method == "casscf")
    warnings = [*filling_warnings(found), *cas_spin_warnings(solver.e_tot, other_spins(solver))]
    return _Solved(np.array(solver.mo_coeff, ndmin=3), determinants, None, None, warnings)


def _solve_selected_ci(
    mol: gto.Mole, system: System, fixed: Occupations | None, fitted: bool, settings: OrbitalsInput
) -> _Solved:
    from pyqmc_mpi.orbitals.cas import check_active_space
    from pyqmc_mpi.orbitals.selected_ci.molecule import check_size, run_selected_ci

    space = settings.active_space
    check_size(space, mol.nao)
    found = find_reference(mol, system, _restricted(system), fixed, fitted)
    if space:
        check_active_space(space, system, np.shape(found.solver.mo_coeff)[1], is_complete=False)
    warnings = [*filling_warnings(found), *other_spin_warnings(found)]
    selected = run_selected_ci(found.solver, space, settings.selection)
    return _Solved(selected.orbitals[None], selected.determinants, None, None, warnings, selected)
