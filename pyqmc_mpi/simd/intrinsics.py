"""The LLVM code of the lane types' attributes, and of the functions in primitives.py."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic

from pyqmc_mpi.simd.values import (
    DOUBLES,
    DUAL,
    JET,
    LANES,
    VECTOR,
    WIDTH,
    WORDS,
    PackType,
    Parts,
    call_llvm,
    common_type,
    fused_add,
    pack,
    repeat,
    unpack,
    widen,
)
from pyqmc_mpi.simd.views import ViewType, make_view

_COMPONENTS = {
    VECTOR: {"x": (LANES, 0), "y": (LANES, 1), "z": (LANES, 2)},
    JET: {"value": (LANES, 0), "gradient": (VECTOR, 1), "laplacian": (LANES, 4)},
    DUAL: {"value": (LANES, 0), "change": (LANES, 1)},
}


@infer_getattr
class _Components(AttributeTemplate):
    key = PackType

    def generic_resolve(self, kind: PackType, name: str) -> PackType | None:
        return _COMPONENTS.get(kind, {}).get(name, (None, 0))[0]


@lower_getattr_generic(PackType)
def _lower_component(context: Any, builder: Any, kind: PackType, value: Any, name: str) -> Any:
    result, first = _COMPONENTS[kind][name]
    return pack(builder, unpack(context, builder, value, kind)[first : first + result.size])


def _typed(result: PackType, kinds: tuple[Any, ...], emit: Callable[..., Parts]) -> Any:
    """The signature and code of an intrinsic; `emit` maps its arguments' components to its own."""

    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        parts = [unpack(context, builder, *pair) for pair in zip(args, sig.args, strict=True)]
        return pack(builder, emit(builder, *parts))

    return result(*kinds), lower


def componentwise(result: PackType, kinds: tuple[Any, ...], emit: Callable[..., ir.Value]) -> Any:
    """The same, where `emit` makes one component from the like component of each argument."""

    def emit_all(builder: ir.IRBuilder, *parts: Parts) -> Parts:
        return [emit(builder, *components) for components in zip(*parts, strict=True)]

    return _typed(result, kinds, emit_all)


def _join(builder: ir.IRBuilder, *parts: Parts) -> Parts:
    return [component for part in parts for component in part]


@intrinsic
def splat(typing: Any, x: Any) -> Any:
    return _typed(LANES, (x,), _join)


@intrinsic
def vector(typing: Any, x: Any, y: Any, z: Any) -> Any:
    return _typed(VECTOR, (x, y, z), _join)


@intrinsic
def dual(typing: Any, value: Any, change: Any) -> Any:
    return _typed(DUAL, (value, change), _join)


@intrinsic
def jet(typing: Any, value: Any, gradient: Any, laplacian: Any) -> Any:
    kinds = (value, gradient, laplacian)
    return _typed(JET, kinds, lambda _, f, g, lap: f + widen(g, VECTOR) + lap)


@intrinsic
def zero_of(typing: Any, view: Any) -> Any:
    zero = [DOUBLES([0.0] * WIDTH)] * view.element.size
    return view.element(view), lambda context, builder, sig, args: pack(builder, zero)


@intrinsic
def dot(typing: Any, a: Any, b: Any) -> Any:
    def emit(builder: ir.IRBuilder, u: Parts, v: Parts) -> Parts:
        x, y, z = (builder.fmul(p, q) for p, q in zip(u, v, strict=True))
        return [fused_add(builder, fused_add(builder, x, y), z)]

    return _typed(LANES, (a, b), emit)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return _typed(LANES, (x,), lambda builder, parts: [call_llvm(builder, "sqrt", *parts)])


@intrinsic
def nearest_integer(typing: Any, x: Any) -> Any:
    return _typed(LANES, (x,), lambda builder, parts: [call_llvm(builder, "rint", *parts)])


def _choose(symbol: str) -> Callable[..., Parts]:
    return lambda b, x, y: [b.select(b.fcmp_ordered(symbol, x[0], y[0]), x[0], y[0])]


@intrinsic
def minimum(typing: Any, x: Any, y: Any) -> Any:
    return _typed(LANES, (x, y), _choose("<"))


@intrinsic
def maximum(typing: Any, x: Any, y: Any) -> Any:
    return _typed(LANES, (x, y), _choose(">"))


