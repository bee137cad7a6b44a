"""Newton's estimate R + K^-1 F of the equilibrium, from noisy forces F and a Hessian K."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyqmc_mpi.estimators.forces import Forces
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.system.bonds import connecting_bonds
from pyqmc_mpi.system.internal_coordinates import gradients
from pyqmc_mpi.system.point_group import abelian_group, images

# In hartree/bohr^2. A softer mode is taken to have the first stiffness. Where a displacement is
# judged against the target it is taken to have the second, or a torsion would draw all the effort.
SOFTEST = 0.005
_SOFTEST_FOR_THE_TARGET = 0.05
_SADDLE = -1e-3  # hartree/bohr^2; eclipsed ethane has four times as much
_SYMMETRY_TOLERANCE = 1e-8  # bohr, as for the orbitals


@dataclass(frozen=True, eq=False)
class Positions:
    """`value` is (3 atoms,), in bohr, and `covariance` is its own."""

    value: Floats
    covariance: Floats

    @property
    def errors(self) -> Floats:
        """(atoms, 3)."""
        return np.sqrt(np.maximum(np.diag(self.covariance), 0.0)).reshape(-1, 3)

    def entry(self) -> dict[str, Floats]:
        value = self.value.reshape(-1, 3)
        return {"value": value, "error": self.errors, "covariance": self.covariance}


def symmetriser(system: System) -> Floats:
    """(3 atoms, 3 atoms): projects onto the displacements that keep the abelian point group."""
    return np.asarray(np.mean(_symmetry_matrices(system), axis=0))


def _symmetry_matrices(system: System) -> list[Floats]:
    operations = abelian_group(system, _SYMMETRY_TOLERANCE).operations
    identity = np.eye(len(system.atoms))
    swaps = (identity[images(system, g, _SYMMETRY_TOLERANCE)].T for g in operations)
    return [np.asarray(np.kron(swap, g)) for swap, g in zip(swaps, operations, strict=True)]


def _without_rigid_motions(positions: Floats) -> Floats:
    """(3 atoms, 3 atoms): the projector that removes translations and rotations."""
    centred = positions - positions.mean(axis=0)
    translations = [np.tile(axis, len(positions)) for axis in np.eye(3)]
    rotations = [np.cross(axis, centred).ravel() for axis in np.eye(3)]
    _, sizes, directions = np.linalg.svd([*translations, *rotations], full_matrices=False)
    rigid = directions[sizes > 1e-6]  # a linear molecule has only two rotations
    return np.asarray(np.eye(positions.size) - rigid.T @ rigid)


def internal_modes(hessian: Floats, system: System, projector: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors (columns) in the range of `projector`, if not rigid."""
    shares, directions = np.linalg.eigh(projector @ _without_rigid_motions(system.positions))
    basis = directions[:, shares > 0.5]
    values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
    return values, basis @ vectors


@dataclass(frozen=True, eq=False)
class NewtonStep:
    """From the `forces` on `system`, within the displacements that `symmetric` projects onto."""

    system: System
    forces: Forces
    hessian: Floats
    symmetric: Floats

    @cached_property
    def modes(self) -> Floats:
        """(3 atoms, modes)."""
        return self._eigensystem[1]

    @property
    def curvatures(self) -> Floats:
        """(modes,). Their size serves as the stiffness, so that a step always goes downhill."""
        return self._eigensystem[0]

    @cached_property
    def estimate(self) -> Positions:
        compliance = self.modes / np.maximum(abs(self.curvatures), SOFTEST) @ self.modes.T
        value = self.system.positions.ravel() + compliance @ self.forces.value.ravel()
        return Positions(value, compliance @ self.forces.covariance @ compliance)

    @property
    def displacement(self) -> Floats:
        return np.asarray(self.estimate.value - self.system.positions.ravel())

    @property
    def length(self) -> float:
        """The largest change of a coordinate or a bond length, as it counts for the target."""
        return float(abs(self._judged @ self.displacement).max())

    def error_of(self, positions: Positions) -> float:
        """Likewise, the largest error."""
        return float(propagated_errors(self._judged, positions.covariance).max())

    @property
    def lowest_curvature(self) -> float:
        """Among all modes, those that break the symmetry too."""
        return float(self._all_modes[0][0])

    @property
    def is_saddle(self) -> bool:
        return self.lowest_curvature < _SADDLE

    @property
    def lowest_mode(self) -> Floats:
        """(3 atoms,). It has exactly one irrep, so that a move along it keeps a subgroup."""
        mode = self._all_modes[1][:, 0]
        for matrix in _symmetry_matrices(self.system):
            image = matrix @ mode
            mode = mode + image if mode @ image > 0 else mode - image
        return np.asarray(mode / np.linalg.norm(mode))

    def hessian_covariance(self, displacement: Floats, share: float) -> Floats:
        """That of a Newton `displacement`, if the stiffness of each mode is off by this `share`."""
        errors = self.modes * (share * displacement @ self.modes)
        return np.asarray(errors @ errors.T)

    @property
    def asymmetry(self) -> float:
        """The largest component of the forces that breaks the symmetry, in standard errors."""
        breaking = np.eye(len(self.symmetric)) - self.symmetric
        errors = propagated_errors(breaking, self.forces.covariance)
        return float(np.max(abs(breaking @ self.forces.value.ravel()) / np.maximum(errors, 1e-6)))

    @cached_property
    def _eigensystem(self) -> tuple[Floats, Floats]:
        return internal_modes(self.hessian, self.system, self.symmetric)

    @cached_property
    def _all_modes(self) -> tuple[Floats, Floats]:
        return internal_modes(self.hessian, self.system, np.eye(len(self.hessian)))

    @cached_property
    def _judged(self) -> Floats:
        """Turns a displacement into those of all coordinates and bonds, with soft modes scaled."""
        shares = np.clip(abs(self.curvatures), SOFTEST, _SOFTEST_FOR_THE_TARGET)
        scaling = self.modes * (shares / _SOFTEST_FOR_THE_TARGET) @ self.modes.T
        bonds = gradients(self.system.positions, connecting_bonds(self.system))
        return np.vstack([scaling, bonds @ scaling])


def weighted_mean(estimates: list[Positions]) -> Positions:
    """Of independent ones, each with one weight for all its coordinates."""
    weights = _weights(estimates)
    return Positions(
        np.tensordot(weights, [one.value for one in estimates], axes=1),
        np.tensordot(weights**2, [one.covariance for one in estimates], axes=1),
    )


def mean_estimate(steps: list[NewtonStep], hessian_error: float) -> Positions:
    """With the error of the Hessian, a share `hessian_error` of it, in the covariance.

    The forces are F = K_true (R_0 - R) + noise, so R + K^-1 F misses R_0 by K^-1 noise, whatever
    K_true is, and by a share of the step itself. All steps have the same share.
    """
    estimates = [step.estimate for step in steps]
    mean = weighted_mean(estimates)
    displacement = _weights(estimates) @ [step.displacement for step in steps]
    added = steps[-1].hessian_covariance(displacement, hessian_error)
    return Positions(mean.value, mean.covariance + added)


def _weights(estimates: list[Positions]) -> Floats:
    weights = 1 / np.array([max(np.trace(one.covariance), 1e-30) for one in estimates])
    return np.asarray(weights / weights.sum())


def propagated_errors(rows: Floats, covariance: Floats) -> Floats:
    """Those of the linear combinations in `rows`."""
    return np.asarray(np.sqrt(np.maximum((rows @ covariance * rows).sum(axis=1), 0.0)))
