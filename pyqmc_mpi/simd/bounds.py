"""Checks of every index in a kernel, for finding bugs. PYQMC_MPI_CHECK_BOUNDS=1 turns them on."""

import ctypes
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import cgutils

from pyqmc_mpi.simd.compiler import pending_errors

_SYMBOL = "pyqmc_mpi_index_error"  # a name, since cached code cannot hold an address
_WORD = ir.IntType(64)


@ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64)
def _report(place: bytes, index: int, extent: int) -> None:
    pending_errors.append(IndexError(f"{place.decode()} has length {extent}, and index {index}"))


llvm.add_symbol(_SYMBOL, ctypes.cast(_report, ctypes.c_void_p).value)


def check_index(
    context: Any, builder: ir.IRBuilder, axis: str, index: ir.Value, extent: ir.Value
) -> None:
    """Emit code that ends the kernel with an IndexError unless 0 <= index < extent."""
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, extent)):
        function = f"{context.fndesc.modname}.{context.fndesc.qualname}"
        place = context.insert_const_string(builder.module, f"in {function}, {axis}")
        kind = ir.FunctionType(ir.VoidType(), [place.type, _WORD, _WORD])
        report = cgutils.get_or_insert_function(builder.module, kind, _SYMBOL)
        builder.call(report, [place, index, extent])
        context.call_conv.return_exc(builder)
