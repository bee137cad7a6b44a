"""Orbitals and determinants from another program's file, checked before use."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from pyscf import gto

from pyqmc_mpi.ci.csf import csf_expansion
from pyqmc_mpi.ci.determinants import Determinants, lowest_determinant
from pyqmc_mpi.ci.energy import expansion_energy
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.importing import checks
from pyqmc_mpi.formats.importing.imported import FileFault, Imported, UnsolvedCas
from pyqmc_mpi.formats.importing.occupations import occupied_determinant
from pyqmc_mpi.formats.importing.orbital_sets import OrbitalSets, arrange, stack
from pyqmc_mpi.formats.importing.truncation import restore_orthonormality
from pyqmc_mpi.formats.orbitals import read_orbital_file
from pyqmc_mpi.input.schema import OrbitalsInput, SystemInput
from pyqmc_mpi.meanfield.basis.mole import mole_of_shells, quiet_pyscf
from pyqmc_mpi.meanfield.keys import ORBITALS_KEY
from pyqmc_mpi.meanfield.state.characters import wavefunction_of
from pyqmc_mpi.meanfield.state.degeneracy import degeneracy_warnings
from pyqmc_mpi.meanfield.state.description import describe_state
from pyqmc_mpi.setup.agreement import atoms_with_ecps, check_electrons
from pyqmc_mpi.setup.determinants import TrialDeterminants, describe_size
from pyqmc_mpi.setup.ecp import ecp_warnings
from pyqmc_mpi.setup.from_bands_file import build_from_cell_file, holds_a_cell
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.expansion import Expansion

# Two-electron integrals cost the fourth power of this count; at the limit, a few seconds.
_CHEAP_PRIMITIVES = 200


def build_from_file(path: Path, given: SystemInput, settings: OrbitalsInput) -> TrialDeterminants:
    try:
        with quiet_pyscf():
            if holds_a_cell(path):
                return build_from_cell_file(path, given, settings)
            if given.kind != "molecule":
                raise FileFault("a cell needs the checkpoint of a periodic SCF in PySCF")
            name, imported = read_orbital_file(path)
            built = _build(imported, given, settings)
    except FileFault as fault:
        raise InputError(f"{path.name}: {fault}", (*ORBITALS_KEY, "file")) from fault
    origin = f"{name}, {imported.part}" if imported.part else name
    return replace(built, description=f"{path.name} ({origin}): {built.description}")


def _build(imported: Imported, given: SystemInput, settings: OrbitalsInput) -> TrialDeterminants:
    checks.check_numbers(imported)
    atoms = atoms_with_ecps(imported, given)
    determinants, warnings = _determinants(imported, sum(a.charge for a in atoms), given)
    sets = arrange(imported, determinants)
    system = System(atoms, *sets.electrons)
    mol, transform = mole_of_shells(system, sets.shells)
    overlap = transform.T @ mol.intor("int1e_ovlp") @ transform
    if imported.lacks_high_momenta:
        sets, notes = restore_orthonormality(sets, overlap)
        warnings += notes
    for coefficients, occupied, numbers in zip(
        sets.orbitals, sets.occupied, sets.numbers, strict=True
    ):
        checks.check_orthonormal(coefficients.T @ overlap @ coefficients, occupied, numbers)
    checks.check_lowest_is_used(sets, mol, transform)
    checks.check_cores(system, mol, transform @ sets.orbitals[0][:, : sets.occupied[0]])
    charge_is_uncertain = _charge_is_uncertain(imported, system, sets)
    warnings += check_electrons(system, given, charge_is_uncertain)
    orbitals = stack(sets, overlap)
    determinants = sets.determinants
    if isinstance(cas := imported.determinants, UnsolvedCas):
        determinants, notes = _solve_cas(mol, transform @ orbitals, sets, cas)
        warnings += notes
    expansion = csf_expansion(sets.shells, orbitals, determinants, settings.threshold)
    energy = _energy(mol, transform @ orbitals, expansion)
    psi = wavefunction_of(system, expansion, overlap)
    state = describe_state(psi)
    warnings += [*imported.warnings, *ecp_warnings(system), *degeneracy_warnings(psi, state)]
    description = describe_size(expansion)
    return TrialDeterminants(
        system, expansion, energy, description, tuple(warnings), settings, state
    )


def _determinants(
    imported: Imported, neutral: int, given: SystemInput
) -> tuple[Determinants, list[str]]:
    stored = imported.determinants
    if isinstance(stored, UnsolvedCas) and imported.electrons:
        return lowest_determinant(*imported.electrons), []  # It stands in until the CI is solved.
    if isinstance(stored, Determinants):
        if not np.isfinite(stored.coefficients).all() or not stored.coefficients.any():
            raise FileFault("its CI coefficients are NaN, infinite or all zero: write it again")
        return stored, []
    return occupied_determinant(imported, neutral, given.stated_charge, given.spin)


def _charge_is_uncertain(imported: Imported, system: System, sets: OrbitalSets) -> bool:
    """Whether a net charge might instead be a wrong ECP, or a file cut between two orbitals."""
    pairs = zip(system.atoms, imported.cores, strict=True)
    guessed = any(atom.ecp and atom.ecp.core_electrons != core for atom, core in pairs)
    no_virtuals = imported.orbitals[-1].shape[1] == sets.occupied[-1]
    return guessed or (imported.electrons is None and no_virtuals)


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
