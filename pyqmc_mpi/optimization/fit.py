"""From samples of the derivatives to the steps that an iteration will try."""

from collections.abc import Iterator

import numpy as np

from pyqmc_mpi.optimization.derivatives import Derivatives, Differentiator, in_parts
from pyqmc_mpi.optimization.krylov import KRYLOV_VECTORS, KrylovSearch
from pyqmc_mpi.optimization.leverage import damped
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
from pyqmc_mpi.optimization.tangent import Candidates, Optimizer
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
        self._derivatives = Differentiator(sampler.trial, parameters, sampler.tile_with_derivatives)

    def reconfiguration(self, count: int) -> Candidates:
        method = StochasticReconfiguration(self._world, self._parameters, self._projectors(count))
        return _candidates(method, self._samples(count, for_matrices=True))

    def linear_method(self, count: int, earlier: list[Floats]) -> Candidates:
        """`earlier` are the steps so far. Going on along them speeds up a slow descent."""
        projectors = self._projectors(count)
        if not is_large(self._parameters):
            dense = LinearMethod(self._world, self._parameters, self._share, projectors)
            return _candidates(dense, self._samples(count, for_matrices=True))
        searched = max(int(SEARCH_SHARE * count), 1)
        offered = searched * len(self._sampler.walkers)
        search = KrylovSearch(self._world, self._parameters, self._share, offered, projectors)
        for sample in self._damped_samples(searched, count):
            search.add(sample)
        subspace = self._subspace(search, earlier[-EARLIER_STEPS:])
        method = SubspaceLinearMethod(self._world, subspace, self._share, projectors)
        return _candidates(method, self._damped_samples(max(count - searched, 1), count))

    def _projectors(self, count: int) -> Floats | None:
        if self._penalty is None:
            return None
        return self._penalty.projectors(self._sampler, self._derivatives, count)

    def _subspace(self, search: KrylovSearch, earlier: list[Floats]) -> Subspace:
        directions = np.column_stack([search.directions(), *earlier])
        return self._world.on_root(lambda: spanned_by(directions, self._parameters))

    def _damped_samples(self, count: int, in_all: int) -> Iterator[Derivatives]:
        """`count` of the samples of an iteration that takes so many `in_all`."""
        walkers = int(self._world.counts(len(self._sampler.walkers)).sum())
        for sample in self._samples(count, for_matrices=False):
            yield damped(sample, self._parameters, in_all * walkers)

    def _samples(self, count: int, for_matrices: bool) -> Iterator[Derivatives]:
        walkers = self._sampler.walkers
        for step in self._sampler.samples(count):
            for part in in_parts(walkers, self._parameters.count, for_matrices):
                yield self._derivatives(walkers[part], step)


def _candidates(optimizer: Optimizer, samples: Iterator[Derivatives]) -> Candidates:
    for sample in samples:
        optimizer.add(sample)
    return optimizer.candidates()
