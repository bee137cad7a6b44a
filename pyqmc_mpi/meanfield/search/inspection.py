"""The state of a determinant that the search holds."""

import numpy as np
from pyscf import gto

from pyqmc_mpi.meanfield.basis.gaussians import libcint_contractions, to_shells
from pyqmc_mpi.meanfield.molecule.symmetry import group_in_use
from pyqmc_mpi.meanfield.search.mean_field import Point
from pyqmc_mpi.meanfield.state.characters import Wavefunction
from pyqmc_mpi.meanfield.state.description import occupations_by_irrep
from pyqmc_mpi.meanfield.state.overlap import Basis, gaussian_overlap
from pyqmc_mpi.meanfield.state.subshells import Subshells, configuration_of
from pyqmc_mpi.meanfield.state.terms import term_symbol
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.expansion import single_determinant


class StateLabels:
    """For determinants of any spin in the basis of `mol`."""

    def __init__(self, mol: gto.Mole, system: System) -> None:
        contractions = libcint_contractions(mol._bas, mol._env, mol.cart)
        shells, self._to_shells = to_shells(contractions, np.eye(mol.nao)[None])
        self._basis = Basis(system, shells, gaussian_overlap(system, shells))
        self._group = group_in_use(mol)

    def wavefunction(self, point: Point) -> Wavefunction:
        up, down = (np.flatnonzero(occupied) for occupied in point.determinant.occupied)
        orbitals = self._to_shells @ point.determinant.orbitals
        expansion = single_determinant(self._basis.shells, orbitals, up, down, slater_type=False)
        return Wavefunction(self._basis, expansion)

    def term(self, point: Point) -> str | None:
        return term_symbol(self.wavefunction(point), self._group)

    def occupations(self, point: Point) -> dict[str, list[int]] | None:
        return occupations_by_irrep(self.wavefunction(point), self._group)

    def configuration(self, point: Point) -> Subshells | None:
        return configuration_of(self.wavefunction(point))
