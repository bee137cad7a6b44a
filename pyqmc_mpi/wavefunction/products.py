"""The products of basis functions and coefficients that make orbitals, in register blocks."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from pyqmc_mpi.simd import (
    WIDTH,
    Bundle,
    FloatList,
    FloatTable,
    IntList,
    IntTable,
    JetList,
    LaneCube,
    Lanes,
    LaneTable,
    aligned,
    components_of,
    kernel,
    lane_registers,
    method,
)
from pyqmc_mpi.simd.compiler import HAS_AVX512
from pyqmc_mpi.system import Floats, Integers
from pyqmc_mpi.wavefunction.sparsity import group_orbitals

_COMPONENTS = 5  # of a jet
# The running sums that fit in the registers beside their operands, and the orbitals in a block.
_SUMS, _BLOCK = (20, 4) if HAS_AVX512 else (6, 6)
_CACHED_FUNCTIONS = 100  # whose jets fit in the fastest cache
_FIRST, _LAST, _SIZE, _ORBITALS = range(4)  # the columns of `blocks`

CHUNKS = 4  # of eight functions each, whose weights `fold` sums side by side

Pass = Callable[["Products", int, int, LaneTable, LaneTable], None]
BlockProduct = Callable[["Products", int, LaneTable, LaneTable], None]


def _pass(size: int, count: int) -> Pass:
    """The kernel for `count` components of the jets of a block of `size` orbitals."""

    @kernel
    def run(
        products: "Products", block: int, component: int, functions: LaneTable, out: LaneTable
    ) -> None:
        sums = lane_registers(size, count)
        first = products.blocks[block, _FIRST]
        for k in range(size):
            function = functions[products.entry_function[first + k]]
            coefficient = products.entry_coefficients[first + k, k]
            for c in range(count):
                sums[k, c] = coefficient * function[component + c]
        for entry in range(first + size, products.blocks[block, _LAST]):
            function = functions[products.entry_function[entry]]
            for k in range(size):
                coefficient = products.entry_coefficients[entry, k]
                for c in range(count):
                    sums[k, c] += coefficient * function[component + c]
        for k in range(size):
            for c in range(count):
                out[products.blocks[block, _ORBITALS + k], component + c] = sums[k, c]

    return run


def _block_product(size: int) -> BlockProduct:
    """The kernel for a block of `size` orbitals, in as few passes as the registers allow."""
    size = min(size, _BLOCK)
    count = min(_SUMS // size, _COMPONENTS)
    left_over = _COMPONENTS % count
    full_pass = _pass(size, count)
    last_pass = _pass(size, left_over) if left_over else full_pass

    @kernel
    def run(products: "Products", block: int, functions: LaneTable, out: LaneTable) -> None:
        for component in range(0, _COMPONENTS - left_over, count):
            full_pass(products, block, component, functions, out)
        if left_over:
            last_pass(products, block, _COMPONENTS - left_over, functions, out)

    return run


_one, _two, _three, _four, _five, _six = map(_block_product, range(1, 7))


class Products(Bundle):
    """Orbitals in blocks, each with the list of basis functions that it is made of.

    A block's first entries are one for each orbital, in which the others have no share.
    """

    blocks: Annotated[IntTable, _ORBITALS + _BLOCK]
    entry_function: IntList
    entry_coefficients: Annotated[FloatTable, _BLOCK]
    # For `fold`, with a basis function in each lane: (group of chunks, orbital, chunk)
    in_chunks: Annotated[LaneCube, CHUNKS]

    @method
    def multiply(self, functions: JetList, orbitals: JetList) -> None:
        """orbitals[j] = sum_k C_kj functions[k]."""
        source = components_of(functions)
        out = components_of(orbitals)
        for block in range(len(self.blocks)):
            size = self.blocks[block, _SIZE]
            if size == 1:
                _one(self, block, source, out)
            elif size == 2:
                _two(self, block, source, out)
            elif size == 3:
                _three(self, block, source, out)
            elif size == 4 or _BLOCK == 4:
                _four(self, block, source, out)
            elif size == 5:
                _five(self, block, source, out)
            else:
                _six(self, block, source, out)

    @method
    def fold(self, weights: FloatList, out: LaneTable) -> None:
        """sum_j C_kj weights[j], with the functions k along the rows and lanes of `out`."""
        for group in range(len(self.in_chunks)):
            sums = lane_registers(1, CHUNKS)[0]
            for j in range(len(weights)):
                for chunk in range(CHUNKS):
                    sums[chunk] += weights[j] * self.in_chunks[group, j, chunk]
            for chunk in range(CHUNKS):
                out[group, chunk] = sums[chunk]


def build_products(coefficients: Floats, unpaired: Floats) -> Products:
    """`coefficients` (functions, orbitals) are for `multiply`, and `unpaired` ones for `fold`."""
    return Products(**_block_tables(coefficients), in_chunks=aligned(Lanes, _in_chunks(unpaired)))


def _block_tables(coefficients: Floats) -> dict[str, Any]:
    """For `coefficients` (functions, orbitals), whose zeros are skipped where blocks share them."""
    blocks = []
    functions = [np.zeros(0, np.int64)]
    entries = [np.zeros((0, _BLOCK))]
    first = 0
    reading = 0.5 if len(coefficients) <= _CACHED_FUNCTIONS else 2.0
    for members in group_orbitals(coefficients != 0, _BLOCK, reading):
        rows, shares = _entries(coefficients[:, members])
        spare = _BLOCK - len(members)
        blocks.append([first, first + len(rows), len(members), *members, *[0] * spare])
        functions.append(rows)
        entries.append(np.pad(shares, [(0, 0), (0, spare)]))
        first += len(rows)
    return {
        "blocks": np.array(blocks, dtype=np.int64).reshape(-1, _ORBITALS + _BLOCK),
        "entry_function": np.concatenate(functions),
        "entry_coefficients": np.concatenate(entries),
    }


def _in_chunks(coefficients: Floats) -> Floats:
    """(functions, orbitals) as (groups, orbitals, chunks, WIDTH), filled up with zeros."""
    functions, orbitals = coefficients.shape
    groups = math.ceil(functions / (CHUNKS * WIDTH))
    padded = np.pad(coefficients, [(0, groups * CHUNKS * WIDTH - functions), (0, 0)])
    return padded.reshape(groups, CHUNKS, WIDTH, orbitals).transpose(0, 3, 1, 2)


def _entries(coefficients: Floats) -> tuple[Integers, Floats]:
    """The functions of one block's entries, and their coefficients."""
    present = coefficients != 0
    orbitals = np.arange(coefficients.shape[1])
    own = np.argmax(present & (present.sum(axis=1, keepdims=True) == 1), axis=0)
    rest = coefficients.copy()
    rest[own, orbitals] = 0.0
    shared = np.flatnonzero(rest.any(axis=1))
    entries = np.vstack([np.diag(coefficients[own, orbitals]), rest[shared]])
    return np.concatenate([own, shared]), entries
