"""From samples of the derivatives to the steps that an iteration will try."""

import numpy as np

from pyqmc_mpi.optimization.derivatives import Differentiator, walkers_at_a_time
from pyqmc_mpi.optimization.krylov import KRYLOV_VECTORS, KrylovSearch
from pyqmc_mpi.optimization.linear import LinearMethod
from pyqmc_mpi.optimization.parameters import Parameters
from pyqmc_mpi.optimization.penalty import Penalty
from pyqmc_mpi.optimization.sampler import Sampler
from pyqmc_mpi.optimization.stochastic_reconfiguration import StochasticReconfiguration
from pyqmc_mpi.optimization.subspace import (
    Subspace,
    SubspaceLinearMethod,
    is_kept_whole,
    is_large,
    spanned_by,
)
from pyqmc_mpi.optimization.tangent import Candidates, Optimizer, TangentSpace
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.system import Floats

SEARCH_SHARE = 2 / 3  # of the samples, for finding a subspace
EARLIER_STEPS = 3


def matrix_size(parameters: Parameters) -> int:
    """The most rows that the linear method's matrices have."""
    if not is_large(parameters):
        return parameters.count
    jastrow, *others = parameters.sizes
    return jastrow + sum(n if is_kept_whole(n) else KRYLOV_VECTORS + EARLIER_STEPS for n in others)


class StepFit:
    """Each method takes `count` new samples of all walkers, and is collective."""

    def __init__(
        self,
        world: World,
        sampler: Sampler,
        parameters: Parameters,
        variance_share: float,
        penalty: Penalty | None = None,
    ) -> None:
        self._penalty = penalty
        self._world = world
        self._sampler = sampler
        self._parameters = parameters
        self._share = variance_share
        self._derivatives = Differentiator(sampler.trial, parameters, sampler.tile)

    def reconfiguration(self, count: int) -> Candidates:
        method = StochasticReconfiguration(self._world, self._parameters, self._projectors(count))
        return self._candidates(method, count)

    def linear_method(self, count: int, earlier: list[Floats]) -> Candidates:
        """`earlier` are the steps so far. Going on along them speeds up a slow descent."""
        projectors = self._projectors(count)
        if not is_large(self._parameters):
            dense = LinearMethod(self._world, self._parameters, self._share, projectors)
            return self._candidates(dense, count)
        searched = max(int(SEARCH_SHARE * count), 1)
        subspace = self._subspace(searched, earlier[-EARLIER_STEPS:], projectors)
        method = SubspaceLinearMethod(self._world, subspace, self._share, projectors)
        return self._candidates(method, max(count - searched, 1))

    def _projectors(self, count: int) -> Floats | None:
        if self._penalty is None:
            return None
        return self._penalty.projectors(self._sampler, self._derivatives, count)

    def _subspace(self, count: int, earlier: list[Floats], projectors: Floats | None) -> Subspace:
        offered = count * len(self._sampler.walkers)
        search = KrylovSearch(self._world, self._parameters, self._share, offered, projectors)
        self._feed(search, count)
        directions = np.column_stack([search.directions(), *earlier])
        return self._world.on_root(lambda: spanned_by(directions, self._parameters))

    def _candidates(self, optimizer: Optimizer, count: int) -> Candidates:
        self._feed(optimizer, count)
        return optimizer.candidates()

    def _feed(self, space: TangentSpace, count: int) -> None:
        walkers = self._sampler.walkers
        size = walkers_at_a_time(self._parameters.count)
        for step in self._sampler.samples(count):
            # A rank with no walkers adds an empty sample, since the first one is collective.
            for first in range(0, max(len(walkers), 1), size):
                space.add(self._derivatives(walkers[first : first + size], step))
