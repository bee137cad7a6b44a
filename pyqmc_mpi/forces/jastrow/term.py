"""What the forces need of every term U of the Jastrow factor.

A change of U changes the kinetic energy by -L U, with L = sum_e (lap_e / 2 + v_e . grad_e) and the
drift v held fixed. It changes the non-local energy by sum_k V_k [U_e(y_k) - U_e(r_e)].
"""

from pyqmc_mpi.simd import Bundle, Lanes, Vector, VectorList, method
from pyqmc_mpi.wavefunction.gradients import Gradients


class TermGradients(Bundle):
    out: Gradients
    drift: VectorList

    @method
    def add_at_points(self, walker: int, e: int, points: Vector, weights: Lanes) -> Vector:
        """The gradient of `weights` times U_e with respect to `points`, for one walker.

        Those with respect to all other particles are added to `out.by_point`, or kept for `add`.
        """
        raise NotImplementedError

    @method
    def add(self) -> None:
        """Add the gradients of -L U and of U to `out`. Follows all calls of `add_at_points`."""
        raise NotImplementedError
