"""Molecular orbitals on lanes: basis functions times coefficients, plus the nuclear cusps."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    FloatCube,
    FloatList,
    Jet,
    JetList,
    JetTable,
    LaneList,
    Lanes,
    LaneTable,
    Vector,
    VectorList,
    aligned,
    any_lane,
    dot,
    in_every_lane,
    in_lanes_like,
    jet,
    kernel,
    lane_of,
    method,
    norm,
    where,
    zero_of,
    zeros,
)
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.basis import Basis
from pyqmc_mpi.wavefunction.basis_layout import (
    build_basis,
    function_norms,
    unpaired,
)
from pyqmc_mpi.wavefunction.products import CHUNKS, Products, build_products
from pyqmc_mpi.wavefunction.shell import Shell
from pyqmc_mpi.wavefunction.sparsity import eliminate, without_tails

CUSP_TERMS = 7
_FEWEST_WITH_TAILS = 24  # orbitals; fewer have too little to gain from losing them


@dataclass(frozen=True, eq=False)
class OrbitalSet:
    """Orbitals as data.

    coefficients  (functions, orbitals)
    cusp_radii    (atoms,), 0 where there is no correction
    cusps         (atoms, CUSP_TERMS, orbitals): within its radius, the polynomial in r that
                  replaces the part of each orbital made of that atom's s functions
    """

    shells: tuple[Shell, ...]
    slater_type: bool
    centres: Floats
    coefficients: Floats
    cusp_radii: Floats
    cusps: Floats


class OrbitalKernel(Bundle):
    """What a determinant asks of any orbitals."""

    is_complex: bool = False  # if so, each counts twice: its real part, then its imaginary part
    scratch: JetList  # per orbital

    @method
    def evaluate(self, point: Vector, out: JetList) -> None:
        """Every orbital's value, gradient and Laplacian at `point`."""
        raise NotImplementedError

    @method
    def combine(self, weights: LaneList, walker: int) -> None:
        """Take one walker's `weights` of the orbitals, for `combination`."""
        raise NotImplementedError

    @method
    def combination(self, point: Vector) -> Lanes:
        """sum_j weights[j] phi_j(point)."""
        raise NotImplementedError

    @method
    def _tabulate(self, points: VectorList, out: JetTable) -> None:
        for tile in range(len(points)):
            self.evaluate(points[tile], out[tile])

    def at(self, points: Floats) -> Floats:
        """(points, orbitals, 5): value, gradient and Laplacian at `points` (points, 3)."""
        tiles = -(-len(points) // WIDTH)
        padded = np.resize(points, (tiles, WIDTH, 3))
        out = zeros(Jet, tiles, len(self.scratch))
        self._tabulate(aligned(Vector, padded.transpose(0, 2, 1)), out)
        return out.transpose(0, 3, 1, 2).reshape(tiles * WIDTH, -1, 5)[: len(points)]


class Orbitals(OrbitalKernel):
    """Basis functions times coefficients."""

    basis: Basis
    products: Products
    cusp_centres: VectorList
    cusp_squares: FloatList
    cusp_polynomials: Annotated[FloatCube, CUSP_TERMS]  # (centre, orbital, power)
    # For `combination`:
    weights: FloatList  # per orbital
    function_weights: FloatList
    function_weights_in_chunks: Annotated[LaneTable, CHUNKS]  # the same, a function in each lane

    @method
    def evaluate(self, point: Vector, out: JetList) -> None:
        self.basis.evaluate(point)
        self.products.multiply(self.basis.functions, out)
        _add_cusps(self, point, out)

    @method
    def combine(self, weights: LaneList, walker: int) -> None:
        """The weights are folded into the coefficients."""
        for j in range(len(weights)):
            self.weights[j] = lane_of(weights[j], walker)
        self.products.fold(self.weights, self.function_weights_in_chunks)

    @method
    def combination(self, point: Vector) -> Lanes:
        """It costs only the values of the basis functions."""
        total = self.basis.combination(point, self.function_weights)
        if len(self.cusp_centres) > 0:
            for j in range(len(self.scratch)):
                self.scratch[j] = zero_of(self.scratch)
            _add_cusps(self, point, self.scratch)
            for j in range(len(self.scratch)):
                total += self.weights[j] * self.scratch[j].value
        return total


@kernel
def _add_cusps(orbitals: Orbitals, point: Vector, out: JetList) -> None:
    for centre in range(len(orbitals.cusp_centres)):
        d = point - orbitals.cusp_centres[centre]
        inside = dot(d, d) + 1e-60 < orbitals.cusp_squares[centre]  # as the basis tests it
        if not any_lane(inside):
            continue
        r = norm(d)
        inverse = 1.0 / r
        for j in range(len(out)):
            value, first, half_second = horner(orbitals.cusp_polynomials[centre, j], CUSP_TERMS, r)
            slope = first * inverse
            out[j] += where(inside, jet(value, slope * d, 2.0 * (half_second + slope)), 0.0)


@kernel
def horner(coefficients: FloatList | LaneList, terms: int, x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """P, P' and P''/2 for P = sum_k coefficients[k] x^k. `terms` is a constant, at least 3."""
    half_second = in_lanes_like(coefficients[terms - 1], x)
    value = half_second * x + coefficients[terms - 2]
    first = half_second * x + value
    value = value * x + coefficients[terms - 3]
    for k in range(terms - 3):
        half_second = half_second * x + first
        first = first * x + value
        value = value * x + coefficients[terms - 4 - k]
    return value, first, half_second


class CompressedOrbitals(NamedTuple):
    """The `basis` in use, the `coefficients` in its terms, and the corrected atoms' `cusps`."""

    basis: Basis
    coefficients: Floats
    cusps: Floats


def compress(orbitals: OrbitalSet, for_one_determinant: bool) -> CompressedOrbitals:
    """`orbitals` as they are or, `for_one_determinant`, cheaper ones of the same determinant.

    Many orbitals are localised for that, and lose their faintest tails.
    """
    basis, coefficients = build_basis(
        orbitals.shells,
        orbitals.slater_type,
        orbitals.centres,
        orbitals.cusp_radii,
        orbitals.coefficients,
    )
    cusps = orbitals.cusps[orbitals.cusp_radii > 0]
    if not for_one_determinant:
        return CompressedOrbitals(basis, coefficients, cusps)
    coefficients, mixing = eliminate(coefficients)
    if coefficients.shape[1] >= _FEWEST_WITH_TAILS and not orbitals.slater_type:
        norms = np.linalg.norm(mixing, axis=0)
        coefficients = without_tails(coefficients, function_norms(basis), norms)
    return CompressedOrbitals(basis, coefficients, cusps @ mixing)


def build_orbitals(orbitals: OrbitalSet, for_one_determinant: bool = False) -> Orbitals:
    """The kernel for what `compress` makes of `orbitals`."""
    basis, coefficients, cusps = compress(orbitals, for_one_determinant)
    corrected = orbitals.cusp_radii > 0
    count = coefficients.shape[1]
    products = build_products(coefficients, unpaired(basis, coefficients))
    function_weights = zeros(Lanes, len(products.in_chunks), CHUNKS)
    return Orbitals(
        basis=basis,
        products=products,
        cusp_centres=in_every_lane(Vector, orbitals.centres[corrected]),
        cusp_squares=orbitals.cusp_radii[corrected] ** 2,
        cusp_polynomials=np.ascontiguousarray(cusps.transpose(0, 2, 1)),
        scratch=zeros(Jet, count),
        weights=np.zeros(count),
        function_weights=function_weights.reshape(-1),
        function_weights_in_chunks=function_weights,
    )
