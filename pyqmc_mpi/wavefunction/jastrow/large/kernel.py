"""All such terms as one term of a tile, which takes its walkers in turn."""

from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    IntList,
    JetList,
    LaneList,
    Lanes,
    Mask,
    SingleJet,
    Singles,
    SingleVector,
    Vector,
    by_lane,
    in_lane,
    kernel,
    method,
    numbers_of,
    single,
    splat,
    sum_lanes,
)
from pyqmc_mpi.simd.singles import point_of
from pyqmc_mpi.wavefunction.jastrow.term import TermKernel
from pyqmc_mpi.wavefunction.single_precision.distances import Distances


class WalkerTerm(Bundle):
    """U_e of one walker, at the point that the distances were filled for. Its lanes are summed."""

    largest_coefficient: float  # by which the rounding of its functions is magnified

    @method
    def begin(self, walker: int, e: int) -> None:
        """Comes first, at the electron's own position."""

    @method
    def value(self, walker: int, e: int) -> Singles:
        """It needs only `fill_scaled`."""
        raise NotImplementedError

    @method
    def with_gradient(self, walker: int, e: int) -> SingleJet:
        """With any Laplacian."""
        raise NotImplementedError

    @method
    def derivatives(self, walker: int, e: int) -> SingleJet:
        """With the Laplacian, and a share of U in the place of the value."""
        raise NotImplementedError

    @method
    def accept(self, walker: int, e: int) -> None:
        """The electron has moved to the walker's last point `with_gradient`."""

    @method
    def refresh(self, walker: int) -> None:
        """Make all that it holds a function of the positions alone. It may fill the distances."""


class WalkerJastrow(TermKernel):
    distances: list[Distances]
    terms: list[WalkerTerm]
    is_stale: IntList  # per walker: whether an electron has moved since its `refresh`
    sums: JetList  # one, which is filled lane by lane
    values: LaneList  # the same

    @method
    def place(self, e: int) -> None:
        _place(self, e, splat(0.0) == 0.0)

    @method
    def accept(self, e: int, accepted: Mask) -> None:
        _place(self, e, accepted)
        for walker in range(WIDTH):
            if in_lane(accepted, walker):
                for k in range(len(self.terms)):
                    self.terms[k].accept(walker, e)

    @method
    def end_sweep(self) -> None:
        for walker in range(WIDTH):
            if self.is_stale[walker]:
                for k in range(len(self.terms)):
                    self.terms[k].refresh(walker)
                self.is_stale[walker] = 0

    @method
    def partial(self, e: int, row: int, point: Vector) -> tuple[Lanes, Vector]:
        coordinates = self.distances[0].coordinates(point)
        for walker in range(WIDTH):
            _fill(self, walker, e, point_of(coordinates, walker))
            if row == e:
                _begin(self, walker, e)
            total = self.terms[0].with_gradient(walker, e)
            for k in range(1, len(self.terms)):
                total += self.terms[k].with_gradient(walker, e)
            _store_sum(self, walker, total)
        return self.sums[0].value, self.sums[0].gradient

    @method
    def add_derivatives(self, out: JetList) -> None:
        for e in range(len(out)):
            coordinates = self.distances[0].coordinates(self.positions[e])
            for walker in range(WIDTH):
                _fill(self, walker, e, point_of(coordinates, walker))
                _begin(self, walker, e)
                total = self.terms[0].derivatives(walker, e)
                for k in range(1, len(self.terms)):
                    total += self.terms[k].derivatives(walker, e)
                _store_sum(self, walker, total)
                by_lane(self.sums)[4, walker] = sum_lanes(total.laplacian)
            out[e] += self.sums[0]

    @method
    def values_at(self, walker: int, e: int, points: Vector, count: int) -> Lanes:
        _fill_scaled(
            self, walker, e, point_of(self.distances[0].coordinates(self.positions[e]), walker)
        )
        _begin(self, walker, e)
        own = _value(self, walker, e)
        coordinates = self.distances[0].coordinates(points)
        self.values[0] = 0.0
        for lane in range(count):
            _fill_scaled(self, walker, e, point_of(coordinates, lane))
            numbers_of(self.values)[lane] = sum_lanes(_value(self, walker, e) - own)
        return self.values[0]


@kernel
def _place(jastrow: WalkerJastrow, e: int, walkers: Mask) -> None:
    coordinates = jastrow.distances[0].coordinates(jastrow.positions[e])
    for k in range(len(jastrow.distances)):
        jastrow.distances[k].place(e, coordinates, walkers)
    for walker in range(WIDTH):
        jastrow.is_stale[walker] |= in_lane(walkers, walker)


@kernel
def _fill(jastrow: WalkerJastrow, walker: int, e: int, point: SingleVector) -> None:
    for k in range(len(jastrow.distances)):
        jastrow.distances[k].fill(walker, e, point)


@kernel
def _fill_scaled(jastrow: WalkerJastrow, walker: int, e: int, point: SingleVector) -> None:
    for k in range(len(jastrow.distances)):
        jastrow.distances[k].fill_scaled(walker, e, point)


@kernel
def _begin(jastrow: WalkerJastrow, walker: int, e: int) -> None:
    for k in range(len(jastrow.terms)):
        jastrow.terms[k].begin(walker, e)


@kernel
def _value(jastrow: WalkerJastrow, walker: int, e: int) -> Singles:
    total = single(0.0)
    for k in range(len(jastrow.terms)):
        total += jastrow.terms[k].value(walker, e)
    return total


@kernel
def _store_sum(jastrow: WalkerJastrow, walker: int, total: SingleJet) -> None:
    """The value and the gradient."""
    out = by_lane(jastrow.sums)
    out[0, walker] = sum_lanes(total.value)
    out[1, walker] = sum_lanes(total.gradient.x)
    out[2, walker] = sum_lanes(total.gradient.y)
    out[3, walker] = sum_lanes(total.gradient.z)
