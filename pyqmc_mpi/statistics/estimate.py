"""A number with its statistical error."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A value and its standard error. It prints only the digits that mean something."""

    value: float
    error: float

    def __str__(self) -> str:
        """As in -8.0702(3), with two digits in the error where it starts with a 1."""
        if not math.isfinite(self.error):
            return f"{self.value:z.6f}(?)"
        if self.error < 1e-11:
            return f"{self.value:z.10f}(0)"
        decimals = -math.floor(math.log10(self.error))
        if self.error * 10.0**decimals < 1.95:
            decimals += 1
        decimals = max(decimals, 0)
        return f"{self.value:z.{decimals}f}({self.error * 10**decimals:.0f})"
