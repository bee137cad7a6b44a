"""Anderson's mixing, which finds the fixed point of an SCF from its last few cycles."""

from dataclasses import dataclass, field

import numpy as np

from pyqmc_mpi.system import Floats

_HISTORY = 8
_DEPENDENT = 1e-7  # a singular value, relative to the largest


@dataclass
class Mixer:
    """The `inputs` of the last cycles, and the `changes` that each made of its own."""

    inputs: list[Floats] = field(default_factory=list)
    changes: list[Floats] = field(default_factory=list)

    def next(
        self, given: Floats, change: Floats, metric: Floats | float, damping: Floats | float
    ) -> Floats:
        """The mixture whose change is least in this `metric`, plus a `damping` share of that."""
        self.inputs = [*self.inputs[1 - _HISTORY :], given]
        self.changes = [*self.changes[1 - _HISTORY :], change]
        steps = np.array(self.inputs)[:-1] - given
        responses = np.array(self.changes)[:-1] - change
        roots = np.sqrt(metric)
        shares = np.linalg.lstsq((responses * roots).T, -change * roots, rcond=_DEPENDENT)[0]
        return np.asarray(given + shares @ steps + damping * (change + shares @ responses))
