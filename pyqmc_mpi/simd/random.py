"""Counter-based random numbers: a function of seed, series, walker, step and draw alone.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11). There is no state to save,
and a walker draws the same numbers on whichever rank it lives.
"""

import hashlib
import struct
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from pyqmc_mpi.simd.annotations import FloatTable, IntList, LaneList, Lanes, Vector
from pyqmc_mpi.simd.bundle import Bundle, method
from pyqmc_mpi.simd.compiler import kernel
from pyqmc_mpi.simd.functions import log, sincos_turns
from pyqmc_mpi.simd.intrinsics import small_integers, words
from pyqmc_mpi.simd.primitives import by_lane, splat, sqrt, vector
from pyqmc_mpi.simd.values import DOUBLES, LANES, WIDTH, WORDS, repeat
from pyqmc_mpi.simd.views import zeros
from pyqmc_mpi.system import Floats

# The first draw for each purpose; each has 2^28 of them in a step.
MOVE, ACCEPT, QUADRATURE, T_MOVE, BRANCH, CHILD, START = (purpose << 28 for purpose in range(7))
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_LOW = 0xFFFFFFFF


@intrinsic
def philox(typing: Any, c0: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> Any:
    """Four 32-bit words from four counter words and two key words. Lanes hold whole numbers."""

    def lower(context: Any, builder: ir.IRBuilder, sig: Any, args: Any) -> ir.Value:
        def low(x: ir.Value) -> ir.Value:
            return builder.and_(x, words(_LOW))

        shift = DOUBLES([2.0**52] * WIDTH)
        c = [builder.bitcast(builder.fadd(x, shift), WORDS) for x in args[:4]]
        key = [repeat(builder, k) for k in args[4:]]
        for _ in range(10):  # the high halves hold rubbish, which no product reads
            p0, p1 = (builder.mul(low(c[2 * k]), words(_MULTIPLIERS[k])) for k in (0, 1))
            high0, high1 = (builder.lshr(p, words(32)) for p in (p0, p1))
            c = [
                builder.xor(high1, builder.xor(c[1], key[0])),
                p1,
                builder.xor(high0, builder.xor(c[3], key[1])),
                p0,
            ]
            key = [builder.add(k, words(step)) for k, step in zip(key, _KEY_STEPS, strict=True)]
        results = [small_integers(builder, low(x)) for x in c]
        return context.make_tuple(builder, sig.return_type, results)

    return types.BaseTuple.from_types([LANES] * 4)(c0, c1, c2, c3, types.int64, types.int64), lower


class Stream(Bundle):
    """The random numbers of one tile. Its user sets `identifier` (two words) and `step`."""

    key_low: int
    key_high: int
    identifier: LaneList
    step: IntList

    @method
    def uniforms(self, draw: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
        """Four numbers in (0, 1), on a grid of 2^-32."""
        low = self.identifier[0]
        high = self.identifier[1]
        step = splat(self.step[0])
        a, b, c, d = philox(low, high, step, splat(draw), self.key_low, self.key_high)
        unit = 2.0**-32
        return (a + 0.5) * unit, (b + 0.5) * unit, (c + 0.5) * unit, (d + 0.5) * unit

    @method
    def _fill(self, counters: FloatTable, tile: LaneList) -> None:
        """Replace each row of `counters` by its four words. `tile` is scratch."""
        lanes = by_lane(tile)
        for first in range(0, len(counters), WIDTH):
            used = min(WIDTH, len(counters) - first)
            for lane in range(used):
                for k in range(4):
                    lanes[k, lane] = counters[first + lane, k]
            result = philox(tile[0], tile[1], tile[2], tile[3], self.key_low, self.key_high)
            tile[0], tile[1], tile[2], tile[3] = result
            for lane in range(used):
                for k in range(4):
                    counters[first + lane, k] = lanes[k, lane]

    def words(self, identifiers: Floats, step: int, draw: Any) -> Floats:
        """Four 32-bit words, (n, 4), for each of `identifiers` (n, 2); `draw` may be (n,)."""
        counters = np.empty((len(identifiers), 4))
        for k, column in enumerate([*identifiers.T, step, draw]):
            counters[:, k] = column
        self._fill(counters, zeros(Lanes, 4))
        return counters

    def uniform(self, identifiers: Floats, step: int, draw: Any) -> Floats:
        """One number in (0, 1) for each of `identifiers`."""
        return (self.words(identifiers, step, draw)[:, 0] + 0.5) * 2.0**-32


def new_stream(seed: int, *labels: int | str) -> Stream:
    """The stream of one series of a run, named by `labels`."""
    digest = hashlib.sha256(" ".join(map(str, (seed, *labels))).encode()).digest()
    low, high = struct.unpack("<II", digest[:8])
    step = np.zeros(1, dtype=np.int64)
    return Stream(key_low=low, key_high=high, identifier=zeros(Lanes, 2), step=step)


@kernel
def normal_vector(stream: Stream, draw: int) -> Vector:
    """Three standard normal numbers, by Box and Muller's transform."""
    u1, u2, u3, u4 = stream.uniforms(draw)
    first = sqrt(-2.0 * log(u1))
    second = sqrt(-2.0 * log(u3))
    sine, cosine = sincos_turns(u2)
    return vector(first * sine, first * cosine, second * sincos_turns(u4)[1])
