"""The basis Psi, d Psi / d p at each sample, which all optimisers work in."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyqmc_mpi.optimization.derivatives import Derivatives
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats

_NODE_DISTANCE = 1e-3  # bohr


@dataclass(frozen=True, eq=False)
class Candidates:
    """Changes of the parameters, from bold to cautious, and the fall in cost that the derivatives
    predict for the boldest, in hartree. That is infinite if they give no usable step.

    `credits` count towards the gain that each change must show by correlated sampling.
    """

    changes: list[Floats]
    predicted_gain: float
    credits: Sequence[float] = ()


class Coordinates(Protocol):
    """Parameters, or combinations of them. The first `jastrow` leave the nodes as they are."""

    @property
    def count(self) -> int: ...
    @property
    def jastrow(self) -> int: ...
    @property
    def linear(self) -> slice: ...


class TangentSpace(ABC):
    """Takes in samples of the derivatives, which stay on their ranks.

    `projectors` are those of an overlap penalty, as `Penalty.projectors` gives them.
    """

    def __init__(self, world: World, parameters: Coordinates, projectors: Floats | None) -> None:
        self.projectors = np.zeros((0, 1 + parameters.count)) if projectors is None else projectors
        self.world = world
        self.parameters = parameters
        self._centre: Floats | None = None

    @abstractmethod
    def add(self, sample: Derivatives) -> None:
        """Collective, the first time."""

    def basis(self, sample: Derivatives) -> tuple[Floats, Floats]:
        """Psi_p / Psi and (H - E_0) Psi_p / Psi, each (walkers, 1 + parameters), with Psi first.

        E_0 and the part of Psi in Psi_p are the first sample's means, which keeps rounding small.
        Parameters that move the nodes have their derivatives faded out near one (Pathak and Wagner,
        2020), or their variance would be infinite. Both carry the root of any weight.
        """
        both = np.column_stack([np.ones(len(sample.energy)), sample.energy, sample.logarithmic])
        if self._centre is None:
            sums = self.world.sum(both.sum(axis=0))
            self._centre = sums / sums[0]
        values = both[:, 1:] - self._centre[1:]
        energies = values[:, :1].copy()
        values[:, 0] = 1.0
        actions = energies * values
        actions[:, 1:] += sample.of_energy
        near = np.flatnonzero(sample.speed_squared > _NODE_DISTANCE**-2)
        x2 = 1 / (sample.speed_squared[near, None] * _NODE_DISTANCE**2)
        for table in (values, actions):
            table[near, 1 + self.parameters.jastrow :] *= x2 * (9 - 15 * x2 + 7 * x2 * x2)
        if sample.weight is not None:
            roots = np.sqrt(sample.weight)[:, None]
            values *= roots
            actions *= roots
        return values, actions

    def mean_derivatives(self, mean_basis: Floats) -> Floats:
        """<O_p>, from the mean of `basis`'s first table."""
        assert self._centre is not None
        return np.asarray(mean_basis[1:] + self._centre[2:])


class Optimizer(TangentSpace):
    """Proposes steps from the samples of one iteration."""

    @abstractmethod
    def candidates(self) -> Candidates:
        """Collective."""


def renormalise(step: Floats, spread: float, means: Floats, linear: slice) -> Floats:
    """A step in the centred derivatives as one in the parameters (Toulouse and Umrigar, xi = 1/2).

    `spread` is Q = step . S . step over the non-linear parameters, and `means` are the <O_p>.
    """
    return np.asarray(
        step / (1 + spread / (1 + np.sqrt(1 + spread)) - means[linear] @ step[linear])
    )
