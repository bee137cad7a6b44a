"""The language of the kernels: one walker per vector lane. See docs/kernels.md."""

# Every name below is for the kernels to import.
# mypy: implicit-reexport
# ruff: noqa: F401

from pyqmc_mpi.simd.annotations import (
    CubeOf,
    Dual,
    DualList,
    DualTable,
    FloatCube,
    FloatList,
    FloatTable,
    IntList,
    IntTable,
    Jet,
    JetList,
    JetTable,
    LaneCube,
    LaneList,
    Lanes,
    LaneTable,
    ListOf,
    Mask,
    Scalar,
    Single,
    SingleJet,
    Singles,
    SingleVector,
    TableOf,
    Vector,
    VectorList,
)
from pyqmc_mpi.simd.bundle import Bundle, method
from pyqmc_mpi.simd.compiler import kernel
from pyqmc_mpi.simd.functions import (
    cross,
    erfc,
    exp,
    exp2_in_range,
    log,
    norm,
    perpendicular,
    sincos_turns,
    single_exp2,
    uniform_direction,
)
from pyqmc_mpi.simd.primitives import (
    any_lane,
    broadcast,
    by_lane,
    components_of,
    dot,
    dual,
    first_lane,
    in_lane,
    in_lanes_like,
    jet,
    jet_registers,
    lane_numbers,
    lane_of,
    lane_registers,
    largest_lane,
    maximum,
    minimum,
    nearest_integer,
    numbers_of,
    single,
    single_registers,
    splat,
    sqrt,
    sum_lanes,
    times_i,
    vector,
    where,
    with_sign,
    zero_of,
)
from pyqmc_mpi.simd.values import SINGLE_WIDTH, WIDTH
from pyqmc_mpi.simd.views import aligned, in_every_lane, zeros
