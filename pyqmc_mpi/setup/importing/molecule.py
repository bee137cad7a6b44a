"""A molecule's orbitals and determinants from another program's file, checked before use."""

import numpy as np
from pyscf import gto

from pyqmc_mpi.ci.csf import csf_expansion
from pyqmc_mpi.ci.determinants import Determinants, lowest_determinant
from pyqmc_mpi.ci.energy import expansion_energy
from pyqmc_mpi.formats.orbitals.content import FileFault, OrbitalFile, UnsolvedCas, check_numbers
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.basis.mole import mole_of_shells, overlap_of
from pyqmc_mpi.meanfield.state.characters import wavefunction_of
from pyqmc_mpi.meanfield.state.description import degeneracy_warnings, describe_state
from pyqmc_mpi.setup.determinants import TrialDeterminants, describe_size
from pyqmc_mpi.setup.ecp import ecp_warnings
from pyqmc_mpi.setup.importing import checks
from pyqmc_mpi.setup.importing.agreement import atoms_with_ecps, check_electrons
from pyqmc_mpi.setup.importing.occupations import occupied_determinant
from pyqmc_mpi.setup.importing.orbital_sets import (
    OrbitalSets,
    arrange,
    restore_orthonormality,
    stack,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.expansion import Expansion

# Two-electron integrals cost the fourth power of this count; at the limit, a few seconds.
_CHEAP_PRIMITIVES = 200


def import_molecule(
    content: OrbitalFile, given: SystemInput, settings: OrbitalsInput
) -> TrialDeterminants:
    check_numbers(content)
    atoms = atoms_with_ecps(content, given)
    determinants, warnings = _determinants(content, sum(a.charge for a in atoms), given)
    sets = arrange(content, determinants)
    system = System(atoms, *sets.electrons)
    mol, transform = mole_of_shells(system, sets.shells)
    overlap = overlap_of(mol, transform)
    if content.lacks_high_momenta:
        sets, notes = restore_orthonormality(sets, overlap)
        warnings += notes
    for coefficients, occupied, numbers in zip(
        sets.orbitals, sets.occupied, sets.numbers, strict=True
    ):
        checks.check_orthonormal(coefficients.T @ overlap @ coefficients, occupied, numbers)
    checks.check_lowest_is_used(sets, mol, transform)
    checks.check_cores(system, mol, transform @ sets.orbitals[0][:, : sets.occupied[0]])
    charge_is_uncertain = _charge_is_uncertain(content, system, sets)
    warnings += check_electrons(system, given, charge_is_uncertain)
    orbitals = stack(sets, overlap)
    determinants = sets.determinants
    if isinstance(cas := content.determinants, UnsolvedCas):
        determinants, notes = _solve_cas(mol, transform @ orbitals, sets, cas)
        warnings += notes
    expansion = csf_expansion(sets.shells, orbitals, determinants, settings.threshold)
    energy = _energy(mol, transform @ orbitals, expansion)
    psi = wavefunction_of(system, expansion, overlap)
    state = describe_state(psi)
    warnings += [*content.warnings, *ecp_warnings(system), *degeneracy_warnings(psi, state)]
    description = describe_size(expansion)
    return TrialDeterminants(
        system, expansion, energy, description, tuple(warnings), settings, state
    )


def _determinants(
    content: OrbitalFile, neutral: int, given: SystemInput
) -> tuple[Determinants, list[str]]:
    stored = content.determinants
    if isinstance(stored, UnsolvedCas) and content.electrons:
        return lowest_determinant(*content.electrons), []  # It stands in until the CI is solved.
    if isinstance(stored, Determinants):
        if not np.isfinite(stored.coefficients).all() or not stored.coefficients.any():
            raise FileFault("its CI coefficients are NaN, infinite or all zero: write it again")
        return stored, []
    return occupied_determinant(content, neutral, given.stated_charge, given.spin)


def _charge_is_uncertain(content: OrbitalFile, system: System, sets: OrbitalSets) -> bool:
    """Whether a net charge might instead be a wrong ECP, or a file cut between two orbitals."""
    pairs = zip(system.atoms, content.cores, strict=True)
    guessed = any(atom.ecp and atom.ecp.core_electrons != core for atom, core in pairs)
    no_virtuals = content.orbitals[-1].shape[1] == sets.occupied[-1]
    return guessed or (content.electrons is None and no_virtuals)


def _solve_cas(
    mol: gto.Mole, orbitals: Floats, sets: OrbitalSets, cas: UnsolvedCas
) -> tuple[Determinants, list[str]]:
    from pyqmc_mpi.ci.cas import solve_in_orbitals

    if not np.array_equal(sets.numbers[0][: cas.core + cas.active], range(cas.core + cas.active)):
        raise FileFault("its active orbitals use functions beyond g: use a smaller basis")
    determinants, energy = solve_in_orbitals(mol, orbitals[0], cas.core, cas.active)
    if cas.energy is None:
        return determinants, [
            "the checkpoint has neither a CI vector nor its energy, so the lowest state in its "
            f"orbitals ({energy:.6f}) is used"
        ]
    if abs(energy - cas.energy) < 1e-5:
        return determinants, []
    return determinants, [
        f"the checkpoint has no CI vector, and the lowest state in its orbitals ({energy:.6f}) "
        f"is not the one it records ({cas.energy:.6f}): set `chk_ci = True` in PySCF to keep that"
    ]


def _energy(mol: gto.Mole, orbitals: Floats, expansion: Expansion) -> float | None:
    primitives = sum(mol.bas_nprim(k) * (2 * mol.bas_angular(k) + 1) for k in range(mol.nbas))
    return expansion_energy(mol, orbitals, expansion) if primitives <= _CHEAP_PRIMITIVES else None
