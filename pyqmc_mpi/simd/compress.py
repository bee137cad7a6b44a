"""Lists of the lanes that a mask has set, made without a branch that could be mispredicted."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from pyqmc_mpi.simd.annotations import IntList, Mask
from pyqmc_mpi.simd.primitives import declares
from pyqmc_mpi.simd.singles import address_of
from pyqmc_mpi.simd.values import WIDTH, WORDS, repeat

_BYTE = ir.IntType(WIDTH)
_BYTES = ir.VectorType(_BYTE, WIDTH)


def _set_lanes(builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
    """Those of eight `bits` in order, and then zeros. They are looked up."""
    lists = [[k for k in range(WIDTH) if n >> k & 1] for n in range(2**WIDTH)]
    rows = [_BYTES(lanes + [0] * (WIDTH - len(lanes))) for lanes in lists]
    table = cgutils.global_constant(builder, "set_lanes", ir.ArrayType(_BYTES, len(rows))(rows))
    found = builder.gep(table, [cgutils.intp_t(0), builder.zext(bits, cgutils.intp_t)])
    return builder.zext(builder.load(found), WORDS)


@intrinsic
def _append(typing: Any, numbers: Any, count: Any, first: Any, mask: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        view, end, offset, lanes = args
        parts = builder.bitcast(lanes, ir.VectorType(_BYTE, mask.width // WIDTH))
        for k in range(parts.type.count):
            bits = builder.extract_element(parts, cgutils.int32_t(k))
            shift = repeat(builder, builder.add(offset, offset.type(k * WIDTH)))
            address = address_of(context, builder, (view, end), WORDS)
            builder.store(builder.add(_set_lanes(builder, bits), shift), address, align=8)
            end = builder.add(end, builder.zext(builder.ctpop(bits), end.type))
        return end

    return types.int64(numbers, types.int64, types.int64, mask), lower


@declares(_append)
def append_lanes(numbers: IntList, count: int, first: int, mask: Mask) -> int:
    """Put `first` + lane after the `count` numbers so far, for each lane that is set.

    Gives the new count. The list must have room for all lanes, whether they are set or not.
    """
