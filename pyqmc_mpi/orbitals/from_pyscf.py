"""Orbitals and determinants computed with PySCF."""

import numpy as np
from pyscf import gto

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import ActiveSpace, OrbitalsInput, SystemInput
from pyqmc_mpi.orbitals.basis_choice import choose_basis
from pyqmc_mpi.orbitals.built import ORBITALS_KEY, Built
from pyqmc_mpi.orbitals.determinants import lowest_determinant
from pyqmc_mpi.orbitals.diffuse import lacks_diffuse, with_diffuse
from pyqmc_mpi.orbitals.ecp import ecp_warnings
from pyqmc_mpi.orbitals.energy import solver_energy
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
from pyqmc_mpi.orbitals.scf.symmetry import add_symmetry
from pyqmc_mpi.orbitals.scf.threads import using_threads
from pyqmc_mpi.orbitals.uncut import Solved, Uncut
from pyqmc_mpi.system import System

# Basis functions. Below this the exact integrals take seconds, and under 500 MB.
_FITTED_FROM = 150
_NO_DIFFUSE = (
    "the basis has no diffuse functions, so a Rydberg state would be too high, or missing. Add "
    "`diffuse: true` under `wavefunction.orbitals`, or `diffuse: false` to do without them"
)


def build_from_pyscf(given: SystemInput, settings: OrbitalsInput, threads: int) -> Built:
    system = make_system(given)
    method = _method(settings, system)
    space = settings.active_space
    with quiet_pyscf(), using_threads(threads):
        basis = choose_basis(system, settings.basis, given.ecp)
        shells = basis.shells
        if settings.diffuse:
            shells = with_diffuse(shells, system, for_rydberg=given.names_a_state)
        mol = make_mole(system, shells, settings.cartesian)
        add_symmetry(mol, system)
        _check_basis_size(mol, system)
        fixed = checked_occupations(settings.occupations, mol, system, method)
        fitted = _is_fitted(settings, mol)
        if given.names_a_state:
            solved = _solve_named(mol, system, fixed, fitted, given, settings)
        elif method == "sci":
            solved = _solve_selected_ci(mol, system, fixed, fitted, settings)
        elif space:
            solved = _solve_cas(mol, system, method, fixed, fitted, space)
        else:
            solved = _solve_scf(find_reference(mol, system, method, fixed, fitted))
    warnings = [*basis.warnings, *ecp_warnings(system)]
    if given.names_a_state and settings.diffuse is None and lacks_diffuse(shells, system):
        warnings.append(_NO_DIFFUSE)
    title = f"{method}({space.electrons},{space.orbitals})" if space else method
    names = ", ".join(dict.fromkeys(basis.names.values())) + " + diffuse" * bool(settings.diffuse)
    origin = f"PySCF in {mol.groupname}" + (", with density fitting" if fitted else "")
    choices = {"basis": basis.as_input, "method": method, "density_fitting": fitted}
    resolved = settings.model_copy(update=choices)
    uncut = Uncut(system, mol, solved, resolved, f"{title}/{names} from {origin}", warnings)
    with using_threads(threads):
        return uncut.cut(settings.threshold)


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


def _solve_scf(found: Reference) -> Solved:
    system = found.system
    solver = found.solver
    orbitals = occupied_first(solver)
    energy = float(solver.e_tot)
    if found.method not in HARTREE_FOCK:
        energy = solver_energy(solver, orbitals[0, :, : system.up], orbitals[-1, :, : system.down])
    warnings = [*filling_warnings(found), *spin_warnings(found)]
    determinant = lowest_determinant(system.up, system.down)
    return Solved(orbitals, determinant, energy, found.gap, warnings)


def _solve_cas(
    mol: gto.Mole,
    system: System,
    method: str,
    fixed: Occupations | None,
    fitted: bool,
    space: ActiveSpace,
) -> Solved:
    from pyqmc_mpi.orbitals.cas import check_active_space, other_spins, run_cas

    check_active_space(space, system, mol.nao, is_complete=True)
    found = find_reference(mol, system, _restricted(system), fixed, fitted)
    # The SCF drops linearly dependent functions, so there may be fewer orbitals now.
    check_active_space(space, system, np.shape(found.solver.mo_coeff)[1], is_complete=True)
    solver, determinants = run_cas(found.solver, space, optimize=method == "casscf")
    warnings = [*filling_warnings(found), *cas_spin_warnings(solver.e_tot, other_spins(solver))]
    return Solved(np.array(solver.mo_coeff, ndmin=3), determinants, None, None, warnings)


def _solve_selected_ci(
    mol: gto.Mole, system: System, fixed: Occupations | None, fitted: bool, settings: OrbitalsInput
) -> Solved:
    from pyqmc_mpi.orbitals.cas import check_active_space
    from pyqmc_mpi.orbitals.selected_ci.molecule import check_size, run_selected_ci

    space = settings.active_space
    check_size(space, mol.nao)
    found = find_reference(mol, system, _restricted(system), fixed, fitted)
    if space:
        check_active_space(space, system, np.shape(found.solver.mo_coeff)[1], is_complete=False)
    warnings = [*filling_warnings(found), *other_spin_warnings(found)]
    selected = run_selected_ci(found.solver, space, settings.selection)
    return Solved(selected.orbitals[None], selected.determinants, None, None, warnings, selected)


def _solve_named(
    mol: gto.Mole,
    system: System,
    fixed: Occupations | None,
    fitted: bool,
    given: SystemInput,
    settings: OrbitalsInput,
) -> Solved:
    from pyqmc_mpi.orbitals.cas import check_active_space
    from pyqmc_mpi.orbitals.excited.named import find_state
    from pyqmc_mpi.orbitals.excited.symmetry import group_of

    group = group_of(mol, system)
    group.matching(given.irrep)  # refuses an unknown one before the SCF
    solver = find_reference(mol, system, _restricted(system), fixed, fitted).solver
    if space := settings.active_space:
        check_active_space(space, system, np.shape(solver.mo_coeff)[1], settings.method != "sci")
    named = find_state(solver, system, group, given, settings)
    own = named.solutions[-1]
    return Solved(own.orbitals[None], own.determinants, None, None, named.warnings, own, named)