@intrinsic
def where(typing: Any, mask: Any, x: Any, y: Any) -> Any:
    kind: Any = common_type(x, y)

    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        yes, no = (widen(unpack(context, builder, args[k], sig.args[k]), kind) for k in (1, 2))
        return pack(builder, [builder.select(args[0], a, b) for a, b in zip(yes, no, strict=True)])

    return kind(mask, x, y), lower


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        bits = builder.bitcast(args[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


@intrinsic
def in_lane(typing: Any, mask: Any, lane: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        bits = builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), args[1].type)
        return builder.trunc(builder.lshr(bits, args[1]), ir.IntType(1))

    return types.boolean(mask, types.int64), lower


@intrinsic
def first_lane(typing: Any, mask: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        bits = builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))
        return builder.cttz(bits, cgutils.true_bit)

    return types.int64(mask), lower


@intrinsic
def lane_numbers(typing: Any) -> Any:
    return LANES(), lambda context, builder, sig, args: DOUBLES(list(map(float, range(WIDTH))))


@intrinsic
def broadcast(typing: Any, x: Any, lane: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        parts = unpack(context, builder, args[0], x)
        numbers = [_extract(builder, part, args[1]) for part in parts]
        return pack(builder, [repeat(builder, number) for number in numbers])

    return x(x, types.int64), lower


def _extract(builder: ir.IRBuilder, lanes: ir.Value, lane: ir.Value) -> ir.Value:
    # Once it knows that the index is in range, LLVM loads that one number in place of all eight.
    return builder.extract_element(lanes, builder.and_(lane, lane.type(WIDTH - 1)))


@intrinsic
def lane_of(typing: Any, x: Any, lane: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        return _extract(builder, *args)

    return types.float64(LANES, types.int64), lower


@intrinsic
def sum_lanes(typing: Any, x: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        terms = [builder.extract_element(args[0], ir.IntType(32)(k)) for k in range(WIDTH)]
        while half := len(terms) // 2:
            terms = [builder.fadd(terms[k], terms[half + k]) for k in range(half)]
        return terms[0]

    return types.float64(LANES), lower


@intrinsic
def components_of(typing: Any, view: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        shape = [builder.extract_value(args[0], 1), cgutils.intp_t(view.element.size)]
        return make_view(builder, builder.extract_value(args[0], 0), shape)

    return ViewType(LANES, 2)(view), lower


@intrinsic
def by_lane(typing: Any, view: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        rows = cgutils.intp_t(view.element.size)
        for axis in range(view.ndim):
            rows = builder.mul(rows, builder.extract_value(args[0], 1 + axis))
        return make_view(builder, builder.extract_value(args[0], 0), [rows, cgutils.intp_t(WIDTH)])

    return ViewType(types.float64, 2)(view), lower


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        numbers = cgutils.unpack_tuple(builder, args[1])
        terms = [unpack(context, builder, c, types.float64)[0] for c in numbers]
        square = builder.fmul(args[0], args[0])
        even = terms[0::2]
        odd = terms[1::2]
        for chain in (even, odd):
            while len(chain) > 1:
                highest = chain.pop()
                chain[-1] = call_llvm(builder, "fmuladd", highest, square, chain[-1])
        return call_llvm(builder, "fmuladd", odd[0], args[0], even[0])

    return LANES(x, coefficients), lower


def words(value: int) -> ir.Value:
    return WORDS([value] * WIDTH)


INTEGER_SHIFT = 1.5 * 2.0**52  # adding it rounds to an integer, left in the low bits


@intrinsic
def times_power_of_two(typing: Any, x: Any, shifted: Any) -> Any:
    def emit(builder: ir.IRBuilder, value: Parts, power: Parts) -> Parts:
        exponent = builder.shl(builder.bitcast(power[0], WORDS), words(52))
        return [builder.bitcast(builder.add(builder.bitcast(value[0], WORDS), exponent), DOUBLES)]

    return _typed(LANES, (x, shifted), emit)


def small_integers(builder: ir.IRBuilder, integers: ir.Value) -> ir.Value:
    """Integers in [0, 2^52) as doubles, without the conversion that AVX2 lacks."""
    shifted = builder.bitcast(builder.or_(integers, words(0x433 << 52)), DOUBLES)
    return builder.fsub(shifted, DOUBLES([2.0**52] * WIDTH))


@intrinsic
def biased_exponent(typing: Any, x: Any) -> Any:
    def emit(builder: ir.IRBuilder, parts: Parts) -> Parts:
        return [small_integers(builder, builder.lshr(builder.bitcast(parts[0], WORDS), words(52)))]

    return _typed(LANES, (x,), emit)
