"""The functions on lanes that are single vector instructions, or nearly.

Each is declared here, for the reader and for mypy. intrinsics.py has its code.
"""

from collections.abc import Callable
from typing import Any, TypeVar, overload

from pyqmc_mpi.simd import intrinsics
from pyqmc_mpi.simd.annotations import (
    Dual,
    FloatList,
    FloatTable,
    Jet,
    JetList,
    JetTable,
    Lanes,
    LaneTable,
    ListOf,
    Mask,
    Pack,
    Singles,
    TableOf,
    Vector,
)
from pyqmc_mpi.simd.values import JET, LANES, SINGLE
from pyqmc_mpi.simd.views import registers

Declaration = TypeVar("Declaration", bound=Callable[..., Any])


def declares(intrinsic: Any) -> Callable[[Declaration], Declaration]:
    """Put `intrinsic` in the place of a declaration, which lends it its types."""
    return lambda declaration: intrinsic


@declares(intrinsics.splat)
def splat(x: float) -> Lanes:
    """The number x in every lane."""


@declares(intrinsics.single)
def single(x: float) -> Singles:
    """The same in single precision."""


@declares(intrinsics.in_lanes_like)
def in_lanes_like(x: Lanes | float, model: Lanes) -> Lanes:
    """x in every lane, in the precision of `model`."""


@declares(intrinsics.vector)
def vector(x: Lanes | float, y: Lanes | float, z: Lanes | float) -> Vector:
    """A vector from its components."""


@declares(intrinsics.dual)
def dual(value: Lanes | float, change: Lanes | float) -> Dual:
    """A dual number from its parts."""


@declares(intrinsics.jet)
def jet(value: Lanes | float, gradient: Vector | float, laplacian: Lanes | float) -> Jet:
    """A jet; a number in the place of the gradient stands for all three components."""


@declares(intrinsics.zero_of)
def zero_of(view: ListOf[Pack] | TableOf[Pack]) -> Pack:
    """Zero, of the type that `view` holds."""


@declares(intrinsics.dot)
def dot(a: Vector, b: Vector) -> Lanes:
    """a . b."""


@declares(intrinsics.sqrt)
def sqrt(x: Lanes) -> Lanes:
    """The square root."""


@declares(intrinsics.nearest_integer)
def nearest_integer(x: Lanes) -> Lanes:
    """x rounded to a whole number, and a half to an even one."""


@declares(intrinsics.with_sign)
def with_sign(size: Lanes | float, sign: Lanes) -> Lanes:
    """|size|, with the sign of `sign`."""


@declares(intrinsics.minimum)
def minimum(x: Lanes | float, y: Lanes | float) -> Lanes:
    """The smaller of the two; y where either is not a number."""


@declares(intrinsics.maximum)
def maximum(x: Lanes | float, y: Lanes | float) -> Lanes:
    """The larger of the two; y where either is not a number."""


@overload
def where(mask: Mask, x: Lanes | float, y: Lanes | float) -> Lanes: ...
@overload
def where(mask: Mask, x: Pack, y: Pack | float) -> Pack: ...
@declares(intrinsics.where)
def where(mask: Mask, x: Any, y: Any) -> Any:
    """x in the lanes of `mask`, y in the others: the kernels' branch."""


@declares(intrinsics.any_lane)
def any_lane(mask: Mask) -> bool:
    """Whether any lane is set. Use it only to skip work that would change nothing."""


@declares(intrinsics.in_lane)
def in_lane(mask: Mask, lane: int) -> bool:
    """Whether one lane is set."""


@declares(intrinsics.first_lane)
def first_lane(mask: Mask) -> int:
    """The first lane that is set. There must be one."""


@declares(intrinsics.lane_numbers)
def lane_numbers() -> Lanes:
    """0, 1, 2, ... in the lanes."""


@declares(intrinsics.lane_of)
def lane_of(x: Lanes, lane: int) -> float:
    """The number in one lane."""


@declares(intrinsics.broadcast)
def broadcast(x: Pack, lane: int) -> Pack:
    """What one lane holds, in every lane. It hands a walker's data to lanes that are points."""


@declares(intrinsics.sum_lanes)
def sum_lanes(x: Lanes) -> float:
    """The sum over the lanes, in a fixed order. Never use it where the lanes are walkers."""


@declares(intrinsics.largest_lane)
def largest_lane(x: Lanes) -> float:
    """The largest number in the lanes. Nor is this for walkers."""


@declares(intrinsics.times_i)
def times_i(x: Lanes) -> Lanes:
    """i x, where each two lanes hold the real and the imaginary part of one number."""


@declares(intrinsics.components_of)
def components_of(jets: JetList) -> LaneTable:
    """The same memory as (jets, 5): value, gradient and Laplacian."""


@declares(intrinsics.by_lane)
def by_lane(view: ListOf[Pack] | TableOf[Pack]) -> FloatTable:
    """The same memory as plain numbers: (all its components in order, WIDTH)."""


@declares(intrinsics.numbers_of)
def numbers_of(view: ListOf[Pack] | TableOf[Pack]) -> FloatList:
    """The same memory as one list of plain numbers."""


@declares(intrinsics.polynomial)
def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """sum_k c_k x^k, as two Horner chains in x^2 that run side by side."""


@declares(intrinsics.times_power_of_two)
def times_power_of_two(x: Lanes | float, shifted: Lanes) -> Lanes:
    """x 2^k, given k + INTEGER_SHIFT. Neither x nor the result may be zero or out of range."""


@declares(intrinsics.biased_exponent)
def biased_exponent(x: Lanes) -> Lanes:
    """floor(log2 x) + 1023, for x > 0."""


@declares(registers(LANES))
def lane_registers(rows: int, columns: int) -> LaneTable:
    """A zeroed table of constant shape. Once its loops are unrolled, LLVM keeps it in registers."""


@declares(registers(JET))
def jet_registers(rows: int, columns: int) -> JetTable:
    """The same, of jets."""


@declares(registers(SINGLE.lanes))
def single_registers(rows: int, columns: int) -> TableOf[Singles]:
    """The same, in single precision."""
