"""Complete-active-space wave functions from PySCF."""

from math import comb
from typing import Any

import numpy as np
from pyscf import ao2mo, fci, gto, mcscf, scf

from pyqmc_mpi.ci.determinants import LARGEST_CI, Determinants, from_ci_matrix
from pyqmc_mpi.ci.settings import ActiveSpace
from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.solver import Solver, fitting_of, occupied_first, orbital_order
from pyqmc_mpi.system import Floats, Integers, System


def check_active_space(
    space: ActiveSpace, system: System, orbitals: int, is_complete: bool
) -> None:
    """Refuse a space that the system, or its number of `orbitals`, does not allow."""
    core, odd = divmod(system.electrons - space.electrons, 2)
    up = system.up - core
    down = system.down - core
    if odd or core < 0 or down < 0 or up < 1:
        raise SettingError(
            f"{space.electrons} active electrons do not fit {system.up} up and {system.down} down: "
            "the unpaired ones must be active, and the inactive ones must come in pairs",
            "active_space",
        )
    if not up <= space.orbitals <= orbitals - core:
        raise SettingError(
            f"{space.orbitals} active orbitals: use from {up} to {orbitals - core} here",
            "active_space",
        )
    size = comb(space.orbitals, up) * comb(space.orbitals, down)
    if is_complete and (space.orbitals > 63 or size > LARGEST_CI):
        raise SettingError(
            f"the active space is over the limit of 63 orbitals or {LARGEST_CI:,} determinants: "
            "shrink it, or use `method: sci`",
            "active_space",
        )


def run_cas(reference: Solver, space: ActiveSpace, optimize: bool) -> tuple[Solver, Determinants]:
    """The converged solver, and its state: the lowest of the reference's spin and irrep."""
    kind = mcscf.CASSCF if optimize else mcscf.CASCI
    solver = _solver(kind, reference, space.orbitals, space.electrons)
    solver.natorb = True  # Natural orbitals need the fewest CSFs.
    orbitals = occupied_first(reference)[0]
    if reference.mol.symmetry:
        up, down = reference.mol.nelec
        unpaired = _irreps(reference)[down:up]
        solver.fcisolver.wfnsym = int(np.bitwise_xor.reduce(unpaired))
    if optimize:
        solver.conv_tol = 1e-8
        solver.max_cycle_macro = 100
        orbitals = correlating_virtuals(reference, orbitals, solver.ncore)
    return solver, _solve(solver, orbitals)


def other_spins(solver: Solver) -> dict[int, float]:
    """By up minus down electrons: the lowest energy of each adjacent spin in the same orbitals."""
    one_body, core_energy = solver.get_h1eff()
    two_body = solver.get_h2eff()
    energies = {}
    for change in (-1, 1):
        up = solver.nelecas[0] + change
        down = solver.nelecas[1] - change
        if not 0 <= down <= up <= solver.ncas:
            continue
        if comb(solver.ncas, up) * comb(solver.ncas, down) <= LARGEST_CI:
            spin = (up - down) / 2
            ci = fci.addons.fix_spin(fci.direct_spin1.FCI(solver.mol), 0.5, spin * (spin + 1))
            result = ci.kernel(one_body, two_body, solver.ncas, (up, down), tol=1e-7)
            energies[up - down] = float(core_energy + result[0])
    return energies


def solve_in_orbitals(
    mol: gto.Mole, orbitals: Floats, core: int, active: int
) -> tuple[Determinants, float]:
    """The lowest state of the molecule's spin in fixed orbitals, and its energy."""
    solver = _solver(mcscf.CASCI, scf.RHF(mol), active, mol.nelectron - 2 * core)
    solver.canonicalization = False
    return _solve(solver, orbitals), float(solver.e_tot)


def _solver(kind: Any, reference: Solver, orbitals: int, electrons: int) -> Solver:
    solver = kind(reference, orbitals, electrons)
    spin = reference.mol.spin / 2
    solver.fix_spin_(shift=0.5, ss=spin * (spin + 1))
    solver.fcisolver.conv_tol = 1e-12
    solver.fcisolver.max_cycle = 300
    return solver


def _solve(solver: Solver, orbitals: Floats) -> Determinants:
    solver.kernel(orbitals)
    if not solver.converged:
        raise SettingError(
            "the CAS calculation did not converge: choose an active space of whole shells and "
            "bonds, or import a converged one",
            "active_space",
        )
    return from_ci_matrix(np.asarray(solver.ci), solver.ncore, solver.ncas, solver.nelecas)


def _irreps(reference: Solver) -> Integers:
    order: Integers = orbital_order(reference)[0]
    if not reference.mol.symmetry:
        return np.zeros_like(order)
    return np.asarray(reference.get_orbsym(reference.mo_coeff), dtype=np.int64)[order]


def correlating_virtuals(reference: Solver, orbitals: Floats, core: int) -> Floats:
    """`orbitals` with the virtual ones replaced by those that best correlate the active electrons.

    The lowest virtual orbitals of a large basis are diffuse, and lead CASSCF away from the valence
    space. These are the eigenvectors of D_ab = sum_ijc t_iajc t_ibjc within each irrep, largest
    first, with first-order amplitudes t_iajb = (ia|jb) / (e_a + e_b - e_i - e_j).
    """
    occupied = reference.mol.nelec[0]
    active = orbitals[:, core:occupied]
    virtual = orbitals[:, occupied:]
    if virtual.size == 0:
        return orbitals
    energies = np.asarray(reference.mo_energy)[orbital_order(reference)[0]]
    gaps = np.maximum(energies[occupied:] - energies[core:occupied, None], 0.05)
    if fitting := fitting_of(reference):
        integrals = fitting.ao2mo((active, virtual) * 2, compact=False)
    else:
        source = reference.mol if reference._eri is None else reference._eri
        integrals = ao2mo.general(source, (active, virtual) * 2, compact=False)
    amplitudes = integrals.reshape(gaps.shape * 2) / np.add.outer(gaps, gaps)
    density = np.tensordot(amplitudes, amplitudes, axes=((0, 2, 3), (0, 2, 3)))
    irreps = _irreps(reference)[occupied:]
    weights = np.empty(len(irreps))
    natural = np.empty_like(virtual)
    for irrep in np.unique(irreps):
        in_irrep = irreps == irrep
        weights[in_irrep], vectors = np.linalg.eigh(density[np.ix_(in_irrep, in_irrep)])
        natural[:, in_irrep] = virtual[:, in_irrep] @ vectors
    order = np.argsort(-weights.round(12), kind="stable")
    return np.hstack([orbitals[:, :occupied], natural[:, order]])
