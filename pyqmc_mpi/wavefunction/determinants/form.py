"""Determinants as a form of the antisymmetric part, and the orbitals that they are made of."""

from collections.abc import Callable, Collection
from functools import partial
from typing import TypeVar

import numpy as np

from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.antisymmetric import Antisymmetric, NuclearGradients
from pyqmc_mpi.wavefunction.determinants.fixed_phase import ComplexDeterminant, new_complex_spin
from pyqmc_mpi.wavefunction.determinants.many import many_determinants
from pyqmc_mpi.wavefunction.determinants.nuclear_gradients import determinant_gradients
from pyqmc_mpi.wavefunction.determinants.parameters import determinant_parameters
from pyqmc_mpi.wavefunction.determinants.single import Determinant, new_spin
from pyqmc_mpi.wavefunction.distances import DistanceTables
from pyqmc_mpi.wavefunction.form import Form, NodalParameters
from pyqmc_mpi.wavefunction.gradients import Gradients
from pyqmc_mpi.wavefunction.orbitals import OrbitalKernel, build_orbitals
from pyqmc_mpi.wavefunction.periodic.gas import plane_wave_orbitals
from pyqmc_mpi.wavefunction.periodic.hybrid import build_splines
from pyqmc_mpi.wavefunction.psi import Psi
from pyqmc_mpi.wavefunction.trial import Trial

Kernel = TypeVar("Kernel")


class Determinants(Form):
    def kernel(self, tables: DistanceTables) -> Antisymmetric:
        system = self.trial.system
        expansion = self.trial.expansion
        single = len(expansion.space) == 1
        up, down = self._for_each_spin(partial(orbitals_of, self.trial, single=single))
        parts = (0, system.up, up), (system.up, system.down, down)
        if up.is_complex:
            spins = [new_complex_spin(*part) for part in parts]
            return ComplexDeterminant(positions=tables.positions, spins=spins)
        spins = [new_spin(*part, single) for part in parts]
        if single:
            return Determinant(positions=tables.positions, spins=spins)
        return many_determinants(expansion, tables.positions, spins)

    def parameters(self, kinds: Collection[str]) -> NodalParameters:
        return determinant_parameters(self.trial, kinds)

    def nuclear_gradients(self, psi: Psi, out: Gradients) -> NuclearGradients:
        return determinant_gradients(self.trial, psi, out)

    def rough_orbitals(self, spin: int, points: Floats) -> Floats:
        """Those of the first determinant. Of complex ones, a mixture of their two parts."""
        orbitals = orbitals_of(self.trial, spin, self.trial.expansion.space.leading(spin))
        values = orbitals.at(points)[:, :, 0]
        return values[:, ::2] + values[:, 1::2] if orbitals.is_complex else values

    def _for_each_spin(self, build: Callable[[int, Integers], Kernel]) -> tuple[Kernel, Kernel]:
        """Spins with the same orbitals share one kernel, which halves what the cache must hold."""
        expansion = self.trial.expansion
        up_columns, down_columns = (expansion.space.orbitals_in_use(s) for s in range(2))
        up = build(0, up_columns)
        if expansion.orbital_set(1) == 0 and np.array_equal(up_columns, down_columns):
            return up, up
        return up, build(1, down_columns)


def orbitals_of(trial: Trial, spin: int, columns: Integers, single: bool = False) -> OrbitalKernel:
    """Splines, plane waves or sums of basis functions. Those of a `single` determinant may mix."""
    expansion = trial.expansion
    if expansion.bloch:
        return build_splines(expansion.bloch, expansion.orbital_set(spin))
    if not expansion.shells:
        return plane_wave_orbitals(trial.system, len(columns))
    return build_orbitals(trial.orbital_set(expansion.orbital_set(spin), columns), single)
