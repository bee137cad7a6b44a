"""Two single-precision numbers in each lane, so that one instruction makes sixteen products.

Such a pair has the size of a double and travels as one, in `Lanes` or in a table of numbers. Only
the functions here may do arithmetic on it.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from pyqmc_mpi.simd.annotations import Lanes, Pack
from pyqmc_mpi.simd.intrinsics import componentwise
from pyqmc_mpi.simd.primitives import declares
from pyqmc_mpi.simd.values import DOUBLES, LANES, WIDTH
from pyqmc_mpi.system import Floats

_SINGLES = ir.VectorType(ir.FloatType(), WIDTH)
_HALVES = ir.VectorType(ir.FloatType(), 2 * WIDTH)


def as_halves(first: Floats, second: Floats) -> Floats:
    """Each element of `first` paired with that of `second`. A pair of zeros compares equal to 0."""
    pairs = np.stack([first, second], axis=-1).astype(np.float32) + np.float32(0.0)
    return np.ascontiguousarray(pairs).view(np.float64)[..., 0]


def _select(builder: ir.IRBuilder, source: ir.Value, places: list[int]) -> ir.Value:
    indices = ir.VectorType(ir.IntType(32), len(places))(places)
    return builder.shuffle_vector(source, source, indices)


def _duplicate(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    twice = _select(builder, builder.fptrunc(x, _SINGLES), [k // 2 for k in range(2 * WIDTH)])
    return builder.bitcast(twice, DOUBLES)


def _half(which: int) -> Any:
    def emit(builder: ir.IRBuilder, pairs: ir.Value) -> ir.Value:
        places = list(range(which, 2 * WIDTH, 2))
        return builder.fpext(_select(builder, builder.bitcast(pairs, _HALVES), places), DOUBLES)

    return intrinsic(lambda typing, pairs: componentwise(pairs, (pairs,), emit))


def _multiply_add(builder: ir.IRBuilder, *operands: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_HALVES, [_HALVES] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{2 * WIDTH}f32")
    result = builder.call(function, [builder.bitcast(operand, _HALVES) for operand in operands])
    return builder.bitcast(result, DOUBLES)


@declares(intrinsic(lambda typing, x: componentwise(x, (x,), _duplicate)))
def in_both_halves(x: Pack) -> Pack:
    """x, rounded to single precision, twice."""


@declares(_half(0))
def first_half(pairs: Pack) -> Pack:
    """The first number of each pair, as a double."""


@declares(_half(1))
def second_half(pairs: Pack) -> Pack:
    """The second number of each pair, as a double."""


@declares(intrinsic(lambda typing, a, b, c: componentwise(LANES, (a, b, c), _multiply_add)))
def multiply_add_halves(a: Lanes | float, b: Lanes, c: Lanes) -> Lanes:
    """a b + c, for each half on its own."""
