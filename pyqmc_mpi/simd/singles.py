"""Vectors at any place in a list of plain numbers, and the change between the two precisions."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from pyqmc_mpi.simd.annotations import (
    FloatList,
    Lanes,
    ListOf,
    Single,
    Singles,
    SingleVector,
    Vector,
)
from pyqmc_mpi.simd.bounds import check_index
from pyqmc_mpi.simd.compiler import CHECK_BOUNDS, kernel
from pyqmc_mpi.simd.primitives import declares, lane_of, single, vector
from pyqmc_mpi.simd.values import DOUBLES, LANES, SINGLE, SINGLE_WIDTH, WIDTH, PackType
from pyqmc_mpi.simd.views import NUMBER_ALIGNMENT, Storage, zeros
from pyqmc_mpi.system import Floats

_NARROWED = ir.VectorType(ir.FloatType(), WIDTH)


def registers_for(count: int) -> int:
    """The `Singles` that hold so many numbers."""
    return -(-count // SINGLE_WIDTH)


def along_lanes(values: Floats) -> Storage:
    """`values` (count, ...) as a view (registers, ...) of `Singles`, filled up with zeros."""
    array = zeros(Singles, registers_for(len(values)), *values.shape[1:])
    register, lane = np.divmod(np.arange(len(values)), SINGLE_WIDTH)
    array[register, ..., lane] = values
    return array


@kernel
def point_of(points: Vector, lane: int) -> SingleVector:
    """That of one lane, in all the lanes of single precision."""
    x = single(lane_of(points.x, lane))
    y = single(lane_of(points.y, lane))
    z = single(lane_of(points.z, lane))
    return vector(x, y, z)


def address_of(context: Any, builder: ir.IRBuilder, args: Any, stored: ir.VectorType) -> ir.Value:
    """That of a vector of the type `stored`, which begins at args[0][args[1]]."""
    if CHECK_BOUNDS:
        for lane in (0, stored.count - 1):
            index = builder.add(args[1], cgutils.intp_t(lane))
            check_index(context, builder, "a list", index, builder.extract_value(args[0], 1))
    first = builder.bitcast(builder.extract_value(args[0], 0), stored.element.as_pointer())
    return builder.bitcast(builder.gep(first, [args[1]], inbounds=True), stored.as_pointer())


def _reader(stored: ir.VectorType, result: PackType) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        found = builder.load(address_of(context, builder, args, stored), align=NUMBER_ALIGNMENT)
        return builder.fpext(found, result.precision.register)

    return intrinsic(lambda typing, numbers, first: (result(numbers, types.int64), lower))


@intrinsic
def _store(typing: Any, numbers: Any, first: Any, x: Any) -> Any:
    stored = ir.VectorType(ir.FloatType(), x.precision.width)

    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        address = address_of(context, builder, args, stored)
        builder.store(builder.fptrunc(args[2], stored), address, align=NUMBER_ALIGNMENT)
        return context.get_dummy_value()

    return types.none(numbers, types.int64, x), lower


@intrinsic
def _prefetch(typing: Any, numbers: Any, first: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        address = builder.bitcast(address_of(context, builder, args, _NARROWED), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, second_cache, of_data = map(cgutils.int32_t, (0, 2, 1))
        builder.call(function, [address, to_read, second_cache, of_data])
        return context.get_dummy_value()

    return types.none(numbers, types.int64), lower


@declares(_prefetch)
def prefetch(numbers: ListOf[Single], first: int) -> None:
    """Ask the memory for the cache line that holds this place, and do not wait for it."""


@declares(_reader(SINGLE.register, SINGLE.lanes))
def singles_from(numbers: ListOf[Single], first: int) -> Singles:
    """Those from `first` on."""


@declares(_reader(_NARROWED, LANES))
def widened_from(numbers: ListOf[Single], first: int) -> Lanes:
    """Eight of them, in double precision."""


@declares(_reader(DOUBLES, LANES))
def doubles_from(numbers: FloatList, first: int) -> Lanes:
    """The same, of numbers that are stored in it."""


@declares(_store)
def store_singles(numbers: ListOf[Single], first: int, x: Lanes) -> None:
    """Put the lanes of x, of either precision, into the places from `first` on."""
