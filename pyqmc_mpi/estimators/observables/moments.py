"""Multipole moments, and moments of the distances."""

from typing import Any

import numpy as np

from pyqmc_mpi.estimators.observables.observable import Observable, Sample, total
from pyqmc_mpi.system import Floats, Integers, System
from pyqmc_mpi.system.arrays import inner, length

_PAIRS_OF_AXES = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]


class _Multipole(Observable):
    """sum_I Z_I f(R_I) - sum_i f(r_i), about the origin."""

    names: tuple[str, ...]

    def __init__(self, system: System, origin: Floats) -> None:
        self.origin = origin
        self.size = len(self.names)
        self.nuclear = np.array(self.components(system.positions - origin)) @ system.charges

    def components(self, r: Floats) -> list[Floats]:
        raise NotImplementedError

    def sums(self, sample: Sample) -> Integers:
        return total(sample.weights, *self.components(sample.positions - self.origin))

    def finish(self, means: Floats) -> Floats:
        return np.asarray(self.nuclear - means)

    def labels(self) -> dict[str, Any]:
        return {"components": list(self.names)}


class Dipole(_Multipole):
    names = ("x", "y", "z")

    def components(self, r: Floats) -> list[Floats]:
        return [r[..., axis] for axis in range(3)]


class Quadrupole(_Multipole):
    """Buckingham's traceless form, f = (3 r_a r_b - r^2 delta_ab) / 2."""

    names = ("xx", "yy", "zz", "xy", "xz", "yz")

    def components(self, r: Floats) -> list[Floats]:
        delta = np.eye(3)
        squared = inner(r, r)
        return [(3 * r[..., a] * r[..., b] - delta[a, b] * squared) / 2 for a, b in _PAIRS_OF_AXES]


class Moments(Observable):
    """1/r, r and r^2 per electron, from the origin; then the same of r12, per pair."""

    size = 6

    def __init__(self, system: System, origin: Floats) -> None:
        self.origin = origin
        self.pairs = np.triu_indices(system.electrons, 1)
        self.counts = np.repeat([system.electrons, max(len(self.pairs[0]), 1)], 3)

    def sums(self, sample: Sample) -> Integers:
        r = length(sample.positions - self.origin)
        r12 = length(sample.positions[:, self.pairs[0]] - sample.positions[:, self.pairs[1]])
        return total(sample.weights, 1 / r, r, r * r, 1 / r12, r12, r12 * r12)

    def finish(self, means: Floats) -> Floats:
        return np.asarray(means / self.counts)

    def labels(self) -> dict[str, Any]:
        return {"components": ["1/r", "r", "r^2", "1/r12", "r12", "r12^2"]}
