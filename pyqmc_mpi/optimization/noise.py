"""How far the finite samples of an optimisation have left its parameters from the minimum.

A noise dg in the gradient of the cost moves the parameters by A^-1 dg, with A its Hessian. New
samples give A and, from groups of walkers, several draws of dg. These are scaled so that the sum of
their squares is the covariance of the parameters. That is what the optimiser's last sample must
leave, or more if the mean gradient shows that it has stopped further off.
"""

from dataclasses import replace

import numpy as np

from pyqmc_mpi.optimization.derivatives import Derivatives, Differentiator, in_parts
from pyqmc_mpi.optimization.force_response import ForceResponse
from pyqmc_mpi.optimization.linear import orthonormal_frame
from pyqmc_mpi.optimization.parameters import Parameters
from pyqmc_mpi.optimization.sampler import Sampler
from pyqmc_mpi.optimization.subspace import is_large
from pyqmc_mpi.optimization.tangent import TangentSpace
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.trial import Trial

_GROUPS = 16
_SAMPLE_SHARE = 0.25  # of the optimiser's last sample, which is enough to see thrice its noise
_FEWEST_CONFIGURATIONS = 20_000  # unless the optimiser had fewer still
_LEAST_EXCITATION = 0.1  # hartree; a lower eigenvalue of H - E is noise
_SHIFT = 1e-5  # hartree; it holds parameters that hardly change Psi, as the optimiser's shifts do


class GradientNoise(TangentSpace):
    """Half the Hessian is taken as (1 - q) (H - E) + q (H - E)^2, as in the linear method.

    Of many parameters, only the Jastrow factor's have their full matrix, and the rest a diagonal.
    """

    def __init__(self, world: World, parameters: Parameters, variance_share: float) -> None:
        super().__init__(world, parameters, None)
        self._share = variance_share
        self._dense = 1 + (parameters.jastrow if is_large(parameters) else parameters.count)
        self._matrices = np.zeros((3, self._dense, self._dense))
        self._diagonals = np.zeros((2, 1 + parameters.count))
        self._groups = np.zeros((3, _GROUPS, 1 + parameters.count))

    def add(self, sample: Derivatives) -> None:
        """A walker must have the same place in each sample, so that the groups are independent."""
        values, actions = self.basis(sample)
        dense_values = values[:, : self._dense]
        dense_actions = actions[:, : self._dense]
        self._matrices[0] += dense_values.T @ dense_values
        self._matrices[1] += dense_values.T @ dense_actions
        self._matrices[2] += dense_actions.T @ dense_actions
        self._diagonals[0] += np.einsum("wp,wp->p", values, values)
        self._diagonals[1] += np.einsum("wp,wp->p", values, actions)
        groups = (np.arange(len(values)) + self.world.rank) % _GROUPS
        members = 1.0 * (groups == np.arange(_GROUPS)[:, None])
        self._groups[0] += members @ values
        self._groups[1] += (members * actions[:, 0]) @ values
        self._groups[2] += (members * actions[:, 0]) @ actions

    def directions(self, least_share: float, is_at_minimum: bool) -> Floats:
        """(groups, parameters). The noise is at least `least_share` of that of these samples.

        The mean gradient counts only if the function should be at the minimum of this very cost.
        """
        count = self.world.sum(self._matrices)[0, 0, 0]
        matrices = self._matrices / count
        diagonals = self.world.sum(self._diagonals) / count
        groups = self.world.sum(self._groups) / count

        def solve() -> Floats:
            gradient, draws = self._gradients(groups)
            steps = self._steps(matrices, diagonals, np.vstack([gradient, draws]))
            noise = float(np.sum(steps[1:] * draws))
            excess = float(steps[0] @ gradient) / noise - 1 if is_at_minimum and noise > 0 else 0.0
            return np.asarray(np.sqrt(max(least_share, excess)) * steps[1:])

        return self.world.on_root(solve)

    def _gradients(self, groups: Floats) -> tuple[Floats, Floats]:
        """Half the cost's mean gradient, and draws whose squares add up to its covariance."""
        values, with_energy, action_with_energy = groups
        energy = with_energy[:, 0].sum()
        of_energy = with_energy - energy * values
        of_variance = action_with_energy - action_with_energy[:, 0].sum() * values
        parts = (1 - self._share) * of_energy + self._share * (of_variance - 2 * energy * of_energy)
        parts -= np.outer(parts[:, 0], values.sum(axis=0))  # for derivatives orthogonal to Psi
        gradient = parts.sum(axis=0)
        filled = max(int(np.count_nonzero(values[:, 0])), 2)
        draws = (parts - np.outer(values[:, 0], gradient)) * np.sqrt(filled / (filled - 1))
        return gradient[1:], draws[:, 1:]

    def _steps(self, matrices: Floats, diagonals: Floats, gradients: Floats) -> Floats:
        """A^-1 times each row of `gradients`."""
        dense, others = np.hsplit(gradients, [self._dense - 1])
        norms, actions = diagonals[:, self._dense :]
        diagonal = np.maximum(actions, _LEAST_EXCITATION * norms) + _SHIFT
        return np.hstack([dense @ self._inverse(*matrices), others / diagonal])

    def _inverse(self, overlap: Floats, hamiltonian: Floats, square: Floats) -> Floats:
        energy = hamiltonian[0, 0]
        symmetric = (hamiltonian + hamiltonian.T) / 2
        square = square - 2 * energy * symmetric + energy**2 * overlap
        cost = (1 - self._share) * symmetric + self._share * square
        cost -= cost[0, 0] * overlap
        centring = np.eye(len(overlap))
        centring[0, 1:] = -overlap[0, 1:]
        frame = orthonormal_frame(centring.T @ overlap @ centring)[1:, 1:]
        hessian = frame.T @ ((centring.T @ cost @ centring)[1:, 1:] @ frame + _SHIFT * frame)
        values, vectors = np.linalg.eigh(hessian)
        modes = frame @ vectors
        return np.asarray(modes / np.maximum(values, _LEAST_EXCITATION) @ modes.T)


def with_noise(
    world: World,
    sampler: Sampler,
    parameters: Parameters,
    variance_share: float,
    configurations: int,
    of_forces: bool,
) -> Trial:
    """The sampler's function with its noise, for an optimiser of so many `configurations`.

    Collective.
    """
    trial = sampler.trial
    walkers = int(world.counts(len(sampler.walkers)).sum())
    wanted = max(_SAMPLE_SHARE * configurations, min(configurations, _FEWEST_CONFIGURATIONS))
    count = int(np.ceil(wanted / walkers))
    noise = GradientNoise(world, parameters, variance_share)
    tile = sampler.tile_with_derivatives
    response = ForceResponse(world, trial, parameters, tile) if of_forces else None
    differentiator = Differentiator(trial, parameters, tile)
    for step in sampler.samples(count):
        for part in in_parts(sampler.walkers, parameters.count, for_matrices=True):
            sample = differentiator(sampler.walkers[part], step)
            noise.add(sample)
            if response:
                response.add(sample, sampler.walkers[part], step)
    least_share = count * walkers / max(configurations, walkers)
    directions = noise.directions(least_share, is_at_minimum=not trial.lower)
    return replace(
        trial,
        jastrow_noise=directions[:, : parameters.jastrow] if parameters.jastrow else None,
        force_noise=response.changes(directions) if response else None,
    )
