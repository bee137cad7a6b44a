"""The Hartree-Fock or Kohn-Sham energy of any determinant, and its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import gto, lib, scf

from pyqmc_mpi.meanfield.molecule.solver import fitting_of, with_fitting
from pyqmc_mpi.meanfield.molecule.symmetry import orbital_irreps
from pyqmc_mpi.meanfield.search.determinant import Determinant
from pyqmc_mpi.meanfield.search.supermatrix import Supermatrix, supermatrix_of
from pyqmc_mpi.system import Floats

# In hartree. Orbital energy differences can vanish or be negative where the curvature is not.
_LEAST_CURVATURE = 0.2
_COARSE_GRID = 1


@dataclass(frozen=True, eq=False)
class Point:
    """A determinant, its energy in hartree, and its Fock matrices (2, functions, functions)."""

    determinant: Determinant
    energy: float
    fock: Floats

    @cached_property
    def gradient(self) -> Floats:
        """dE/dK_pq = 2 sum_spins F_pq (n_q - n_p), for the determinant's `rotations`."""
        return self._over_rotations(self._orbital_fock)

    @cached_property
    def curvature(self) -> Floats:
        """An estimate of d2E/dK_pq^2: 2 sum_spins (F_pp - F_qq) (n_q - n_p), kept positive."""
        levels = np.diagonal(self._orbital_fock, axis1=1, axis2=2)
        differences = levels[:, :, None] - levels[:, None, :]
        return np.maximum(self._over_rotations(differences), _LEAST_CURVATURE)

    @property
    def relaxation(self) -> float:
        """The fall in energy that a Newton step with that curvature predicts."""
        return float(np.sum(self.gradient**2 / self.curvature) / 2)

    @property
    def gap(self) -> float | None:
        """The least difference between an empty and an occupied level of one spin."""
        gaps = []
        for fock, occupied in zip(self._orbital_fock, self.determinant.occupied, strict=True):
            if occupied.any() and not occupied.all():
                homo = np.linalg.eigvalsh(fock[np.ix_(occupied, occupied)])[-1]
                lumo = np.linalg.eigvalsh(fock[np.ix_(~occupied, ~occupied)])[0]
                gaps.append(float(lumo - homo))
        return min(gaps, default=None)

    def canonical(self) -> "Point":
        """With the Fock matrix diagonal among orbitals of equal occupation."""
        determinant = self.determinant
        for index, occupations in enumerate(determinant.occupations):
            for count in np.unique(occupations):
                among = occupations == count
                determinant = determinant.diagonalised(index, among, self.set_fock[index])[0]
        return replace(self, determinant=determinant)

    @property
    def set_fock(self) -> Floats:
        """(sets, functions, functions): a restricted determinant takes the mean of both spins."""
        return self.fock.mean(axis=0, keepdims=True) if self.determinant.restricted else self.fock

    @cached_property
    def _orbital_fock(self) -> Floats:
        orbitals = self.determinant.orbitals
        return np.asarray(orbitals.transpose(0, 2, 1) @ self.fock @ orbitals)

    def _over_rotations(self, matrices: Floats) -> Floats:
        occupied = self.determinant.occupied.astype(float)
        terms = 2 * matrices * (occupied[:, None, :] - occupied[:, :, None])
        if self.determinant.restricted:
            terms = terms.sum(axis=0, keepdims=True)
        return np.asarray(terms[self.determinant.rotations])


