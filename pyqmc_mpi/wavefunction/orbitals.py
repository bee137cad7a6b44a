"""Molecular orbitals on lanes: basis functions times coefficients, plus the nuclear cusps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    FloatCube,
    FloatList,
    FloatTable,
    IntList,
    IntTable,
    Jet,
    JetList,
    JetTable,
    LaneList,
    Lanes,
    Vector,
    VectorList,
    any_lane,
    dot,
    in_every_lane,
    jet,
    jet_registers,
    kernel,
    method,
    norm,
    splat,
    where,
    zero_of,
    zeros,
)
from pyqmc_mpi.simd.compiler import CPU_FEATURES
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.basis import Basis, unpair
from pyqmc_mpi.wavefunction.basis_layout import build_basis
from pyqmc_mpi.wavefunction.expansion import Shell
from pyqmc_mpi.wavefunction.sparsity import eliminate, group_orbitals

CUSP_TERMS = 7
_BLOCK = 4
# A block of four orbitals holds twenty sums, which only AVX-512 has the registers for.
_BLOCK_IN_USE = _BLOCK if "+avx512f" in CPU_FEATURES else 1
_FIRST, _LAST, _SIZE, _ORBITALS = range(4)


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


def _block_product(size: int) -> Callable[["Orbitals", int, JetList], None]:
    @kernel
    def product(orbitals: "Orbitals", block: int, out: JetList) -> None:
        sums = jet_registers(1, size)[0]
        first = orbitals.blocks[block, _FIRST]
        for k in range(size):
            function = orbitals.basis.functions[orbitals.entry_function[first + k]]
            sums[k] = orbitals.entry_coefficients[first + k, k] * function
        for entry in range(first + size, orbitals.blocks[block, _LAST]):
            function = orbitals.basis.functions[orbitals.entry_function[entry]]
            for k in range(size):
                sums[k] += orbitals.entry_coefficients[entry, k] * function
        for k in range(size):
            out[orbitals.blocks[block, _ORBITALS + k]] = sums[k]

    return product


_one, _two, _three, _four = (_block_product(size) for size in range(1, _BLOCK + 1))


class Orbitals(Bundle):
    """Orbitals in blocks of up to four, each with the list of functions that it is made of.

    A block's first entries are one for each orbital, in which the others have no share.
    """

    basis: Basis
    blocks: Annotated[IntTable, _ORBITALS + _BLOCK]
    entry_function: IntList
    entry_coefficients: Annotated[FloatTable, _BLOCK]
    cusp_centres: VectorList
    cusp_squares: FloatList
    cusp_polynomials: Annotated[FloatCube, CUSP_TERMS]  # (centre, orbital, power)
    weights: LaneList
    function_weights: LaneList
    scratch: JetList

    @method
    def evaluate(self, point: Vector, out: JetList) -> None:
        """Every orbital's value, gradient and Laplacian at `point`."""
        self.basis.evaluate(point)
        for block in range(len(self.blocks)):
            size = self.blocks[block, _SIZE]
            if size == 4:
                _four(self, block, out)
            elif size == 3:
                _three(self, block, out)
            elif size == 2:
                _two(self, block, out)
            else:
                _one(self, block, out)
        _add_cusps(self, point, out)

    @method
    def combine(self) -> None:
        """Fold `weights`, one per orbital, into the coefficients, for `combination`."""
        for k in range(len(self.function_weights)):
            self.function_weights[k] = 0.0
        for block in range(len(self.blocks)):
            for k in range(self.blocks[block, _SIZE]):
                weight = self.weights[self.blocks[block, _ORBITALS + k]]
                for entry in range(self.blocks[block, _FIRST], self.blocks[block, _LAST]):
                    share = self.entry_coefficients[entry, k] * weight
                    self.function_weights[self.entry_function[entry]] += share
        unpair(self.basis, self.function_weights)

    @method
    def combination(self, point: Vector) -> Lanes:
        """sum_j weights[j] phi_j(point), at the cost of the basis functions' values alone."""
        total = self.basis.combination(point, self.function_weights)
        if len(self.cusp_centres) > 0:
            for j in range(len(self.scratch)):
                self.scratch[j] = zero_of(self.scratch)
            _add_cusps(self, point, self.scratch)
            for j in range(len(self.scratch)):
                total += self.weights[j] * self.scratch[j].value
        return total

    @method
    def _tabulate(self, points: VectorList, out: JetTable) -> None:
        for tile in range(len(points)):
            self.evaluate(points[tile], out[tile])

    def at(self, points: Floats) -> Floats:
        """(points, orbitals, 5): value, gradient and Laplacian at `points` (points, 3)."""
        tiles = -(-len(points) // WIDTH)
        padded = np.resize(points, (tiles, WIDTH, 3))
        out = zeros(Jet, tiles, len(self.scratch))
        lanes = zeros(Vector, tiles)
        lanes[...] = padded.transpose(0, 2, 1)
        self._tabulate(lanes, out)
        return out.transpose(0, 3, 1, 2).reshape(tiles * WIDTH, -1, 5)[: len(points)]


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
def horner(coefficients: FloatList, terms: int, x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """P, P' and P''/2 for P = sum_k coefficients[k] x^k. `terms` is a constant, at least 3."""
    half_second = splat(coefficients[terms - 1])
    value = half_second * x + coefficients[terms - 2]
    first = half_second * x + value
    value = value * x + coefficients[terms - 3]
    for k in range(terms - 3):
        half_second = half_second * x + first
        first = first * x + value
        value = value * x + coefficients[terms - 4 - k]
    return value, first, half_second


def build_orbitals(orbitals: OrbitalSet, for_one_determinant: bool = False) -> Orbitals:
    """The kernel for `orbitals` or, `for_one_determinant`, for cheaper ones that give the same."""
    basis, coefficients = build_basis(
        orbitals.shells,
        orbitals.slater_type,
        orbitals.centres,
        orbitals.cusp_radii,
        orbitals.coefficients,
    )
    corrected = orbitals.cusp_radii > 0
    count = coefficients.shape[1]
    cusps = orbitals.cusps[corrected]
    if for_one_determinant:
        coefficients, cusps = eliminate(coefficients, cusps)
    blocks = []
    functions = [np.zeros(0, np.int64)]
    entries = [np.zeros((0, _BLOCK))]
    for members in group_orbitals(coefficients != 0, _BLOCK_IN_USE):
        rows, shares = _entries(coefficients[:, members])
        first = sum(map(len, functions))
        spare = _BLOCK - len(members)
        blocks.append([first, first + len(rows), len(members), *members, *[0] * spare])
        functions.append(rows)
        entries.append(np.pad(shares, [(0, 0), (0, spare)]))
    return Orbitals(
        basis=basis,
        blocks=np.array(blocks, dtype=np.int64).reshape(-1, _ORBITALS + _BLOCK),
        entry_function=np.concatenate(functions),
        entry_coefficients=np.concatenate(entries),
        cusp_centres=in_every_lane(Vector, orbitals.centres[corrected]),
        cusp_squares=orbitals.cusp_radii[corrected] ** 2,
        cusp_polynomials=np.ascontiguousarray(cusps.transpose(0, 2, 1)),
        weights=zeros(Lanes, count),
        function_weights=zeros(Lanes, len(coefficients)),
        scratch=zeros(Jet, count),
    )


def _entries(coefficients: Floats) -> tuple[Integers, Floats]:
    """The functions of one block's entries, and their coefficients."""
    present = coefficients != 0
    orbitals = np.arange(coefficients.shape[1])
    own = np.argmax(present & (present.sum(axis=1, keepdims=True) == 1), axis=0)
    rest = coefficients.copy()
    rest[own, orbitals] = 0.0
    shared = np.flatnonzero(rest.any(axis=1))
    return np.concatenate([own, shared]), np.vstack(
        [np.diag(coefficients[own, orbitals]), rest[shared]]
    )
