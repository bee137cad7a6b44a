"""Numba value types that hold one number per walker, eight walkers wide, and their operators.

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

WIDTH = 8
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
WORDS = ir.VectorType(ir.IntType(64), WIDTH)
BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


class PackType(types.Type):
    """`size` doubles per walker."""

    def __init__(self, name: str, size: int) -> None:
        self.size = size
        super().__init__(name)


class MaskType(types.Type):
    """One truth value per walker."""


LANES = PackType("Lanes", 1)
DUAL = PackType("Dual", 2)
VECTOR = PackType("Vector", 3)
JET = PackType("Jet", 5)
MASK = MaskType("Mask")


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PackType) -> None:
        super().__init__(manager, kind, llvm_type(kind))


@register_model(MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: MaskType) -> None:
        super().__init__(manager, kind, BITS)


def llvm_type(kind: PackType) -> ir.Type:
    return DOUBLES if kind.size == 1 else ir.ArrayType(DOUBLES, kind.size)


def repeat(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    """The vector with `scalar` in every lane."""
    empty = ir.VectorType(scalar.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _INDICES([0] * WIDTH))


def pack(builder: ir.IRBuilder, parts: Sequence[ir.Value]) -> ir.Value:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def unpack(context: Any, builder: ir.IRBuilder, value: ir.Value, kind: Any) -> list[ir.Value]:
    """The components of a pack, or of a number taken as the same in every lane."""
    if not isinstance(kind, PackType):
        return [repeat(builder, context.cast(builder, value, kind, types.float64))]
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
    kind = ir.FunctionType(DOUBLES, [DOUBLES] * len(args))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, args)


def common_type(*kinds: Any) -> PackType | None:
    """The type of a sum of these: the one wide pack among them, or else Lanes."""
    if not all(isinstance(kind, PackType | types.Number) for kind in kinds):
        return None
    wide = {kind for kind in kinds if isinstance(kind, PackType) and kind.size > 1}
    return None if len(wide) > 1 else next(iter(wide), LANES)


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


def _sum(emit: Any, builder: ir.IRBuilder, kind: PackType, x: Parts, y: Parts) -> Parts:
    return [emit(builder, a, b) for a, b in zip(widen(x, kind), widen(y, kind), strict=True)]


def _multiply(builder: ir.IRBuilder, kind: PackType, x: Parts, y: Parts) -> Parts:
    if kind == DUAL and len(x) == len(y):
        change = fused_add(builder, builder.fmul(x[0], y[1]), builder.fmul(x[1], y[0]))
        return [builder.fmul(x[0], y[0]), change]
    return [builder.fmul(x[k % len(x)], y[k % len(y)]) for k in range(kind.size)]


def _divide(builder: ir.IRBuilder, kind: PackType, x: Parts, y: Parts) -> Parts:
    if kind == LANES:
        return [builder.fdiv(x[0], y[0])]
    inverse = [builder.fdiv(DOUBLES([1.0] * WIDTH), y[0])]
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
        parts = [unpack(context, builder, *pair) for pair in zip(args, sig.args, strict=True)]
        return pack(builder, emit(builder, sig.return_type, *parts))

    mixed = [(PackType, types.Number), (types.Number, PackType)] if arity == 2 else []
    define_operator(op, checked, lower, (PackType,) * arity, *mixed)


def _quotient_type(x: Any, y: Any) -> PackType | None:
    return None if y in (VECTOR, JET) else common_type(x, y)


def _define_comparison(op: Any, symbol: str) -> None:
    def result(x: Any, y: Any) -> Any:
        return MASK if common_type(x, y) == LANES else None

    _define_on_packs(op, result, lambda b, _, x, y: [b.fcmp_ordered(symbol, x[0], y[0])])


def _define_logic(op: Any, instruction: str, arity: int) -> None:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        return getattr(builder, instruction)(*args)

    def result(*kinds: Any) -> Any:
        return MASK if set(kinds) == {MASK} else None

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
_define_on_packs(abs, lambda _: LANES, lambda b, _, x: [call_llvm(b, "fabs", x[0])], 1)
_define_logic(operator.and_, "and_", 2)
_define_logic(operator.or_, "or_", 2)
_define_logic(operator.invert, "not_", 1)
