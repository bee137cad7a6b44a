"""The stabilised linear method (Toulouse and Umrigar, 2007)."""

import numpy as np

from pyqmc_mpi.methods.optimization.derivatives import Derivatives
from pyqmc_mpi.methods.optimization.parameters import Parameters
from pyqmc_mpi.methods.optimization.tangent import Optimizer, renormalise
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats

_SHIFTS = (1e-7, 1e-5, 1e-3, 3e-2, 1.0, 30.0, 1e3)  # hartree, added to H's diagonal
_CANDIDATES = 4
_LARGEST_CHANGE = 1.0  # of |Psi' - Psi|^2 / |Psi|^2, beyond which the tangent space means little
_REDUNDANT = 1e-10


class LinearMethod(Optimizer):
    """The lowest state of (1 - q) H + q (H - E)^2 in the tangent space.

    H is left unsymmetric: only so is the step free of noise where that space holds an eigenstate.
    """

    def __init__(self, world: World, parameters: Parameters, variance_share: float) -> None:
        super().__init__(world, parameters)
        self._share, size = variance_share, 1 + parameters.count
        self._sums = np.zeros((3, size, size))

    def add(self, sample: Derivatives) -> None:
        values, actions = self.basis(sample)
        self._sums[0] += values.T @ values
        self._sums[1] += values.T @ actions
        if self._share:
            self._sums[2] += actions.T @ actions

    def steps(self) -> list[Floats]:
        sums = self.world.sum(self._sums)
        return self.world.on_root(lambda: self._solve(*(sums / sums[0, 0, 0])))

    def _solve(self, overlap: Floats, hamiltonian: Floats, square: Floats) -> list[Floats]:
        energy, means = hamiltonian[0, 0], self.mean_derivatives(overlap[0])
        square = square - energy * (hamiltonian + hamiltonian.T) + energy**2 * overlap
        centring = np.eye(len(overlap))
        centring[0, 1:] = -overlap[0, 1:]
        cost = centring.T @ ((1 - self._share) * hamiltonian + self._share * square) @ centring
        overlap = centring.T @ overlap @ centring
        frame = _orthonormal_frame(overlap)
        cost, lengths, steps = frame.T @ cost @ frame, frame[1:].T @ frame[1:], []
        for shift in _SHIFTS:
            state = _nearest_state(cost + shift * lengths)
            if state[1:] @ state[1:] <= _LARGEST_CHANGE:
                step = (frame @ state)[1:]
                bent = step.copy()
                bent[self.parameters.linear] = 0.0
                spread = max(float(bent @ overlap[1:, 1:] @ bent), 0.0)
                steps.append(renormalise(step, spread, means, self.parameters.linear))
            if len(steps) == _CANDIDATES:
                break
        return steps


def _orthonormal_frame(overlap: Floats) -> Floats:
    """Columns that are orthonormal under `overlap`: Psi itself, then all that is not redundant."""
    sizes = np.diag(overlap)[1:]
    scale = np.where(sizes > 1e-14, 1 / np.sqrt(np.maximum(sizes, 1e-14)), 0.0)
    values, vectors = np.linalg.eigh(overlap[1:, 1:] * np.outer(scale, scale))
    kept = values > _REDUNDANT
    frame = np.zeros((len(overlap), 1 + np.count_nonzero(kept)))
    frame[0, 0], frame[1:, 1:] = 1.0, scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    return frame


def _nearest_state(matrix: Floats) -> Floats:
    """The right eigenvector most like Psi, scaled to hold Psi once. Lower ones are often noise."""
    vectors = np.linalg.eig(matrix)[1]
    nearest = vectors[:, np.argmax(abs(vectors[0]))]
    return np.asarray((nearest / nearest[0]).real)
