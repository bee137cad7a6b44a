"""Which trial functions count as one large determinant, and their kernels."""

from typing import cast

import numpy as np

from pyqmc_mpi.simd import Jet, zeros
from pyqmc_mpi.system import Integers
from pyqmc_mpi.wavefunction.antisymmetric import Antisymmetric, NuclearGradients
from pyqmc_mpi.wavefunction.determinants.form import Determinants
from pyqmc_mpi.wavefunction.determinants.large.determinant import (
    WalkerDeterminant,
    walker_determinant,
)
from pyqmc_mpi.wavefunction.determinants.large.nuclear_gradients import WalkerDeterminantGradients
from pyqmc_mpi.wavefunction.determinants.nuclear_gradients import gradients_of_spins
from pyqmc_mpi.wavefunction.determinants.single import new_spin
from pyqmc_mpi.wavefunction.distances import DistanceTables
from pyqmc_mpi.wavefunction.gradients import Gradients
from pyqmc_mpi.wavefunction.orbitals import OrbitalKernel
from pyqmc_mpi.wavefunction.psi import Psi
from pyqmc_mpi.wavefunction.single_precision.gaussian_layout import build_gaussians
from pyqmc_mpi.wavefunction.single_precision.gaussians import WalkerGaussians
from pyqmc_mpi.wavefunction.single_precision.rows import WalkerOrbitals
from pyqmc_mpi.wavefunction.single_precision.splines import build_walker_splines
from pyqmc_mpi.wavefunction.trial import Trial

FEWEST_ELECTRONS = 16  # of each spin
_TIGHTEST_SMOOTH = 500.0  # exponent. The ccECP bases end below it, and those with cores above.
_WIDEST = 500.0  # bohr. Single precision then still resolves 1.5e-5 bohr.


def suits_single_precision(trial: Trial) -> bool:
    """Whether it is one large determinant, of splines in single precision or of smooth Gaussians.

    The large kinetic energy of core electrons would magnify the rounding.
    """
    system = trial.system
    expansion = trial.expansion
    if len(expansion.space) > 1 or min(system.up, system.down) < FEWEST_ELECTRONS:
        return False
    if expansion.bloch:
        return expansion.bloch.precision == "single"
    shells = expansion.gaussians
    is_smooth = all(not s.power and s.exponents.max() < _TIGHTEST_SMOOTH for s in shells)
    if not shells or not is_smooth or trial.cusp_radii.any():
        return False
    return bool(np.ptp(system.positions, axis=0).max() <= _WIDEST)


class LargeDeterminant(Determinants):
    is_in_single_precision = True

    def kernel(self, tables: DistanceTables) -> Antisymmetric:
        orbitals = self._for_each_spin(self._orbitals)
        return walker_determinant(tables.positions, self.trial.system.up, orbitals)

    def nuclear_gradients(self, psi: Psi, out: Gradients) -> NuclearGradients:
        assert isinstance(psi.antisymmetric, WalkerDeterminant)
        sources = psi.antisymmetric.spins
        sizes = self._for_each_spin(
            lambda _, columns: OrbitalKernel(scratch=zeros(Jet, len(columns)))
        )
        up, down = (
            new_spin(source.first, len(source.table), orbitals, True)
            for source, orbitals in zip(sources, sizes, strict=True)
        )
        spins = gradients_of_spins(self.trial, up, down, out)
        gaussians = [cast(WalkerGaussians, source.orbitals) for source in sources]
        return WalkerDeterminantGradients(psi=psi, spins=spins, sources=sources, orbitals=gaussians)

    def _orbitals(self, spin: int, columns: Integers) -> WalkerOrbitals:
        expansion = self.trial.expansion
        which = expansion.orbital_set(spin)
        if expansion.bloch:
            return build_walker_splines(expansion.bloch, which)
        return build_gaussians(self.trial.orbital_set(which, columns))
