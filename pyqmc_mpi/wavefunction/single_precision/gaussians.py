"""Gaussian orbitals, with a shell in each lane.

The shells of one register have the same l and lie close together. A shell ends at its reach, beyond
which it is negligible in every orbital, so a point needs only the coefficients of its neighbours.
"""

import math
from typing import Annotated

from pyqmc_mpi.simd import (
    SINGLE_WIDTH,
    WIDTH,
    IntList,
    IntTable,
    LaneList,
    Lanes,
    ListOf,
    Mask,
    Single,
    SingleJet,
    Singles,
    SingleVector,
    TableOf,
    Vector,
    any_lane,
    dot,
    in_lane,
    jet,
    kernel,
    method,
    minimum,
    numbers_of,
    single,
    single_exp2,
    sum_lanes,
    where,
)
from pyqmc_mpi.simd.compress import append_lanes
from pyqmc_mpi.simd.singles import point_of, singles_from
from pyqmc_mpi.wavefunction.harmonics import Harmonics, fill_harmonics, place_in_level
from pyqmc_mpi.wavefunction.single_precision.rows import (
    BLOCK,
    PARTS,
    Entries,
    RowSums,
    WalkerOrbitals,
    store_jet,
    sum_block,
)

_SCREEN = -30.0  # 2^-30 = 1e-9: a primitive below that is exactly zero
_TWO_LN2 = 2 * math.log(2)
# The columns of `groups`. Row k + 1 holds the ends of row k's ranges.
MOMENTUM, FIRST_TERM, FIRST_FUNCTION = range(3)
DECAY, COEFFICIENT = range(2)  # the columns of `terms`: -a / ln 2, and c


class SingleHarmonics(Harmonics):
    value: ListOf[Singles]
    gradient: ListOf[SingleVector]


class WalkerGaussians(WalkerOrbitals):
    """Function m of the shell in a lane has the row FIRST_FUNCTION + SINGLE_WIDTH m + lane."""

    order: IntList  # the place of each orbital among those that `compress` gives
    origin: ListOf[Vector]  # amid the atoms, where single precision is finest
    groups: Annotated[IntTable, 3]  # one for each register of shells
    centres: ListOf[SingleVector]
    reach_squares: ListOf[Singles]
    block_squares: TableOf[Singles]  # (block of orbitals, group): the reach in those alone
    terms: Annotated[TableOf[Singles], 2]  # those of each shell, from diffuse to tight
    sums: RowSums
    harmonics: SingleHarmonics
    near_groups: IntList  # those that reach one point
    near_squares: ListOf[Singles]  # its r^2 in each of them
    # For `combination`:
    weights: ListOf[Singles]  # along the orbitals
    folded: ListOf[Singles]  # per m: sum_j C_kj weights[j]
    points: ListOf[SingleVector]  # this and the next three are per point
    squares: ListOf[Singles]
    radials: ListOf[Singles]
    totals: ListOf[Singles]
    results: LaneList

    @method
    def evaluate(self, point: Vector, walkers: Mask, out: TableOf[Single]) -> None:
        for walker in range(WIDTH):
            if in_lane(walkers, walker):
                count = self.fill_functions(point_of(point - self.origin[0], walker))
                self.sum_functions(count, out, PARTS * walker)

    @method
    def fill_functions(self, point: SingleVector) -> int:
        """Those of the groups that reach `point`. Lists these groups, and gives their number."""
        count = 0
        for group in range(len(self.centres)):
            d = point - self.centres[group]
            self.near_squares[count] = square = dot(d, d)
            self.near_groups[count] = group
            count += any_lane(square < self.reach_squares[group])
        for k in range(count):
            group = self.near_groups[k]
            d = point - self.centres[group]
            _store_functions(self, group, d, _radial_jet(self, group, d, self.near_squares[k]))
        return count

    @method
    def sum_functions(self, groups: int, out: TableOf[Single], first: int) -> None:
        """Each block of orbitals takes only the functions that reach the point in it."""
        for block in range(len(self.block_squares)):
            count = 0
            for k in range(groups):
                group = self.near_groups[k]
                is_near = self.near_squares[k] < self.block_squares[block, group]
                for row in _rows_of(self, group):
                    count = append_lanes(self.sums.rows, count, row, is_near)
            sum_block(self.sums, Entries(count, 0, 0), BLOCK * block, out, first)

    @method
    def combine(self, weights: ListOf[Single]) -> None:
        for k in range(len(self.weights)):
            self.weights[k] = singles_from(weights, k * SINGLE_WIDTH)

    @method
    def combination(self, points: Vector, count: int) -> Lanes:
        """The weights are folded into the coefficients of the shells that reach any point."""
        for k in range(count):
            self.points[k] = point_of(points - self.origin[0], k)
            self.totals[k] = 0.0
        for group in range(len(self.centres)):
            nearest = _fill_squares(self, group, count)
            is_near = nearest < self.reach_squares[group]
            if any_lane(is_near):
                _fold(self, group, is_near)
                _fill_radials(self, group, nearest, count)
                _add_to_totals(self, group, count)
        self.results[0] = 0.0
        for k in range(count):
            numbers_of(self.results)[k] = sum_lanes(self.totals[k])
        return self.results[0]


