"""Tables that are stored in single precision, and read into lanes of doubles."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from pyqmc_mpi.simd.annotations import FloatList, Lanes
from pyqmc_mpi.simd.primitives import declares
from pyqmc_mpi.simd.values import DOUBLES, LANES, WIDTH

_SINGLES = ir.VectorType(ir.FloatType(), WIDTH)


def _reader(stored: ir.VectorType) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        first = builder.bitcast(builder.extract_value(args[0], 0), stored.as_pointer())
        found = builder.load(builder.gep(first, [args[1]], inbounds=True), align=8)
        return found if stored == DOUBLES else builder.fpext(found, DOUBLES)

    return intrinsic(lambda typing, memory, index: (LANES(memory, index), lower))


@declares(_reader(_SINGLES))
def singles_at(memory: FloatList, index: int) -> Lanes:
    """Vector number `index`, where `memory` holds numbers of single precision."""


@declares(_reader(DOUBLES))
def doubles_at(memory: FloatList, index: int) -> Lanes:
    """The same, where it holds doubles."""
