"""Numba value types that hold one number in each lane of a vector, and their operators.

Each operator becomes LLVM vector instructions, so speed does not rest on the auto-vectoriser.
A product that feeds a sum is fused here, from the source text alone, and LLVM is given no licence
to fuse anything else: a formula rounds in the same way wherever it is inlined.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from pyqmc_mpi.simd.compiler import HAS_AVX512

WIDTH = 8
SINGLE_WIDTH = 16 if HAS_AVX512 else 8  # the numbers of single precision that fill one register
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
WORDS = ir.VectorType(ir.IntType(64), WIDTH)


class PackType(types.Type):
    """`size` numbers in each lane."""

    def __init__(self, name: str, size: int, precision: "Precision") -> None:
        self.size = size
        self.precision = precision
        super().__init__(name)


class MaskType(types.Type):
    """One truth value in each lane."""

    def __init__(self, name: str, width: int) -> None:
        self.width = width
        super().__init__(name)


class Precision:
    """The types whose lanes make one LLVM `register`, and hold a Numba `number` each."""

    def __init__(self, prefix: str, number: Any, register: ir.VectorType) -> None:
        self.number = number
        self.register = register
        self.width = register.count
        self.lanes = PackType(f"{prefix}Lanes", 1, self)
        self.vector = PackType(f"{prefix}Vector", 3, self)
        self.jet = PackType(f"{prefix}Jet", 5, self)
        self.mask = MaskType(f"{prefix}Mask", self.width)


DOUBLE = Precision("", types.float64, DOUBLES)
SINGLE = Precision("Single", types.float32, ir.VectorType(ir.FloatType(), SINGLE_WIDTH))
LANES, VECTOR, JET, MASK = DOUBLE.lanes, DOUBLE.vector, DOUBLE.jet, DOUBLE.mask
DUAL = PackType("Dual", 2, DOUBLE)


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PackType) -> None:
        super().__init__(manager, kind, llvm_type(kind))


@register_model(MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: MaskType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), kind.width))


def llvm_type(kind: PackType) -> ir.Type:
    register = kind.precision.register
    return register if kind.size == 1 else ir.ArrayType(register, kind.size)


def precision_of(*kinds: Any) -> Precision:
    """That of the packs among them. Plain numbers alone count as double."""
    return next((kind.precision for kind in kinds if isinstance(kind, PackType)), DOUBLE)


def select_lanes(builder: ir.IRBuilder, source: ir.Value, places: Sequence[int]) -> ir.Value:
    indices = ir.VectorType(ir.IntType(32), len(places))(list(places))
    return builder.shuffle_vector(source, source.type(ir.Undefined), indices)


def repeat(builder: ir.IRBuilder, scalar: ir.Value, width: int = WIDTH) -> ir.Value:
    """The vector with `scalar` in every lane."""
    empty = ir.VectorType(scalar.type, width)(ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return select_lanes(builder, first, [0] * width)


def pack(builder: ir.IRBuilder, parts: Sequence[ir.Value]) -> ir.Value:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def unpack(
    context: Any, builder: ir.IRBuilder, value: ir.Value, kind: Any, precision: Precision = DOUBLE
) -> list[ir.Value]:
    """The components of a pack, or of a number taken as the same in every lane of `precision`."""
    if not isinstance(kind, PackType):
        number = context.cast(builder, value, kind, precision.number)
        return [repeat(builder, number, precision.width)]
    if kind.size == 1:
        return [value]
    return [_component(builder, value, index) for index in range(kind.size)]


def _component(builder: ir.IRBuilder, value: ir.Value, index: int) -> ir.Value:
    # Look through the packing, so that a sum can still see that its operand is a product.
    while isinstance(value, ir.InsertValue):
        if value.indices == [index]:
            return value.value
        value = value.aggregate
    return builder.extract_value(value, index)


def widen(parts: list[ir.Value], kind: PackType) -> list[ir.Value]:
    """One component as `kind`: a constant for a dual number, otherwise repeated."""
    if len(parts) == kind.size:
        return parts
    return [*parts, DOUBLES([0.0] * WIDTH)] if kind == DUAL else parts * kind.size


def call_llvm(builder: ir.IRBuilder, name: str, *args: ir.Value) -> ir.Value:
    register = args[0].type
    kind = ir.FunctionType(register, [register] * len(args))
    full_name = f"llvm.{name}.v{register.count}{register.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), args)


def common_type(*kinds: Any) -> PackType | None:
    """The type of a sum of these: the one wide pack among them, or else their lanes."""
    if not all(isinstance(kind, PackType | types.Number) for kind in kinds):
        return None
    packs = [kind for kind in kinds if isinstance(kind, PackType)]
    wide = {kind for kind in packs if kind.size > 1}
    if len(wide) > 1 or len({kind.precision for kind in packs}) > 1:
        return None
    return next(iter(wide), precision_of(*packs).lanes)


def _is_product(value: ir.Value) -> bool:
    return isinstance(value, ir.Instruction) and value.opname == "fmul"


def fused_add(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
    if _is_product(y):
        return call_llvm(builder, "fmuladd", *y.operands, x)
    if _is_product(x):
        return call_llvm(builder, "fmuladd", *x.operands, y)
    return builder.fadd(x, y)


def _fused_subtract(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
    if _is_product(y):
        return call_llvm(builder, "fmuladd", builder.fneg(y.operands[0]), y.operands[1], x)
    if _is_product(x):
        return call_llvm(builder, "fmuladd", *x.operands, builder.fneg(y))
    return builder.fsub(x, y)


Parts = list[ir.Value]


def operands(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> list[Parts]:
    """The components of each argument. Plain numbers take the precision of the packs."""
    precision = precision_of(*sig.args, sig.return_type)
    return [unpack(context, builder, *pair, precision) for pair in zip(args, sig.args, strict=True)]


def _sum(emit: Any, builder: ir.IRBuilder, kind: PackType, x: Parts, y: Parts) -> Parts:
    return [emit(builder, a, b) for a, b in zip(widen(x, kind), widen(y, kind), strict=True)]


def _multiply(builder: ir.IRBuilder, kind: PackType, x: Parts, y: Parts) -> Parts:
    if kind == DUAL and len(x) == len(y):
        change = fused_add(builder, builder.fmul(x[0], y[1]), builder.fmul(x[1], y[0]))
        return [builder.fmul(x[0], y[0]), change]
    return [builder.fmul(x[k % len(x)], y[k % len(y)]) for k in range(kind.size)]


def _divide(builder: ir.IRBuilder, kind: PackType, x: Parts, y: Parts) -> Parts:
    if kind.size == 1:
        return [builder.fdiv(x[0], y[0])]
    inverse = [builder.fdiv(y[0].type([1.0] * kind.precision.width), y[0])]
    if len(y) > 1:
        inverse.append(builder.fneg(builder.fmul(builder.fmul(inverse[0], inverse[0]), y[1])))
    return _multiply(builder, kind, x, inverse)


def define_operator(op: Any, result: Callable[..., Any], lower: Any, *patterns: Any) -> None:
    """Teach Numba `op`: `result` maps argument types to its type, or to None to decline."""

    class Template(AbstractTemplate):
        key = op

        def generic(self, args: Any, keywords: Any) -> Any:
            args = [types.unliteral(kind) for kind in args]
            kind = result(*args)
            return None if kind is None else signature(kind, *args)

    infer_global(op, types.Function(Template))
    for pattern in patterns:
        lower_builtin(op, *pattern)(lower)


def _define_on_packs(op: Any, result: Callable[..., Any], emit: Any, arity: int = 2) -> None:
    def checked(*kinds: Any) -> Any:
        return result(*kinds) if any(isinstance(kind, PackType) for kind in kinds) else None

    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        return pack(builder, emit(builder, sig.return_type, *operands(context, builder, sig, args)))

    mixed = [(PackType, types.Number), (types.Number, PackType)] if arity == 2 else []
    define_operator(op, checked, lower, (PackType,) * arity, *mixed)


def _quotient_type(x: Any, y: Any) -> PackType | None:
    return None if isinstance(y, PackType) and y.size > DUAL.size else common_type(x, y)


def _define_comparison(op: Any, symbol: str) -> None:
    def result(x: Any, y: Any) -> Any:
        kind = common_type(x, y)
        return kind.precision.mask if kind and kind.size == 1 else None

    _define_on_packs(op, result, lambda b, _, x, y: [b.fcmp_ordered(symbol, x[0], y[0])])


def _define_logic(op: Any, instruction: str, arity: int) -> None:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        return getattr(builder, instruction)(*args)

    def result(*kinds: Any) -> Any:
        return kinds[0] if len(set(kinds)) == 1 and isinstance(kinds[0], MaskType) else None

    define_operator(op, result, lower, (MaskType,) * arity)


for _name, _result, _emit in [
    ("add", common_type, partial(_sum, fused_add)),
    ("sub", common_type, partial(_sum, _fused_subtract)),
    ("mul", common_type, _multiply),
    ("truediv", _quotient_type, _divide),
]:
    _define_on_packs(getattr(operator, _name), _result, _emit)
    _define_on_packs(getattr(operator, f"i{_name}"), _result, _emit)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define_comparison(getattr(operator, _name), _symbol)
_define_on_packs(operator.neg, common_type, lambda b, _, x: [b.fneg(part) for part in x], 1)
# Of a dual number, the size of its value: what a choice of pivot needs.
_define_on_packs(abs, lambda x: x.precision.lanes, lambda b, _, x: [call_llvm(b, "fabs", x[0])], 1)
_define_logic(operator.and_, "and_", 2)
_define_logic(operator.or_, "or_", 2)
_define_logic(operator.invert, "not_", 1)
