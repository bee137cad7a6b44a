"""How the DMC energy changes with the Jastrow factor, through the localised pseudopotential.

The terms V_k that a scheme makes local hold the ratio Psi(y_k) / Psi: all of them in the locality
approximation, and the positive ones with T-moves. By Hellmann and Feynman's theorem,

    dE/dp = < sum_k V_k [O_p(y_k) - O_p] > over Phi^2.

Over Psi^2 that mean is zero, since exchanging the two points changes its sign. So to first order in
Phi - Psi it is twice the mean over the walkers of DMC.
"""

import numpy as np

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.hamiltonian.angular_quadrature import AngularQuadrature
from pyqmc_mpi.hamiltonian.localization import has_t_moves
from pyqmc_mpi.optimization.derivatives import DerivativeEvaluator, Differentiator, in_parts
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.parallel.exact import LIMBS, join_limbs, split_exactly
from pyqmc_mpi.sampling.walkers import WEIGHT
from pyqmc_mpi.simd import Lanes, kernel, method, splat, sum_lanes, where
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.system import Floats

SNAPSHOT_STEPS = 200  # a snapshot costs about three


class LocalityEvaluator(DerivativeEvaluator):
    @method
    def fill(self) -> None:
        """Only the quadratures' part of each feature's energy."""
        for k in range(len(self.row)):
            self.row[k] = 0.0
        self.add_quadratures()


class SignFlipEvaluator(LocalityEvaluator):
    @method
    def localised_energy(self, quadrature: AngularQuadrature, walker: int, e: int) -> float:
        """Only the positive V_k."""
        quadrature.integrate(walker, e)
        energy = splat(0.0)
        for chunk in range(len(quadrature.factors)):
            is_positive = _terms(quadrature, chunk) > 0.0
            quadrature.factors[chunk] = where(is_positive, quadrature.factors[chunk], 0.0)
            energy += _terms(quadrature, chunk)
        return sum_lanes(energy)


@kernel
def _terms(quadrature: AngularQuadrature, chunk: int) -> Lanes:
    return quadrature.factors[chunk] * quadrature.determinant_ratios[chunk]


class LocalizationMeter:
    """Adds a row to `Record.jastrow_changes` at each snapshot.

    It holds the change of the energy along each direction of the function's `jastrow_noise`.
    """

    def __init__(self, context: Context, record: Record, scheme: str, stride: int) -> None:
        self.stride = stride
        self._world = context.world
        self._record = record
        self._trial = context.trial
        tile = context.tile(new_stream(context.seed, "localization"), with_derivatives=True)
        kind = SignFlipEvaluator if has_t_moves(scheme) else LocalityEvaluator
        parameters = choose_parameters(context.trial, ["jastrow"])
        self._differentiator = Differentiator(context.trial, parameters, tile, kind)

    def measure(self, walkers: Floats, step: int) -> None:
        earlier = self._record.jastrow_changes
        slopes = self._differentiator.from_features(self._mean_row(walkers, step)[None]).of_energy
        assert self._trial.jastrow_noise is not None
        changes = 2 * slopes @ self._trial.jastrow_noise.T
        self._record.jastrow_changes = changes if earlier is None else np.vstack([earlier, changes])

    def _mean_row(self, walkers: Floats, step: int) -> Floats:
        """The weighted mean over all ranks of the evaluator's row, by exact sums."""
        evaluator = self._differentiator.evaluator
        limbs = np.zeros((1 + len(evaluator.row), LIMBS), dtype=np.int64)
        for part in in_parts(walkers, len(evaluator.row), for_matrices=False):
            weights = walkers[part, WEIGHT, None]
            rows = np.column_stack([np.ones(len(weights)), evaluator.table(walkers[part], step)])
            limbs += split_exactly(weights * rows).sum(axis=0)
        sums = join_limbs(self._world.sum(limbs))
        return np.asarray(sums[1:] / sums[0])