class MeanField:
    """The energy function of a PySCF solver that has run, with the integrals that it has kept.

    A `rough` one serves to compare determinants, and integrates a functional on a coarse grid.
    """

    def __init__(self, solver: Any, rough: bool) -> None:
        self.mol = solver.mol
        self.kohn_sham = hasattr(solver, "xc")
        self.exact = not (rough and self.kohn_sham)
        self._one_body = solver.get_hcore()
        self._nuclear = solver.energy_nuc()
        self._paired, self._unpaired = self._solvers(solver, rough)
        if fitting := fitting_of(solver):
            self._paired = with_fitting(self._paired, fitting)
            self._unpaired = with_fitting(self._unpaired, fitting)

    def tabulate(self) -> None:
        """Tabulate the integrals to speed up `at`. This costs about as much as ten calls of it."""
        integrals = self._paired._eri
        if integrals is not None and (table := supermatrix_of(self.mol, integrals)):
            for solver in (self._paired, self._unpaired):
                solver.get_jk = _tabulated(table, solver.get_jk)

    def at(self, determinant: Determinant) -> Point:
        """The energy and Fock matrices of `determinant`, at the cost of one Fock build."""
        if determinant.closed_shell:
            solver = self._paired
            orbitals = determinant.orbitals[0]
            occupations = 2.0 * determinant.occupied[0]
        else:
            solver = self._unpaired
            orbitals = determinant.orbitals[[0, -1]]
            occupations = determinant.occupied.astype(float)
        density = orbitals * occupations[..., None, :] @ np.swapaxes(orbitals, -1, -2)
        density = lib.tag_array(density, mo_coeff=orbitals, mo_occ=occupations)
        potential = solver.get_veff(self.mol, density)
        energy = solver.energy_elec(density, self._one_body, potential)[0] + self._nuclear
        fock = self._one_body + np.asarray(potential)
        return Point(determinant, float(energy), np.broadcast_to(fock, (2, *fock.shape[-2:])))

    def _solvers(self, source: Any, rough: bool) -> list[Any]:
        """A spin-restricted and an unrestricted one, without symmetry."""
        if self.kohn_sham:
            from pyscf import dft

            solvers = [dft.rks.RKS(self.mol, source.xc), dft.uks.UKS(self.mol, source.xc)]
            grids = dft.Grids(self.mol).set(level=_COARSE_GRID) if rough else source.grids
            for solver in solvers:
                solver.grids = grids
                solver.nlcgrids = grids if rough else source.nlcgrids
        else:
            solvers = [scf.hf.RHF(self.mol), scf.uhf.UHF(self.mol)]
        for solver in solvers:
            solver._eri = source._eri
            solver._is_mem_enough = lambda: False  # Never make a second copy of the integrals.
        return solvers


def _tabulated(table: Supermatrix, general: Callable[..., Any]) -> Callable[..., Any]:
    """A replacement for a solver's `get_jk`, the `general` one, that uses `table` where it can."""

    def get_jk(
        mol: gto.Mole,
        dm: Floats,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        omega: float | None = None,
    ) -> Any:
        densities = np.asarray(dm)
        if omega or not table.covers(densities):
            return general(mol, dm, hermi, with_j, with_k, omega)
        coulomb = table.coulomb(densities) if with_j else None
        exchange = table.exchange(densities) if with_k else None
        return coulomb, exchange

    return get_jk


def determinant_of(solver: Any) -> Determinant:
    orbitals = np.array(solver.mo_coeff, ndmin=3)
    counts = np.array(solver.mo_occ, ndmin=2)
    occupied = counts > 0 if len(counts) == 2 else np.vstack([counts > 0, counts > 1])
    irreps = np.array([orbital_irreps(solver.mol, orbital_set) for orbital_set in orbitals])
    return Determinant(orbitals, occupied, irreps)


def adopt(solver: Any, point: Point) -> None:
    """Make a minimum, in canonical orbitals, the solver's result."""
    determinant = point.determinant
    orbitals = determinant.orbitals
    levels = np.sum(orbitals * (point.set_fock @ orbitals), axis=1)
    sets = 0 if determinant.restricted else slice(None)
    solver.mo_coeff = orbitals[sets]
    solver.mo_occ = determinant.occupations[sets].astype(float)
    solver.mo_energy = levels[sets]
    solver.e_tot = point.energy
    solver.converged = True
