"""d E_L / d R and d ln Psi / d R for all nuclei at once, with the space warp.

E_L is differentiated in reverse: each part of it finds the factor by which it depends on its own
functions, and then takes the gradient of each function once. That gives the gradients with respect
to all nuclei and electrons together, at a cost that is a fixed multiple of the energy's.
"""

import math

import numpy as np

from pyqmc_mpi.forces.jastrow import jastrow_gradients
from pyqmc_mpi.forces.jastrow.term import TermGradients
from pyqmc_mpi.forces.pseudopotential import PseudopotentialGradients
from pyqmc_mpi.hamiltonian.energy import Hamiltonian
from pyqmc_mpi.hamiltonian.pseudopotential import Semilocal
from pyqmc_mpi.simd import (
    Bundle,
    Lanes,
    Vector,
    VectorList,
    dot,
    in_every_lane,
    kernel,
    method,
    splat,
    where,
    zero_of,
    zeros,
)
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.antisymmetric import NuclearGradients
from pyqmc_mpi.wavefunction.build import form_of
from pyqmc_mpi.wavefunction.gradients import Gradients, add_pair, new_gradients, particles_of_atoms
from pyqmc_mpi.wavefunction.third_derivatives import tabulated
from pyqmc_mpi.wavefunction.trial import Trial

_NODE_SHARE = 0.1  # epsilon, over the usual distance 1 / |V| from a node


class NuclearDerivatives(Bundle):
    """`pseudopotential` has one member, or none."""

    hamiltonian: Hamiltonian
    out: Gradients
    antisymmetric: NuclearGradients
    terms: list[TermGradients]
    pseudopotential: list[PseudopotentialGradients]
    repulsion: VectorList  # per nucleus: the gradient of the nuclear repulsion

    @method
    def for_estimator(self, node_distance: float) -> None:
        """Leave the atoms' warped derivatives in `out`, faded within `node_distance` of a node."""
        self.differentiate()
        self.warp()
        factor = _regularisation(self.hamiltonian.psi.drift, node_distance)
        out = self.out
        for k in range(out.electrons, len(out.energy)):
            out.energy[k] *= factor
            out.logarithm[k] *= factor

    @method
    def differentiate(self) -> None:
        """Fill `out` at fixed electrons, after the Hamiltonian's `measure`."""
        self.out.clear()
        _add_coulomb(self)
        self.antisymmetric.begin()
        if len(self.pseudopotential):
            self.pseudopotential[0].add()
        self.antisymmetric.add()
        for k in range(len(self.terms)):
            self.terms[k].add()

    @method
    def warp(self) -> None:
        """Let each electron follow nucleus I by the share omega_I = r_I^-4 / sum_J r_J^-4.

        d E_L gains omega grad E_L, and d ln Psi gains omega grad ln Psi + grad omega / 2.
        """
        psi = self.hamiltonian.psi
        out = self.out
        for e in range(out.electrons):
            total = splat(0.0)
            weighted = zero_of(psi.drift)
            for n in range(len(self.repulsion)):
                weight, half_slope = _warp_weight(self, e, n)
                total += weight
                weighted += weight * half_slope
            scale = 1.0 / total
            common = psi.drift[e] - scale * weighted
            for n in range(len(self.repulsion)):
                weight, half_slope = _warp_weight(self, e, n)
                out.energy[out.electrons + n] += scale * weight * out.energy[e]
                out.logarithm[out.electrons + n] += scale * weight * (common + half_slope)


def node_distance(system: System) -> float:
    """Pathak and Wagner's epsilon, in bohr. <V^2> is twice the kinetic energy, which is guessed."""
    speed_squared = sum(0.7 * a.charge**2 if a.ecp else a.charge**2.4 for a in system.nuclei)
    return _NODE_SHARE / math.sqrt(speed_squared)


@kernel
def _regularisation(drift: VectorList, epsilon: float) -> Lanes:
    """Pathak and Wagner's f = 9 t^2 - 15 t^4 + 7 t^6 for t < 1, with t = 1 / (epsilon |V|)."""
    speed_squared = splat(1e-60)
    for e in range(len(drift)):
        speed_squared += dot(drift[e], drift[e])
    square = 1.0 / (epsilon**2 * speed_squared)
    return where(square < 1.0, square * (9.0 - square * (15.0 - 7.0 * square)), 1.0)


@kernel
def _warp_weight(derivatives: NuclearDerivatives, e: int, n: int) -> tuple[Lanes, Vector]:
    """r^-4, and half the gradient of its logarithm."""
    psi = derivatives.hamiltonian.psi
    x = tabulated(psi.to_nuclei, psi.positions, e, n)
    inverse_square = x.inverse * x.inverse
    return inverse_square * inverse_square, -2.0 * inverse_square * x.vector


@kernel
def _add_coulomb(derivatives: NuclearDerivatives) -> None:
    psi = derivatives.hamiltonian.psi
    charges = derivatives.hamiltonian.coulomb.charges
    out = derivatives.out
    for n in range(len(charges)):
        out.energy[out.electrons + n] += derivatives.repulsion[n]
    for e in range(out.electrons):
        for other in range(e):
            x = tabulated(psi.to_electrons, psi.positions, e, other)
            add_pair(out.energy, other, e, x.inverse * x.inverse * x.inverse * x.vector)
        for n in range(len(charges)):
            x = tabulated(psi.to_nuclei, psi.positions, e, n)
            strength = charges[n] * x.inverse * x.inverse * x.inverse
            add_pair(out.energy, e, out.electrons + n, strength * x.vector)


def _repulsion_gradient(system: System) -> Floats:
    """(nuclei, 3)."""
    is_nucleus = system.charges > 0
    charges = system.charges[is_nucleus]
    positions = system.positions[is_nucleus]
    offsets = positions[:, None] - positions
    distances = np.linalg.norm(offsets, axis=2) + np.eye(len(charges))
    strengths = np.outer(charges, charges) / distances**3
    return np.asarray(-(strengths[:, :, None] * offsets).sum(axis=1))


def nuclear_derivatives(trial: Trial, hamiltonian: Hamiltonian) -> NuclearDerivatives:
    """`hamiltonian` must be that of a tile of `trial`."""
    system = trial.system
    out = new_gradients(system)
    antisymmetric = form_of(trial).nuclear_gradients(hamiltonian.psi, out)
    terms = jastrow_gradients(hamiltonian.psi, out)
    pseudopotential = []
    if isinstance(semilocal := hamiltonian.pseudopotential, Semilocal):
        is_core = np.array([atom.ecp is not None for atom in system.atoms])
        of_cores = PseudopotentialGradients(
            out=out,
            pseudopotential=semilocal,
            antisymmetric=antisymmetric,
            terms=terms,
            particles=particles_of_atoms(system)[is_core],
            slopes=zeros(Lanes, len(semilocal.quadrature.strengths)),
        )
        pseudopotential.append(of_cores)
    return NuclearDerivatives(
        hamiltonian=hamiltonian,
        out=out,
        antisymmetric=antisymmetric,
        terms=terms,
        pseudopotential=pseudopotential,
        repulsion=in_every_lane(Vector, _repulsion_gradient(system)),
    )
