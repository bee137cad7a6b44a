"""Arrays as kernels see them: a pointer and a shape, whose elements may be lane values.

The NumPy array behind a view of lanes ends in an axis of length WIDTH, and that behind a view of
vectors or jets in (3, WIDTH) or (5, WIDTH). In single precision it is of float32, and SINGLE_WIDTH
takes the place of WIDTH. Fewer indices than axes give a view of the rest.
Negative indices do not wrap, and no index is checked unless bounds.py is turned on.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from pyqmc_mpi.simd.bounds import check_index
from pyqmc_mpi.simd.compiler import CHECK_BOUNDS
from pyqmc_mpi.simd.values import (
    PackType,
    define_operator,
    llvm_type,
    pack,
    precision_of,
    unpack,
    widen,
)
from pyqmc_mpi.system import Floats

_ALIGNMENT = 64
NUMBER_ALIGNMENT = 4  # bytes: all that a load or a store may assume

Storage = NDArray[Any]
"""The numbers behind a view. Its elements are untyped, so that it can stand for any view."""


class ViewType(types.Type):
    """A C-ordered array of `ndim` axes of `element`."""

    def __init__(self, element: Any, ndim: int) -> None:
        self.element = element
        self.ndim = ndim
        super().__init__(f"View({element}, {ndim})")

    def words(self, array: np.ndarray[Any, Any]) -> list[int]:
        """The address and shape that stand for `array`, which must have this view's layout."""
        tail = element_shape(self.element)
        dtype = _dtype(self.element)
        fits = array.ndim == self.ndim + len(tail) and array.shape[self.ndim :] == tail
        if not (fits and array.dtype == dtype and array.flags.c_contiguous):
            raise TypeError(f"a {array.dtype} array of shape {array.shape} is no contiguous {self}")
        return [array.ctypes.data, *array.shape[: self.ndim]]


def element_shape(element: Any) -> tuple[int, ...]:
    if not isinstance(element, PackType):
        return ()
    width = element.precision.width
    return (width,) if element.size == 1 else (element.size, width)


def _dtype(element: Any) -> np.dtype[Any]:
    """A bundle is stored as its address."""
    number = element.precision.number if isinstance(element, PackType) else element
    return np.dtype(number.name if isinstance(number, types.Float) else np.int64)


def element_type(element: Any) -> Any:
    """The Numba type of `Lanes`, `Singles` and their like."""
    return element.__metadata__[0] if hasattr(element, "__metadata__") else element.numba_type


def zeros(element: Any, *shape: int) -> Storage:
    """Storage for a view of `element` (Lanes, Vector, ...), aligned to a cache line."""
    kind = element_type(element)
    full = shape + element_shape(kind)
    size = math.prod(full)
    raw = np.zeros(size + _ALIGNMENT, _dtype(kind))
    start = -raw.ctypes.data % _ALIGNMENT // raw.itemsize
    return raw[start : start + size].reshape(full)


def aligned(element: Any, values: Floats) -> Storage:
    """Storage for a view of `element` with a copy of `values`, which end in the element's axes."""
    axes = values.ndim - len(element_shape(element_type(element)))
    array = zeros(element, *values.shape[:axes])
    array[...] = values
    return array


def in_every_lane(element: Any, values: Floats) -> Storage:
    """Storage for a list of `element` that holds `values` for every walker."""
    array = zeros(element, len(values))
    array[...] = values[..., None]
    return array


@register_model(ViewType)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, kind: ViewType) -> None:
        extents = [(f"extent{axis}", types.int64) for axis in range(kind.ndim)]
        super().__init__(manager, kind, [("address", types.voidptr), *extents])


def make_view(builder: ir.IRBuilder, pointer: ir.Value, shape: list[ir.Value]) -> ir.Value:
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    return cgutils.make_anonymous_struct(builder, [address, *shape])


def _indexed_type(view: Any, index: Any) -> Any:
    if not isinstance(view, ViewType):
        return None
    left = view.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
    return view.element if left == 0 else ViewType(view.element, left) if left > 0 else None


def _locate(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> tuple[ir.Value, list[Any]]:
    """The address of args[0][args[1]], and the extents of the axes not indexed."""
    view, index = sig.args[:2]
    pairs = [(args[1], index)]
    if isinstance(index, types.BaseTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, args[1]), index, strict=True))
    shape = [builder.extract_value(args[0], axis + 1) for axis in range(view.ndim)]
    offset = cgutils.intp_t(0)
    for axis, extent in enumerate(shape):
        offset = builder.mul(offset, extent, flags=["nsw"])
        if axis < len(pairs):
            step = context.cast(builder, *pairs[axis], types.int64)
            if CHECK_BOUNDS:
                check_index(context, builder, f"axis {axis} of a {view}", step, extent)
            offset = builder.add(offset, step, flags=["nsw"])
    element = context.get_value_type(view.element)
    base = builder.bitcast(builder.extract_value(args[0], 0), element.as_pointer())
    return builder.gep(base, [offset], inbounds=True), shape[len(pairs) :]


def _slots(builder: ir.IRBuilder, pointer: ir.Value, element: Any) -> list[ir.Value]:
    if isinstance(element, PackType) and element.size > 1:
        return [cgutils.gep_inbounds(builder, pointer, 0, k) for k in range(element.size)]
    return [pointer]


def _lower_get(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
    pointer, rest = _locate(context, builder, sig, args)
    if rest:
        return make_view(builder, pointer, rest)
    slots = _slots(builder, pointer, sig.return_type)
    return pack(builder, [builder.load(slot, align=NUMBER_ALIGNMENT) for slot in slots])


def _lower_set(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
    element = sig.args[0].element
    if isinstance(element, PackType):
        parts = widen(unpack(context, builder, args[2], sig.args[2], element.precision), element)
    else:
        parts = [context.cast(builder, args[2], sig.args[2], element)]
    slots = _slots(builder, _locate(context, builder, sig, args)[0], element)
    for part, slot in zip(parts, slots, strict=True):
        builder.store(part, slot, align=NUMBER_ALIGNMENT)
    return context.get_dummy_value()


def _assignment_type(view: Any, index: Any, value: Any) -> Any:
    target = _indexed_type(view, index)
    if target is None or isinstance(target, ViewType):
        return None
    is_mixed = isinstance(value, PackType) and value.precision is not precision_of(target)
    return None if is_mixed else types.none


define_operator(operator.getitem, _indexed_type, _lower_get, (ViewType, types.Any))
define_operator(operator.setitem, _assignment_type, _lower_set, (ViewType, types.Any, types.Any))
define_operator(
    len,
    lambda view: types.int64 if isinstance(view, ViewType) else None,
    lambda context, builder, sig, args: builder.extract_value(args[0], 1),
    (ViewType,),
)


def registers(element: PackType) -> Any:
    """An intrinsic that gives a zeroed table of `element` on the stack."""

    @intrinsic(prefer_literal=True)
    def allocate(typing: Any, rows: Any, columns: Any) -> Any:
        if not all(isinstance(extent, types.IntegerLiteral) for extent in (rows, columns)):
            return None
        size = rows.literal_value * columns.literal_value

        def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
            block = cgutils.alloca_once(builder, ir.ArrayType(llvm_type(element), size), zfill=True)
            shape = [cgutils.intp_t(extent.literal_value) for extent in (rows, columns)]
            return make_view(builder, block, shape)

        return ViewType(element, 2)(rows, columns), lower

    return allocate
