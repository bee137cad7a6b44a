"""From PySCF's solvers to the search's determinants, and back."""

from typing import Any

import numpy as np

from pyqmc_mpi.meanfield.molecule.symmetry import orbital_irreps
from pyqmc_mpi.meanfield.search.determinant import Determinant
from pyqmc_mpi.meanfield.search.mean_field import Point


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
