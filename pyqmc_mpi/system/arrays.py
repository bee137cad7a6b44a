"""The types of arrays, and products of vectors that round alike whatever the arrays' shape."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def inner(a: Floats, b: Floats) -> Floats:
    """The dot product over the last axis."""
    return np.asarray(a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2])


def length(vectors: Floats) -> Floats:
    return np.sqrt(inner(vectors, vectors))
