"""The lane type's arithmetic, functions and random numbers against NumPy and SciPy."""

import numpy as np
import pytest
from numba.core.errors import TypingError
from scipy import special, stats

from pyqmc_mpi.simd import (
    Bundle,
    LaneList,
    Lanes,
    LaneTable,
    VectorList,
    dual,
    erfc,
    exp,
    log,
    method,
    sincos_turns,
)
from pyqmc_mpi.simd.random import Stream, new_stream, normal_vector


class Evaluator(Bundle):
    @method
    def functions(self, x: LaneList, out: LaneTable) -> None:
        for k in range(len(x)):
            out[0, k] = exp(x[k])
            out[1, k] = log(abs(x[k]))
            out[2, k] = erfc(x[k])
            out[3, k], out[4, k] = sincos_turns(x[k])
            t = dual(x[k], 1.0)
            out[5, k] = (t * t * t / (2.0 + t * t)).change

    @method
    def normals(self, stream: Stream, out: VectorList) -> None:
        for draw in range(len(out)):
            out[draw] = normal_vector(stream, draw)

    @method
    def apply(self, x: LaneList) -> None:
        x[0] = self.rule(x[0])

    @method
    def rule(self, x: Lanes) -> Lanes:
        return x


class Scaling(Evaluator):
    factor: float

    @method
    def rule(self, x: Lanes) -> Lanes:
        return self.factor * x


class Broken(Evaluator):
    @method
    def rule(self, x: Lanes) -> Lanes:
        return x.no_such_thing


def test_functions_match_numpy_and_scipy():
    size = np.concatenate([np.geomspace(1e-100, 290, 2000), np.linspace(0.01, 8, 2000)])
    x = np.concatenate([size, -size])
    out = np.empty((6, len(x) // 8, 8))
    Evaluator().functions(x.reshape(-1, 8), out)
    out = out.reshape(6, -1)
    angle = 2 * np.pi * (x - np.round(x))
    np.testing.assert_allclose(out[0], np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(out[1], np.log(abs(x)), rtol=1e-15)
    np.testing.assert_allclose(out[2], special.erfc(x), rtol=1e-12, atol=2e-29)
    np.testing.assert_allclose(out[3:5], [np.sin(angle), np.cos(angle)], atol=3e-15, rtol=0)
    np.testing.assert_allclose(out[5], x**2 * (6 + x**2) / (2 + x**2) ** 2, rtol=1e-14)


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # the known answers published with Random123
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    ],
)
def test_philox_gives_the_known_answers(counter, key, expected):
    step = np.zeros(1, dtype=np.int64)
    stream = Stream(key_low=key[0], key_high=key[1], identifier=np.zeros((2, 8)), step=step)
    assert stream.words(np.array([counter[:2]]), *counter[2:]).tolist() == [expected]


def test_normal_vectors_are_normal_and_uncorrelated():
    stream = new_stream(1, "test")
    out = np.empty((20000, 3, 8))
    stream.identifier[0] = np.arange(8)
    Evaluator().normals(stream, out)
    assert stats.kstest(out.ravel(), "norm").pvalue > 1e-3
    correlations = np.corrcoef(out.reshape(len(out), -1).T) - np.eye(24)
    assert abs(correlations).max() < 4.5 / np.sqrt(len(out))


def test_seeds_and_series_share_no_stream():
    identifiers = np.column_stack([np.arange(1000.0), np.zeros(1000)])
    streams = [new_stream(1, 0), new_stream(2, 0), new_stream(1, 1), new_stream(0, 1)]
    drawn = np.concatenate([s.words(identifiers, step, 0) for s in streams for step in (0, 1)])
    assert len(np.unique(drawn, axis=0)) == len(drawn)


def test_a_subclass_overrides_a_method_for_kernels():
    x = np.ones((1, 8))
    Scaling(factor=2.5).apply(x)
    assert (x == 2.5).all()


def test_a_failure_to_compile_a_callee_reaches_python():
    with pytest.raises(TypingError, match="no_such_thing"):
        Broken().apply(np.ones((1, 8)))


def test_an_array_of_the_wrong_layout_is_refused():
    with pytest.raises(TypeError, match="shape"):
        Evaluator().apply(np.ones((1, 4)))
