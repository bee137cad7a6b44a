"""How the VMC forces change with the parameters: dF/dp = -2 Cov(O_p, E_L').

The prime is the warped derivative with respect to a nuclear coordinate. As in the linear method,
terms that vanish with E_L - E are left out.
"""

import numpy as np

from pyqmc_mpi.forces.derivatives import NuclearDerivatives, node_distance, nuclear_derivatives
from pyqmc_mpi.optimization.derivatives import Derivatives
from pyqmc_mpi.optimization.parameters import Parameters
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.sampling.evaluator import Evaluator
from pyqmc_mpi.sampling.walkers import Tile
from pyqmc_mpi.simd import Lanes, method, zeros
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.trial import Trial


class _EnergySlopes(Evaluator):
    derivatives: NuclearDerivatives
    node_distance: float

    @method
    def fill(self) -> None:
        """E_L' for x, y and z of each atom, as the force estimator has it."""
        self.derivatives.for_estimator(self.node_distance)
        out = self.derivatives.out
        for atom in range(len(out.of_atoms)):
            slope = out.energy[out.of_atoms[atom]]
            self.row[3 * atom] = slope.x
            self.row[3 * atom + 1] = slope.y
            self.row[3 * atom + 2] = slope.z


class ForceResponse:
    def __init__(self, world: World, trial: Trial, parameters: Parameters, tile: Tile) -> None:
        self._world = world
        row = zeros(Lanes, 3 * len(trial.system.atoms))
        self._slopes = _EnergySlopes(
            tile=tile,
            row=row,
            derivatives=nuclear_derivatives(trial, tile.hamiltonian),
            node_distance=node_distance(trial.system),
        )
        self._sums = np.zeros((1 + parameters.count, 1 + len(row)))

    def add(self, sample: Derivatives, walkers: Floats, step: int) -> None:
        """`sample` is that of these `walkers` at this `step`."""
        ones = np.ones((len(walkers), 1))
        slopes = np.hstack([ones, self._slopes.table(walkers, step)])
        self._sums += np.hstack([ones, sample.logarithmic]).T @ slopes

    def changes(self, steps: Floats) -> Floats:
        """(steps, 3 atoms): those of the forces, for `steps` of the parameters. Collective."""
        sums = self._world.sum(self._sums)
        means = sums / sums[0, 0]
        covariance = means[1:, 1:] - np.outer(means[1:, 0], means[0, 1:])
        return self._world.on_root(lambda: np.asarray(-2 * steps @ covariance))
