"""Hartree-Fock and Kohn-Sham orbitals from PySCF's SCF, and the exact energy of a determinant."""

import re
from typing import Any

import numpy as np
from pyscf import gto, scf

from pyqmc_mpi.meanfield.errors import SettingError
from pyqmc_mpi.meanfield.molecule.atomic_state import (
    fixes_the_term,
    ground_filling,
    occupation_rule,
)
from pyqmc_mpi.meanfield.molecule.density_fitting import DensityFitting, integrate_in_pieces
from pyqmc_mpi.meanfield.molecule.irrep_occupations import Occupations, hold_occupations
from pyqmc_mpi.meanfield.molecule.threads import with_openmp
from pyqmc_mpi.system import Floats, Integers, System

HARTREE_FOCK = ("rhf", "rohf", "uhf")
Solver = Any
"""One of PySCF's mean-field objects, which have no type annotations."""

_FUNCTIONAL = re.compile(r"[a-z0-9_,.+*() -]{1,100}")
# In hartree. The second is still far below the errors of the fitted integrals and of the grid.
_COARSE_TOLERANCE = 1e-5
_FITTED_TOLERANCE = 1e-8


def run_scf(
    mol: gto.Mole,
    system: System,
    method: str,
    fixed: Occupations | None,
    fitted: bool,
    start: Floats | None = None,
) -> Solver:
    """A solver for `method`, in HARTREE_FOCK or a functional. It may not have converged.

    It fills by orbital energy, but keeps the `fixed` occupations or an atom's ground configuration.
    With the two spins' densities to `start` from, a functional is unrestricted too.
    """
    solver = _solver(mol, method, start is not None)
    if fitted:
        solver = with_fitting(solver, DensityFitting(mol))
    if start is not None:
        solver.get_init_guess = lambda *_, **__: start
    one_body = with_openmp(solver.get_hcore)
    solver.get_hcore = lambda *_: one_body  # The integrals of a pseudopotential are slow.
    filling = None if fixed else ground_filling(system)
    if fixed:
        hold_occupations(solver, fixed)
    elif filling:
        solver.get_occ = occupation_rule(solver, filling)
    if fitted and method not in HARTREE_FOCK:
        _converge_from_a_coarse_grid(solver)
    else:
        solver.kernel()
    if solver.converged or (filling and not fixes_the_term(filling)):
        return solver  # Newton's method could leave the configuration of an open f shell.
    return _second_order(solver)


def with_fitting(solver: Solver, fitting: DensityFitting) -> Solver:
    """`solver` with density fitting, and with all its costly parts shared among the threads."""
    if hasattr(solver, "xc"):
        integrate_in_pieces(solver)
    return solver.density_fit(with_df=fitting)


def fitting_of(solver: Solver) -> DensityFitting | None:
    return getattr(solver, "with_df", None)


def occupied_first(solver: Solver) -> Floats:
    """(sets, functions, orbitals), by falling occupation and then by rising energy."""
    sets = np.array(solver.mo_coeff, ndmin=3)
    return np.array([c[:, order] for c, order in zip(sets, orbital_order(solver), strict=True)])


def orbital_order(solver: Solver) -> Integers:
    """(sets, orbitals): the solver's orbitals as `occupied_first` lists them."""
    energies = np.round(np.array(solver.mo_energy, ndmin=2), 7)  # Degenerate ones keep their order.
    return np.lexsort((energies, -np.array(solver.mo_occ, ndmin=2)))


def energy_and_fock(
    mol: gto.Mole, up: Floats, down: Floats, source: Solver = scf.hf
) -> tuple[float, Floats]:
    """In hartree, of the orbitals `up` and `down` (functions, electrons); and the up Fock matrix.

    The integrals come from a solver as the `source`, or are computed afresh.
    """
    overlap = mol.intor("int1e_ovlp")  # Printed orbitals are only nearly orthonormal.
    densities = np.array([c @ np.linalg.solve(c.T @ overlap @ c, c.T) for c in (up, down)])
    one_body = source.get_hcore(mol)
    coulomb, exchange = source.get_jk(mol, densities)
    fock = one_body + coulomb.sum(axis=0) - exchange
    return float(mol.energy_nuc() + np.sum(densities * (one_body + fock)) / 2), fock[0]


def _solver(mol: gto.Mole, method: str, is_polarised: bool) -> Solver:
    if method in HARTREE_FOCK:
        solver = scf.UHF(mol) if method == "uhf" else scf.RHF(mol)
    else:
        from pyscf import dft

        check_functional(method)
        solver = (dft.UKS if is_polarised else dft.RKS)(mol, xc=method)
    solver.conv_tol = 1e-10
    solver.max_cycle = 60
    return solver


def check_functional(method: str, others: str = "rhf, rohf, uhf, casci, casscf, sci") -> None:
    """`others` are the methods that the error offers beside functionals."""
    from pyscf import dft
    from pyscf.dft.dft_parser import parse_dft

    try:
        if _FUNCTIONAL.fullmatch(method) and not parse_dft(method)[2]:
            exact_exchange, parts = dft.libxc.parse_xc(method)
            if (any(exact_exchange) or parts) and not dft.libxc.needs_laplacian(method):
                return
    except (KeyError, ValueError, IndexError, NotImplementedError, RuntimeError, AssertionError):
        pass
    raise SettingError(
        f"{method!r} is not a usable method: give {others}, or a functional such as lda, pbe or "
        "b3lyp (with no dispersion correction, which leaves orbitals alone)",
        "method",
    )


def _converge_from_a_coarse_grid(solver: Solver) -> None:
    """The grid is most of a fitted Kohn-Sham cycle, and the first cycles need no fine one."""
    level = solver.grids.level
    solver.grids.level = 0
    solver.set(conv_tol=_COARSE_TOLERANCE, conv_check=False)
    solver.kernel()
    solver.grids.level = level
    solver.grids.reset()
    solver.conv_tol = _FITTED_TOLERANCE
    solver.kernel(dm0=solver.make_rdm1())


def _second_order(stalled: Solver) -> Solver:
    """Damp the oscillation with a level shift, then let Newton's method finish."""
    stalled.level_shift = 0.5
    stalled.max_cycle = 30
    stalled.kernel(dm0=stalled.get_init_guess())
    stalled.level_shift = 0
    stalled.max_cycle = 60
    stalled.conv_tol = 1e-9
    solver = stalled.newton()
    solver.kernel(stalled.mo_coeff, stalled.mo_occ)
    return solver.undo_soscf()
