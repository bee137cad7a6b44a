"""Stochastic reconfiguration: steps along S^-1 g, with no matrix ever formed."""

import numpy as np

from pyqmc_mpi.optimization.derivatives import Derivatives
from pyqmc_mpi.optimization.parameters import Parameters
from pyqmc_mpi.optimization.tangent import Candidates, Optimizer, renormalise
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats

_TIMES = (1.0, 0.4, 0.15, 0.05, 0.015)  # of imaginary-time evolution, in 1/hartree
_RELATIVE_SHIFT = 1e-3
_SHIFT = 1e-5
_STIFFNESS_TIME = 0.15
_MOST_PRODUCTS = 200
_TOLERANCE = 1e-3


class StochasticReconfiguration(Optimizer):
    """Solves (S + shifts) x = -<dO E_L> by conjugate gradients, one Allreduce for each product.

    The shifts hold a little of the diagonal of H - E. Without it, the stiffest parameter would set
    the time step for all.
    """

    def __init__(
        self, world: World, parameters: Parameters, projectors: Floats | None = None
    ) -> None:
        super().__init__(world, parameters, projectors)
        self._values: list[Floats] = []
        self._energies: list[Floats] = []
        self._stiffness = np.zeros(parameters.count)

    def add(self, sample: Derivatives) -> None:
        values, actions = self.basis(sample)
        self._values.append(values)
        self._energies.append(actions[:, 0].copy())
        self._stiffness += np.einsum("wp,wp->p", values, actions)[1:]

    def candidates(self) -> Candidates:
        values = np.vstack(self._values)
        energies = np.concatenate(self._energies)
        self._values.clear()
        sums = self.world.sum(values.sum(axis=0))
        values -= sums / sums[0]
        values /= np.sqrt(sums[0])
        centred = values[:, 1:]
        force = -self.world.sum(energies @ centred) / np.sqrt(sums[0])
        force -= self.projectors[:, 0] @ self.projectors[:, 1:]
        stiffness = np.maximum(self.world.sum(self._stiffness) / sums[0], 0.0)
        direction = self._conjugate_gradients(centred, force, stiffness)
        means = self.mean_derivatives(sums / sums[0])
        linear = self.parameters.linear
        steps = [renormalise(time * direction, 0.0, means, linear) for time in _TIMES]
        # The gradient is -2 force, and a step to a parabola's minimum gains half its slope.
        found = Candidates(steps, _TIMES[0] * float(force @ direction))
        return self.world.on_root(lambda: found)  # one version, whatever each rank's rounding

    def _conjugate_gradients(self, centred: Floats, force: Floats, stiffness: Floats) -> Floats:
        diagonal = self.world.sum(np.einsum("wp,wp->p", centred, centred))
        shifts = _RELATIVE_SHIFT * diagonal + _STIFFNESS_TIME * stiffness + _SHIFT
        solution = np.zeros(len(force))
        residual = force.copy()
        search = residual / (diagonal + shifts)
        first = size = float(residual @ search)
        for _ in range(_MOST_PRODUCTS):
            # This flag is summed with the product, so that all ranks leave the loop together.
            unfinished = size > _TOLERANCE**2 * first
            total = self.world.sum(np.append((centred @ search) @ centred, unfinished))
            if total[-1] < self.world.size:
                break
            product = total[:-1] + shifts * search
            length = size / float(search @ product)
            solution += length * search
            residual -= length * product
            scaled = residual / (diagonal + shifts)
            last = size
            size = float(residual @ scaled)
            search = scaled + size / last * search
        return solution
