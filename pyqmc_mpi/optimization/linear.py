"""The stabilised linear method (Toulouse and Umrigar, 2007)."""

import math

import numpy as np

from pyqmc_mpi.optimization.derivatives import Derivatives
from pyqmc_mpi.optimization.tangent import Candidates, Coordinates, Optimizer, renormalise
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats

# In hartree, added to H's diagonal. A smaller one would buy 0.1 mHa with large parameters that
# cancel in the samples but not elsewhere, and so raise peaks of Psi that walkers seldom find.
_SHIFTS = (1e-5, 1e-3, 3e-2, 1.0, 30.0, 1e3)
_CANDIDATES = 3
_LARGEST_CHANGE = 1.0  # of |Psi' - Psi|^2 / |Psi|^2, beyond which the tangent space means little
_SADDLE_STEP = 0.4  # |Psi' - Psi| / |Psi|
_REDUNDANT = 1e-10


class LinearMethod(Optimizer):
    """The lowest state of (1 - q) H + q (H - E)^2 in the tangent space.

    H is left unsymmetric: only so is the step free of noise where that space holds an eigenstate.
    """

    credited_share = 0.0  # of a predicted gain, which here is largely a fit to the noise

    def __init__(
        self,
        world: World,
        parameters: Coordinates,
        variance_share: float,
        projectors: Floats | None = None,
    ) -> None:
        super().__init__(world, parameters, projectors)
        self._share = variance_share
        size = 1 + parameters.count
        self._sums = np.zeros((3, size, size))

    def add(self, sample: Derivatives) -> None:
        values, actions = self.basis(sample)
        self._sums[0] += values.T @ values
        self._sums[1] += values.T @ actions
        if self._share:
            self._sums[2] += actions.T @ actions

    def candidates(self) -> Candidates:
        sums = self.world.sum(self._sums)
        return self.world.on_root(lambda: self._solve(*(sums / sums[0, 0, 0])))

    def _solve(self, overlap: Floats, hamiltonian: Floats, square: Floats) -> Candidates:
        energy = hamiltonian[0, 0]
        means = self.mean_derivatives(overlap[0])
        square = square - energy * (hamiltonian + hamiltonian.T) + energy**2 * overlap
        centring = np.eye(len(overlap))
        centring[0, 1:] = -overlap[0, 1:]
        cost = centring.T @ ((1 - self._share) * hamiltonian + self._share * square) @ centring
        cost += self.projectors.T @ self.projectors
        overlap = centring.T @ overlap @ centring
        frame = orthonormal_frame(overlap)
        cost = frame.T @ cost @ frame
        states = _stabilised_states(cost, frame[1:].T @ frame[1:])
        changes = [self._change((frame @ state)[1:], overlap, means) for state in states]
        # The gradient is 2 cost[1:, 0], and a step to a parabola's minimum gains half its slope.
        predicted = [abs(float(cost[1:, 0] @ state[1:])) for state in states]
        credits = [self.credited_share * gain for gain in predicted]
        return Candidates(changes, predicted[0] if states else math.inf, credits)

    def _change(self, step: Floats, overlap: Floats, means: Floats) -> Floats:
        """The change of the parameters for a `step` in the centred derivatives."""
        nonlinear = step.copy()
        nonlinear[self.parameters.linear] = 0.0
        spread = max(float(nonlinear @ overlap[1:, 1:] @ nonlinear), 0.0)
        return renormalise(step, spread, means, self.parameters.linear)


def _stabilised_states(cost: Floats, lengths: Floats) -> list[Floats]:
    """The solutions for the smallest shifts that keep the change of Psi within bounds."""
    states: list[Floats] = []
    for shift in _SHIFTS:
        state = _nearest_state(cost + shift * lengths)
        if state[1:] @ state[1:] <= _LARGEST_CHANGE:
            states.append(state)
        if len(states) == _CANDIDATES:
            break
    return states


def orthonormal_frame(overlap: Floats) -> Floats:
    """Columns that are orthonormal under `overlap`: Psi itself, then all that is not redundant."""
    sizes = np.diag(overlap)[1:]
    scale = np.where(sizes > 1e-14, 1 / np.sqrt(np.maximum(sizes, 1e-14)), 0.0)
    values, vectors = np.linalg.eigh(overlap[1:, 1:] * np.outer(scale, scale))
    kept = values > _REDUNDANT
    frame = np.zeros((len(overlap), 1 + np.count_nonzero(kept)))
    frame[0, 0] = 1.0
    frame[1:, 1:] = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    return frame


def _nearest_state(matrix: Floats) -> Floats:
    """The right eigenvector most like Psi, scaled to hold Psi once. Lower ones are often noise.

    Where a lower state is real, as in a stretched bond, that eigenvector points uphill, to a saddle
    point. The step then goes part of the way to the nearest eigenvector that lies downhill.
    """
    vectors = np.linalg.eig(matrix)[1]
    vectors = vectors[:, vectors[0] != 0]
    states = (vectors / vectors[0]).real[:, np.argsort(-abs(vectors[0]), kind="stable")]
    downhill = matrix[1:, 0] @ states[1:] < 0
    state = states[:, np.argmax(downhill)]
    if downhill.any() and not downhill[0]:
        state[1:] *= min(_SADDLE_STEP / float(np.linalg.norm(state[1:])), 1.0)
    return np.asarray(state)
