"""Local moves, mixed with moves that transfer an electron between distant fragments.

Local moves cannot cross the empty space of a stretched bond, so the shares of ionic and covalent
configurations would stay as they started. Here a share q of the moves ignores where the electron
is, and draws its new position near one of the M nuclei:

    T(x -> y) = (1 - q) T_local(x -> y) + (q / M) sum_I (zeta^3 / 8 pi) exp(-zeta |y - R_I|)
"""

from pyqmc_mpi.sampling.proposals.proposal import Proposal
from pyqmc_mpi.sampling.proposals.spherical import Spherical, spherical
from pyqmc_mpi.simd import (
    Lanes,
    Vector,
    dot,
    exp,
    kernel,
    log,
    method,
    norm,
    splat,
    uniform_direction,
    where,
)
from pyqmc_mpi.simd.random import Stream
from pyqmc_mpi.system import System

_WIDEST_GAP = 5.5  # bohr between neighbouring nuclei, which local moves still cross often
_SHARE = 0.2  # q
_ZETA = 1.25  # 1/bohr: the mean radius, 3 / zeta, is that of a valence shell


class Transfer(Proposal):
    """Its densities are 2 pi T, as are those of `local`."""

    local: Spherical

    @method
    def draw(
        self, start: Vector, drift: Vector, stream: Stream, first_draw: int
    ) -> tuple[Vector, Lanes, Lanes]:
        nearby, _, _ = self.local.draw(start, drift, stream, first_draw)
        choice, pick, height, turn = stream.uniforms(first_draw + 1)
        # A lane that takes the transfer has no use for its local move, so it reuses those numbers.
        u1, u2, u3, _ = stream.uniforms(first_draw)
        radius = log(u1 * u2 * u3) * (-1.0 / _ZETA)
        distant = _nucleus(self, pick) + radius * uniform_direction(height, turn)
        point = where(choice < _SHARE, distant, nearby)
        return point, self.density(start, drift, point), dot(point - start, point - start)

    @method
    def density(self, start: Vector, drift: Vector, end: Vector) -> Lanes:
        nuclei = self.local.nuclei
        total = splat(0.0)
        for n in range(len(nuclei)):
            total += exp(-_ZETA * norm(end - nuclei[n]))
        distant = 0.25 * _ZETA**3 / len(nuclei) * total
        return (1.0 - _SHARE) * self.local.density(start, drift, end) + _SHARE * distant


@kernel
def _nucleus(proposal: Transfer, uniform: Lanes) -> Vector:
    """The position of a nucleus, each with the same probability."""
    nuclei = proposal.local.nuclei
    chosen = nuclei[0]
    for n in range(1, len(nuclei)):
        chosen = where(uniform * len(nuclei) >= n, nuclei[n], chosen)
    return chosen


def has_distant_fragments(system: System) -> bool:
    """Whether some nuclei cannot be reached from the others in steps of at most _WIDEST_GAP."""
    return system.boundary.has_gap(system.nuclear_positions, _WIDEST_GAP)


def spherical_with_transfers(system: System) -> Proposal:
    """The spherical move, with transfers only where the system needs them."""
    local = spherical(system.nuclei)
    return Transfer(size=local.size, local=local) if has_distant_fragments(system) else local
