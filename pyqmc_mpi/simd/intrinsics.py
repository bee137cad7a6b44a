"""The LLVM code of the lane types' attributes, and of the functions in primitives.py."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic

from pyqmc_mpi.simd.values import (
    DOUBLE,
    DOUBLES,
    DUAL,
    LANES,
    SINGLE,
    WIDTH,
    WORDS,
    PackType,
    Parts,
    Precision,
    call_llvm,
    common_type,
    fused_add,
    operands,
    pack,
    precision_of,
    repeat,
    select_lanes,
    unpack,
    widen,
)
from pyqmc_mpi.simd.views import ViewType, make_view


def _components_in(precision: Precision) -> dict[PackType, dict[str, tuple[PackType, int]]]:
    lanes = precision.lanes
    of_jet = {"value": (lanes, 0), "gradient": (precision.vector, 1), "laplacian": (lanes, 4)}
    of_vector = {"x": (lanes, 0), "y": (lanes, 1), "z": (lanes, 2)}
    return {precision.vector: of_vector, precision.jet: of_jet}


_COMPONENTS = {
    **_components_in(DOUBLE),
    **_components_in(SINGLE),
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
        return pack(builder, emit(builder, *operands(context, builder, sig, args)))

    return result(*kinds), lower


def _join(builder: ir.IRBuilder, *parts: Parts) -> Parts:
    return [component for part in parts for component in part]


@intrinsic
def splat(typing: Any, x: Any) -> Any:
    return _typed(LANES, (x,), _join)


@intrinsic
def single(typing: Any, x: Any) -> Any:
    return _typed(SINGLE.lanes, (x,), _join)


@intrinsic
def in_lanes_like(typing: Any, x: Any, model: Any) -> Any:
    return _typed(model.precision.lanes, (x, model), lambda _, parts, unused: parts)


@intrinsic
def vector(typing: Any, x: Any, y: Any, z: Any) -> Any:
    return _typed(precision_of(x, y, z).vector, (x, y, z), _join)


@intrinsic
def dual(typing: Any, value: Any, change: Any) -> Any:
    return _typed(DUAL, (value, change), _join)


@intrinsic
def jet(typing: Any, value: Any, gradient: Any, laplacian: Any) -> Any:
    kinds = (value, gradient, laplacian)
    precision = precision_of(*kinds)
    return _typed(precision.jet, kinds, lambda _, f, g, lap: f + widen(g, precision.vector) + lap)


@intrinsic
def zero_of(typing: Any, view: Any) -> Any:
    zero = [view.element.precision.register(None)] * view.element.size
    return view.element(view), lambda context, builder, sig, args: pack(builder, zero)


@intrinsic
def dot(typing: Any, a: Any, b: Any) -> Any:
    def emit(builder: ir.IRBuilder, u: Parts, v: Parts) -> Parts:
        x, y, z = (builder.fmul(p, q) for p, q in zip(u, v, strict=True))
        return [fused_add(builder, fused_add(builder, x, y), z)]

    return _typed(a.precision.lanes, (a, b), emit)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return _typed(x, (x,), lambda builder, parts: [call_llvm(builder, "sqrt", *parts)])


@intrinsic
def nearest_integer(typing: Any, x: Any) -> Any:
    return _typed(x, (x,), lambda builder, parts: [call_llvm(builder, "rint", *parts)])


@intrinsic
def with_sign(typing: Any, size: Any, sign: Any) -> Any:
    return _typed(sign, (size, sign), lambda b, x, y: [call_llvm(b, "copysign", *x, *y)])


def _choose(symbol: str) -> Callable[..., Parts]:
    return lambda b, x, y: [b.select(b.fcmp_ordered(symbol, x[0], y[0]), x[0], y[0])]


@intrinsic
def minimum(typing: Any, x: Any, y: Any) -> Any:
    return _typed(precision_of(x, y).lanes, (x, y), _choose("<"))


@intrinsic
def maximum(typing: Any, x: Any, y: Any) -> Any:
    return _typed(precision_of(x, y).lanes, (x, y), _choose(">"))


@intrinsic
def where(typing: Any, mask: Any, x: Any, y: Any) -> Any:
    kind: Any = common_type(x, y)

    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        parts = (unpack(context, builder, args[k], sig.args[k], kind.precision) for k in (1, 2))
        yes, no = (widen(one, kind) for one in parts)
        return pack(builder, [builder.select(args[0], a, b) for a, b in zip(yes, no, strict=True)])

    return kind(mask, x, y), lower


def _bits(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(64))


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        return cgutils.is_not_null(builder, _bits(builder, args[0]))

    return types.boolean(mask), lower


@intrinsic
def in_lane(typing: Any, mask: Any, lane: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        return builder.trunc(builder.lshr(_bits(builder, args[0]), args[1]), ir.IntType(1))

    return types.boolean(mask, types.int64), lower


@intrinsic
def first_lane(typing: Any, mask: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        return builder.cttz(_bits(builder, args[0]), cgutils.true_bit)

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


def _reduction(x: PackType, join: Callable[..., ir.Value]) -> Any:
    """The two halves of the lanes are joined, again and again."""

    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        terms = args[0]
        while half := terms.type.count // 2:
            low, high = (select_lanes(builder, terms, range(k, k + half)) for k in (0, half))
            terms = join(builder, low, high)
        return builder.extract_element(terms, ir.IntType(32)(0))

    return x.precision.number(x), lower


@intrinsic
def sum_lanes(typing: Any, x: Any) -> Any:
    return _reduction(x, ir.IRBuilder.fadd)


@intrinsic
def largest_lane(typing: Any, x: Any) -> Any:
    return _reduction(x, lambda builder, low, high: _choose(">")(builder, [low], [high])[0])


@intrinsic
def times_i(typing: Any, x: Any) -> Any:
    def emit(builder: ir.IRBuilder, parts: Parts) -> Parts:
        exchanged = select_lanes(builder, parts[0], [k ^ 1 for k in range(WIDTH)])
        return [builder.fmul(exchanged, DOUBLES([-1.0, 1.0] * (WIDTH // 2)))]

    return _typed(LANES, (x,), emit)


@intrinsic
def components_of(typing: Any, view: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        shape = [builder.extract_value(args[0], 1), cgutils.intp_t(view.element.size)]
        return make_view(builder, builder.extract_value(args[0], 0), shape)

    return ViewType(view.element.precision.lanes, 2)(view), lower


def _registers_in(builder: ir.IRBuilder, view: ir.Value, kind: ViewType) -> ir.Value:
    count = cgutils.intp_t(kind.element.size)
    for axis in range(kind.ndim):
        count = builder.mul(count, builder.extract_value(view, 1 + axis))
    return count


@intrinsic
def by_lane(typing: Any, view: Any) -> Any:
    precision = view.element.precision

    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        shape = [_registers_in(builder, args[0], view), cgutils.intp_t(precision.width)]
        return make_view(builder, builder.extract_value(args[0], 0), shape)

    return ViewType(precision.number, 2)(view), lower


@intrinsic
def numbers_of(typing: Any, view: Any) -> Any:
    precision = view.element.precision

    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        count = builder.mul(_registers_in(builder, args[0], view), cgutils.intp_t(precision.width))
        return make_view(builder, builder.extract_value(args[0], 0), [count])

    return ViewType(precision.number, 1)(view), lower


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        numbers = cgutils.unpack_tuple(builder, args[1])
        terms = [unpack(context, builder, c, types.float64, x.precision)[0] for c in numbers]
        square = builder.fmul(args[0], args[0])
        even = terms[0::2]
        odd = terms[1::2]
        for chain in (even, odd):
            while len(chain) > 1:
                highest = chain.pop()
                chain[-1] = call_llvm(builder, "fmuladd", highest, square, chain[-1])
        return call_llvm(builder, "fmuladd", odd[0], args[0], even[0])

    return x(x, coefficients), lower


def words(value: int) -> ir.Value:
    return WORDS([value] * WIDTH)


INTEGER_SHIFT = 1.5 * 2.0**52  # adding it rounds to an integer, left in the low bits
SINGLE_SHIFT = 1.5 * 2.0**23  # the same in single precision


@intrinsic
def times_power_of_two(typing: Any, x: Any, shifted: Any) -> Any:
    width = shifted.precision.width
    bits, mantissa = (64, 52) if shifted == LANES else (32, 23)
    integers = ir.VectorType(ir.IntType(bits), width)

    def emit(builder: ir.IRBuilder, value: Parts, power: Parts) -> Parts:
        exponent = builder.shl(builder.bitcast(power[0], integers), integers([mantissa] * width))
        scaled = builder.add(builder.bitcast(value[0], integers), exponent)
        return [builder.bitcast(scaled, power[0].type)]

    return _typed(shifted, (x, shifted), emit)


def small_integers(builder: ir.IRBuilder, integers: ir.Value) -> ir.Value:
    """Integers in [0, 2^52) as doubles, without the conversion that AVX2 lacks."""
    shifted = builder.bitcast(builder.or_(integers, words(0x433 << 52)), DOUBLES)
    return builder.fsub(shifted, DOUBLES([2.0**52] * WIDTH))


@intrinsic
def biased_exponent(typing: Any, x: Any) -> Any:
    def emit(builder: ir.IRBuilder, parts: Parts) -> Parts:
        return [small_integers(builder, builder.lshr(builder.bitcast(parts[0], WORDS), words(52)))]

    return _typed(LANES, (x,), emit)
