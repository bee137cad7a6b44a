"""Orbitals and determinants computed with PySCF."""

import numpy as np
from pyscf import gto

from pyqmc_mpi.ci.determinants import lowest_determinant
from pyqmc_mpi.ci.settings import ActiveSpace, CiSettings, Selection
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.electrons import split_electrons
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.input.schema import CAS_METHODS, OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.basis.choice import choose_basis
from pyqmc_mpi.meanfield.basis.diffuse import lacks_diffuse, with_diffuse
from pyqmc_mpi.meanfield.basis.library import BasisData
from pyqmc_mpi.meanfield.basis.mole import make_mole, quiet_pyscf
from pyqmc_mpi.meanfield.molecule.default_spin import default_spin, spin_in_doubt
from pyqmc_mpi.meanfield.molecule.irrep_occupations import checked_occupations
from pyqmc_mpi.meanfield.molecule.reference import Reference, find_reference, reference_from_moments
from pyqmc_mpi.meanfield.molecule.solver import (
    HARTREE_FOCK,
    Solver,
    energy_and_fock,
    occupied_first,
)
from pyqmc_mpi.meanfield.molecule.spin_ladder import MIN_ENERGY_GAIN
from pyqmc_mpi.meanfield.molecule.state_warnings import (
    cas_spin_warnings,
    filling_warnings,
    moment_warnings,
    other_spin_warnings,
    spin_warnings,
)
from pyqmc_mpi.meanfield.molecule.symmetry import add_symmetry
from pyqmc_mpi.meanfield.molecule.threads import using_threads
from pyqmc_mpi.setup.determinants import TrialDeterminants
from pyqmc_mpi.setup.ecp import ecp_names, ecp_warnings
from pyqmc_mpi.setup.moments import starting_moments
from pyqmc_mpi.setup.solution import PyscfSolution, SolverResult
from pyqmc_mpi.system import System
from pyqmc_mpi.system.configuration import ground_configuration, hund_spin
from pyqmc_mpi.system.ion_tables import COUPLED_TERMS, Term

# Basis functions. Below this the exact integrals take seconds, and under 500 MB.
_FITTED_FROM = 150
_D_AND_P_ORBITALS = 8
_NO_DIFFUSE = (
    "the basis has no diffuse functions, so a Rydberg state would be too high, or missing. Add "
    "`diffuse: true` under `wavefunction.orbitals`, or `diffuse: false` to do without them"
)


def build_from_pyscf(
    system: System, given: SystemInput, settings: OrbitalsInput, threads: int
) -> TrialDeterminants:
    space = settings.active_space
    with quiet_pyscf(), using_threads(threads):
        basis = choose_basis(system, settings.basis, ecp_names(given))
        shells = basis.shells
        if settings.diffuse:
            shells = with_diffuse(shells, system, for_rydberg=given.names_a_state)
        found = _reference(system, shells, given, settings)
        if _is_spin_open(given, settings, system):
            # A named state is solved for one spin only, so its active space compares none.
            is_compared = settings.method in CAS_METHODS and not given.names_a_state
            spin = default_spin(found, has_active_space=is_compared)
            if spin != system.up - system.down:
                system = _with_spin(system, spin)
                found = _reference(system, shells, given, settings)
        solved = _solve(found, system, given, settings)
    mol = found.solver.mol
    method = _method(settings, system)
    fitted = _is_fitted(settings, mol)
    warnings = [*basis.warnings, *ecp_warnings(system)]
    if given.names_a_state and settings.diffuse is None and lacks_diffuse(shells, system):
        warnings.append(_NO_DIFFUSE)
    title = f"{method}({space.electrons},{space.orbitals})" if space else method
    names = str(basis) + " + diffuse" * bool(settings.diffuse)
    origin = f"PySCF in {mol.groupname}" + (", with density fitting" if fitted else "")
    choices = {"basis": basis.as_input, "method": method, "density_fitting": fitted}
    resolved = settings.model_copy(update=choices)
    description = f"{title}/{names} from {origin}"
    solution = PyscfSolution(
        system, mol, solved, resolved, description, warnings, float(found.solver.e_tot)
    )
    with using_threads(threads):
        return solution.cut(settings.threshold)


def _with_spin(system: System, spin: int) -> System:
    return System(system.atoms, *split_electrons(system.electrons, spin))


def _is_spin_open(given: SystemInput, settings: OrbitalsInput, system: System) -> bool:
    return given.spin is None and settings.occupations is None and len(system.nuclei) > 1


def _reference(
    system: System, shells: dict[str, BasisData], given: SystemInput, settings: OrbitalsInput
) -> Reference:
    """The SCF, once all that can be refused without it has been."""
    is_coupled = _coupled_term(system, given, settings) is not None
    if is_coupled:
        shells_held = ground_configuration(system.atoms[0].atomic_number, system.net_charge)
        system = _with_spin(system, hund_spin(shells_held))
    mol = make_mole(system, shells, settings.cartesian)
    _check_basis_size(mol, system)
    method = _method(settings, system)
    moments = starting_moments(given, system.atoms)
    if moments is not None and _starts_from_moments(system, settings):
        return reference_from_moments(mol, system, method, moments, _is_fitted(settings, mol))
    add_symmetry(mol, system)
    fixed = checked_occupations(settings.occupations, mol, system, method)
    _check_ci(mol, system, given, settings)
    if method in (*CAS_METHODS, "sci") or (is_coupled and method == "uhf"):
        method = _restricted(system)
    return find_reference(mol, system, method, fixed, _is_fitted(settings, mol))