@kernel
def _terms_of(orbitals: WalkerGaussians, group: int) -> range:
    return range(orbitals.groups[group, FIRST_TERM], orbitals.groups[group + 1, FIRST_TERM])


@kernel
def _primitive(term: ListOf[Singles], square: Singles) -> Singles:
    x = term[DECAY] * square
    return term[COEFFICIENT] * where(x > _SCREEN, single_exp2(x), 0.0)


@kernel
def _radial_jet(
    orbitals: WalkerGaussians, group: int, d: SingleVector, square: Singles
) -> SingleJet:
    """R, its gradient, and R'' + 2 (l + 1) R'/r, the Laplacian of R Y over Y."""
    value = first = second = single(0.0)
    for k in _terms_of(orbitals, group):
        term = orbitals.terms[k]
        if not any_lane(term[DECAY] * square > _SCREEN):
            break
        primitive = _primitive(term, square)
        steep = primitive * term[DECAY]
        value += primitive
        first += steep
        second += steep * term[DECAY]
    slope = _TWO_LN2 * first
    dimension = 2 * orbitals.groups[group, MOMENTUM] + 3
    return jet(value, slope * d, _TWO_LN2**2 * square * second + dimension * slope)


@kernel
def _store_functions(
    orbitals: WalkerGaussians, group: int, d: SingleVector, radial: SingleJet
) -> None:
    momentum = orbitals.groups[group, MOMENTUM]
    first = orbitals.groups[group, FIRST_FUNCTION]
    if momentum == 0:
        store_jet(orbitals.sums.weights, first, radial)
        return
    fill_harmonics(orbitals.harmonics, 0, d, momentum, True)
    for m in range(2 * momentum + 1):
        y = orbitals.harmonics.value[place_in_level(momentum, m)]
        slope = orbitals.harmonics.gradient[place_in_level(momentum, m)]
        gradient = radial.gradient * y + radial.value * slope
        function = jet(radial.value * y, gradient, radial.laplacian * y)
        store_jet(orbitals.sums.weights, first + m * SINGLE_WIDTH, function)


@kernel
def _rows_of(orbitals: WalkerGaussians, group: int) -> range:
    """Those of lane 0."""
    first = orbitals.groups[group, FIRST_FUNCTION]
    return range(first, orbitals.groups[group + 1, FIRST_FUNCTION], SINGLE_WIDTH)


@kernel
def _fill_squares(orbitals: WalkerGaussians, group: int, count: int) -> Singles:
    """Gives the least of them."""
    nearest = single(math.inf)
    for k in range(count):
        d = orbitals.points[k] - orbitals.centres[group]
        orbitals.squares[k] = square = dot(d, d)
        nearest = minimum(square, nearest)
    return nearest


@kernel
def _fold(orbitals: WalkerGaussians, group: int, is_near: Mask) -> None:
    count = 0
    for row in _rows_of(orbitals, group):
        count = append_lanes(orbitals.sums.rows, count, row, is_near)
    first = orbitals.groups[group, FIRST_FUNCTION]
    for k in range(count):
        row = orbitals.sums.rows[k]
        coefficients = orbitals.sums.table[row]
        total = single(0.0)
        for j in range(len(orbitals.weights)):
            total += orbitals.weights[j] * singles_from(coefficients, j * SINGLE_WIDTH)
        numbers_of(orbitals.folded)[row - first] = sum_lanes(total)


@kernel
def _fill_radials(orbitals: WalkerGaussians, group: int, nearest: Singles, count: int) -> None:
    for k in range(count):
        orbitals.radials[k] = 0.0
    for place in _terms_of(orbitals, group):
        term = orbitals.terms[place]
        if not any_lane(term[DECAY] * nearest > _SCREEN):
            break
        for k in range(count):
            orbitals.radials[k] += _primitive(term, orbitals.squares[k])


@kernel
def _add_to_totals(orbitals: WalkerGaussians, group: int, count: int) -> None:
    momentum = orbitals.groups[group, MOMENTUM]
    for k in range(count):
        angular = orbitals.folded[0]
        if momentum > 0:
            d = orbitals.points[k] - orbitals.centres[group]
            fill_harmonics(orbitals.harmonics, 0, d, momentum, False)
            angular = single(0.0)
            for m in range(2 * momentum + 1):
                y = orbitals.harmonics.value[place_in_level(momentum, m)]
                angular += orbitals.folded[m] * y
        is_near = orbitals.squares[k] < orbitals.reach_squares[group]
        orbitals.totals[k] += where(is_near, orbitals.radials[k] * angular, 0.0)
