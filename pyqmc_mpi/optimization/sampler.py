"""Draws samples of one wave function, for the optimiser."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pyqmc_mpi.drivers.context import Context, plain_propagator, sweep
from pyqmc_mpi.optimization.comparison import Comparison, CorrelatedSampling
from pyqmc_mpi.sampling.proposals.transfer import has_distant_fragments
from pyqmc_mpi.sampling.walkers import Tile
from pyqmc_mpi.simd.random import Stream, new_stream
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.build import form_of
from pyqmc_mpi.wavefunction.trial import Trial

SWEEPS_PER_SAMPLE = 2
_STEPS_PER_SAMPLE = 8  # that take as long as one with its derivatives
_EQUILIBRATION_SAMPLES = 5
_TRANSFER_SAMPLES = 40  # instead, where electrons must find their way between distant fragments
_FRESH_SAMPLES = 50  # a Rydberg electron takes long to find its way out


def equilibration_samples(system: System) -> int:
    return _TRANSFER_SAMPLES if has_distant_fragments(system) else _EQUILIBRATION_SAMPLES


class Sampler:
    """Moves its own copy of some walkers under `trial`. Every method is collective."""

    def __init__(self, context: Context, trial: Trial, walkers: Floats, stream: Stream) -> None:
        self.trial = trial
        self.walkers = walkers.copy()
        self.tile = context.tile(stream, trial)
        self._context = context
        self._propagator = plain_propagator(self.tile, trial)
        self._next_step = 1
        size = int(context.world.counts(len(walkers)).sum())
        self._samples_at_a_time = max(context.steps_at_a_time(size) // _STEPS_PER_SAMPLE, 1)

    @cached_property
    def tile_with_derivatives(self) -> Tile:
        """Only a function in single precision needs a second tile for them."""
        if not form_of(self.trial).is_in_single_precision:
            return self.tile
        return self._context.tile(self.tile.stream, self.trial, with_derivatives=True)

    def equilibrate(self, fewest_samples: int = 0) -> None:
        for _ in self.samples(max(equilibration_samples(self.trial.system), fewest_samples)):
            pass

    def samples(self, count: int) -> Iterator[int]:
        """Move the walkers on to a new sample `count` times, and give the step of each."""
        monitor = self._context.monitor
        for left in reversed(range(count)):
            step = self._next_step
            sweep(self._propagator, self.walkers, step, SWEEPS_PER_SAMPLE)
            self._next_step += SWEEPS_PER_SAMPLE
            if left % self._samples_at_a_time == 0:
                monitor.handle_requests(self._context.world.sum(np.array(monitor.requests())))
            yield step

    def compare(
        self, others: list[Trial], count: int, variance_share: float, same_nodes: bool
    ) -> Comparison:
        """Measure `trial` on `count` new samples, and `others` on the same by reweighting."""
        tiles = [self.tile, *(self._context.tile(self.tile.stream, other) for other in others)]
        sums = CorrelatedSampling(self._context.world, tiles, variance_share, same_nodes)
        for step in self.samples(count):
            sums.add(self.walkers, step)
        return sums.comparison()


def fresh_sampler(context: Context, trial: Trial, walkers: int, *labels: str | int) -> Sampler:
    """One in equilibrium, with new walkers. `labels` give it its own random numbers. Collective."""
    stream = new_stream(context.seed, *labels)
    sampler = Sampler(context, trial, context.walkers_for(trial, walkers), stream)
    sampler.equilibrate(_FRESH_SAMPLES)
    return sampler
