"""The products of products.py, for two orbitals or two functions in each instruction."""

from typing import Annotated

import numpy as np

from pyqmc_mpi.simd import (
    FloatList,
    IntTable,
    Jet,
    JetList,
    LaneList,
    Lanes,
    LaneTable,
    aligned,
    lane_registers,
    method,
    splat,
    zeros,
)
from pyqmc_mpi.simd.halves import (
    as_halves,
    first_half,
    in_both_halves,
    multiply_add_halves,
    second_half,
)
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.products import (
    CHUNKS,
    Products,
    block_tables,
    in_chunks,
    product_kernel,
)
from pyqmc_mpi.wavefunction.sparsity import group_orbitals

_ALWAYS_JOIN = 1e6  # as the cost of reading a function: an orbital alone would waste a half

_multiply = product_kernel(multiply_add_halves)


class SinglePrecisionProducts(Products):
    """Each coefficient is a pair. In the blocks, its halves belong to two orbitals.

    In `in_chunks`, they belong to two functions that lie CHUNKS chunks apart.
    """

    partners: Annotated[IntTable, 2]  # the orbitals of each pair; the same twice if it has one
    pair_sums: JetList
    paired_weights: LaneList

    @method
    def multiply(self, functions: JetList, orbitals: JetList) -> None:
        """Each of `functions` must be `in_both_halves`."""
        _multiply(self, functions, self.pair_sums)
        for pair in range(len(self.partners)):
            orbitals[self.partners[pair, 0]] = first_half(self.pair_sums[pair])
            orbitals[self.partners[pair, 1]] = second_half(self.pair_sums[pair])

    @method
    def fold(self, weights: FloatList, out: LaneTable) -> None:
        paired = self.paired_weights
        for j in range(len(weights)):
            paired[j] = in_both_halves(splat(weights[j]))
        for group in range(len(self.in_chunks)):
            sums = lane_registers(1, CHUNKS)[0]
            for j in range(len(weights)):
                for k in range(CHUNKS):
                    sums[k] = multiply_add_halves(paired[j], self.in_chunks[group, j, k], sums[k])
            for k in range(CHUNKS):
                out[2 * group, k] = first_half(sums[k])
                out[2 * group + 1, k] = second_half(sums[k])


def build_single_precision_products(coefficients: Floats, unpaired: Floats) -> Products:
    """As `build_products`."""
    groups = group_orbitals(coefficients != 0, 2, _ALWAYS_JOIN)
    partners = np.array([[members[0], members[-1]] for members in groups], dtype=np.int64)
    pairs = as_halves(coefficients[:, partners[:, 0]], coefficients[:, partners[:, 1]])
    chunks = in_chunks(unpaired, 2 * CHUNKS)
    return SinglePrecisionProducts(
        **block_tables(pairs),
        in_chunks=aligned(Lanes, as_halves(chunks[:, :, :CHUNKS], chunks[:, :, CHUNKS:])),
        partners=partners,
        pair_sums=zeros(Jet, len(partners)),
        paired_weights=zeros(Lanes, coefficients.shape[1]),
    )
