"""Numbers of walkers. A default grows with the work that the input asks for.

A long run can then be spread over many ranks. It never depends on the ranks themselves, or the
result would.
"""

import math

from pyqmc_mpi.input.schema import Stage

_MOST_WALKERS = 2**22


def populations_of(stage: Stage) -> list[int]:
    return stage.walkers if isinstance(stage.walkers, list) else [stage.walkers]


def power_of_two(wanted: float) -> int:
    """The nearest one. It fills the lanes of any number of ranks that is a power of two as well."""
    return int(2 ** round(math.log2(min(max(wanted, 1), _MOST_WALKERS))))
