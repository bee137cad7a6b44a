"""What a proposal for one electron offers, and the parts that several share."""

from pyqmc_mpi.simd import (
    Bundle,
    FloatList,
    Lanes,
    Vector,
    VectorList,
    dot,
    kernel,
    method,
    splat,
    sqrt,
    where,
)
from pyqmc_mpi.simd.random import Stream

DRAWS = 2  # the draws of four uniform numbers that a proposal may use


class Proposal(Bundle):
    size: FloatList  # one number, in an array so that warm-up can tune it

    @method
    def draw(
        self, start: Vector, drift: Vector, stream: Stream, first_draw: int
    ) -> tuple[Vector, Lanes, Lanes]:
        """A point y, its density T(start -> y), and the square of the move's diffusive part."""
        raise NotImplementedError

    @method
    def density(self, start: Vector, drift: Vector, end: Vector) -> Lanes:
        """T(start -> end), up to the same constant factor as in `draw`."""
        raise NotImplementedError

    @method
    def limit_at(self, start: Vector, drift: Vector) -> Lanes:
        """a in `averaged_drift_factor`."""
        return splat(1.0)


@kernel
def averaged_drift_factor(speed_squared: Lanes, a: Lanes, timestep: float) -> Lanes:
    """The share of the drift left when it is averaged over a step that starts near a node."""
    return 2.0 / (1.0 + sqrt(1.0 + 2.0 * timestep * a * speed_squared))


@kernel
def nearest_nucleus(nuclei: VectorList, charges: FloatList, point: Vector) -> tuple[Vector, Lanes]:
    """Its position and charge."""
    nucleus = nuclei[0]
    charge = splat(charges[0])
    least = dot(point - nucleus, point - nucleus)
    for n in range(1, len(nuclei)):
        square = dot(point - nuclei[n], point - nuclei[n])
        nearer = square < least
        nucleus = where(nearer, nuclei[n], nucleus)
        charge = where(nearer, charges[n], charge)
        least = where(nearer, square, least)
    return nucleus, charge
