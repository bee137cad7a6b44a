"""Metropolis's proposal: uniform in a cube of side `size`."""

from pyqmc_mpi.sampling.proposals.proposal import Proposal
from pyqmc_mpi.simd import Lanes, Vector, dot, method, splat, vector
from pyqmc_mpi.simd.random import Stream


class Cube(Proposal):
    @method
    def draw(
        self, start: Vector, drift: Vector, stream: Stream, first_draw: int
    ) -> tuple[Vector, Lanes, Lanes]:
        x, y, z, _ = stream.uniforms(first_draw)
        step = self.size[0] * vector(x - 0.5, y - 0.5, z - 0.5)
        return start + step, splat(1.0), dot(step, step)

    @method
    def density(self, start: Vector, drift: Vector, end: Vector) -> Lanes:
        return splat(1.0)
