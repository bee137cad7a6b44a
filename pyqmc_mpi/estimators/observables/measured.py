"""The numbers of one observable by one estimator, and their linear combinations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyqmc_mpi.system import Floats


@dataclass(frozen=True, eq=False)
class Measured:
    """Each is (size,). The `variance` of the `value` rests on so many degrees of `freedom`.

    `bias` estimates what is left of a known systematic error, with its sign.
    """

    value: Floats
    variance: Floats
    freedom: Floats
    bias: Floats | float = 0.0

    @property
    def error(self) -> Floats:
        """The width of Student's t distribution, with the bias added in quadrature."""
        variance = self.variance * self.freedom / (self.freedom - 2)
        return np.asarray(np.sqrt(variance + np.square(self.bias)))

    def entry(self) -> dict[str, Any]:
        return {"value": self.value, "error": self.error}


def combination(parts: Sequence[Measured], factors: Sequence[float] | Floats) -> Measured:
    """sum_k factors[k] parts[k], for independent series, with Satterthwaite's freedom."""
    terms = list(zip(factors, parts, strict=True))
    variance = np.sum([factor**2 * part.variance for factor, part in terms], axis=0)
    shares = [factor**2 * part.variance / np.maximum(variance, 1e-300) for factor, part in terms]
    spread = np.sum([s**2 / part.freedom for s, part in zip(shares, parts, strict=True)], axis=0)
    return replace(
        parts[0],
        value=np.sum([factor * part.value for factor, part in terms], axis=0),
        variance=variance,
        freedom=1 / np.maximum(spread, 1e-6),
        bias=sum(factor * part.bias for factor, part in terms),
    )