def _starts_from_moments(system: System, settings: OrbitalsInput) -> bool:
    """If not, they have only given the spin."""
    is_restricted = _method(settings, system) in ("rhf", "rohf", "sci", *CAS_METHODS)
    return not (is_restricted or settings.occupations or len(system.nuclei) == 1)


def _coupled_term(system: System, given: SystemInput, settings: OrbitalsInput) -> Term | None:
    """The ground term of an ion, if it is wanted and no one determinant has it."""
    if given.names_a_state or settings.occupations or len(system.atoms) > 1:
        return None
    term = COUPLED_TERMS.get((system.atoms[0].symbol, system.net_charge))
    return term if term and term.spin == system.up - system.down else None


def _check_ci(mol: gto.Mole, system: System, given: SystemInput, settings: OrbitalsInput) -> None:
    if given.names_a_state:
        from pyqmc_mpi.ci.named.symmetry import group_of

        group_of(mol, system).matching(given.irrep)
    elif settings.method == "sci":
        from pyqmc_mpi.ci.selected.molecule import check_size

        check_size(_ci_settings(settings).active_space, mol.nao)
    else:
        _check_active_space(settings, system, mol.nao)


def _check_active_space(settings: OrbitalsInput, system: System, orbitals: int) -> None:
    if space := _ci_settings(settings).active_space:
        from pyqmc_mpi.ci.cas import check_active_space

        check_active_space(space, system, orbitals, is_complete=settings.method != "sci")


def _solve(
    found: Reference, system: System, given: SystemInput, settings: OrbitalsInput
) -> SolverResult:
    # The SCF drops linearly dependent functions, so there may be fewer orbitals now.
    _check_active_space(settings, system, np.shape(found.solver.mo_coeff)[-1])
    ci = _ci_settings(settings)
    if term := _coupled_term(system, given, settings):
        return _solve_coupled(found.solver, system, term, ci)
    if given.names_a_state:
        return _solve_named(found.solver, system, given.irrep, given.root or 1, ci)
    if settings.method == "sci":
        return _solve_selected_ci(found, ci)
    if settings.active_space:
        return _solve_cas(found, ci, may_ask=_is_spin_open(given, settings, system))
    return _solve_scf(found)


def _ci_settings(settings: OrbitalsInput) -> CiSettings:
    space = ActiveSpace(**dict(settings.active_space)) if settings.active_space else None
    return CiSettings(settings.method or "", space, Selection(**dict(settings.selection)))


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


def _solve_scf(found: Reference) -> SolverResult:
    system = found.system
    solver = found.solver
    orbitals = occupied_first(solver)
    energy = float(solver.e_tot)
    if found.method not in HARTREE_FOCK:
        occupied = orbitals[0, :, : system.up], orbitals[-1, :, : system.down]
        energy = energy_and_fock(solver.mol, *occupied, solver)[0]
    warnings = [*filling_warnings(found), *spin_warnings(found), *moment_warnings(found)]
    determinant = lowest_determinant(system.up, system.down)
    return SolverResult(orbitals, determinant, warnings, energy, found.gap)


def _solve_cas(found: Reference, settings: CiSettings, may_ask: bool) -> SolverResult:
    from pyqmc_mpi.ci.cas import other_spins, run_cas

    assert settings.active_space is not None
    optimize = settings.method == "casscf"
    solver, determinants = run_cas(found.solver, settings.active_space, optimize)
    others = other_spins(solver)
    for other, energy in others.items() if may_ask else ():
        if (gain := solver.e_tot - energy) > MIN_ENERGY_GAIN:
            raise spin_in_doubt(found.solver.mol.spin, other, gain, "in the active space")
    warnings = [*filling_warnings(found), *cas_spin_warnings(solver.e_tot, others)]
    return SolverResult(np.array(solver.mo_coeff, ndmin=3), determinants, warnings)


def _solve_selected_ci(found: Reference, settings: CiSettings) -> SolverResult:
    from pyqmc_mpi.ci.selected.molecule import run_selected_ci

    warnings = [*filling_warnings(found), *other_spin_warnings(found)]
    own = run_selected_ci(found.solver, settings.active_space, settings.selection)
    return SolverResult(own.orbitals[None], own.determinants, warnings, selected=own)


def _solve_coupled(
    solver: Solver, system: System, term: Term, settings: CiSettings
) -> SolverResult:
    """In the orbitals of Hund's spin. With no CI, it is the one CSF of the open d and p shells."""
    if settings.method not in (*CAS_METHODS, "sci"):
        space = ActiveSpace(electrons=solver.mol.spin, orbitals=_D_AND_P_ORBITALS)
        settings = settings._replace(method="casci", active_space=space)
    solver.mol.spin = term.spin
    return _solve_named(solver, system, term.irrep, 1, settings)


def _solve_named(
    solver: Solver, system: System, irrep: str | None, root: int, settings: CiSettings
) -> SolverResult:
    from pyqmc_mpi.ci.named.named import find_state
    from pyqmc_mpi.ci.named.symmetry import group_of

    named = find_state(solver, system, group_of(solver.mol, system), irrep, root, settings)
    own = named.solutions[-1]
    return SolverResult(
        own.orbitals[None], own.determinants, named.warnings, selected=own, named=named
    )
