"""Wave-function optimisation: sample, propose steps, and keep the one that proves best."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any

import numpy as np

from pyqmc_mpi.methods.context import Context, plain_walk, sweep
from pyqmc_mpi.methods.optimization.comparison import Comparison, Verdict
from pyqmc_mpi.methods.optimization.derivatives import Differentiator
from pyqmc_mpi.methods.optimization.linear import LinearMethod
from pyqmc_mpi.methods.optimization.parameters import Parameters, choose_parameters
from pyqmc_mpi.methods.optimization.reconfiguration import Reconfiguration
from pyqmc_mpi.methods.optimization.tangent import Optimizer
from pyqmc_mpi.methods.population import Population
from pyqmc_mpi.methods.propagation import Walk
from pyqmc_mpi.simd import compiler
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.trial import Trial

_GROWTH = 3
_LEVELS = 3  # times that the sample grows
_FINAL_ITERATIONS = 2  # with nothing more to gain, at the full sample
_MOST_ITERATIONS = {"linear": 40, "reconfiguration": 300}
_SETTLING_SAMPLES = 5
_SWEEPS_PER_SAMPLE = 2
_PATIENCE = 6
_FEWEST_TESTS = 8192  # configurations, within the range of sweeps below
_TEST_SWEEPS = 16, 512
_NEGLIGIBLE_GAIN = 1e-5  # hartree per electron
_STORED_NUMBERS = 1e8  # what reconfiguration keeps by default, over all ranks


@dataclass(frozen=True)
class OptimizationSettings:
    kinds: tuple[str, ...] = ("jastrow",)
    method: str = "linear"
    variance_share: float = 0.0
    samples: int | None = None
    iterations: int | None = None


@dataclass(eq=False)
class Progress:
    """All that an optimisation remembers between iterations, beside its walkers."""

    trial: Trial
    iterations: list[dict[str, Any]] = field(default_factory=list)
    stalls: int = 0  # iterations without a significant gain; each one grows the sample
    parameters: int = 0
    core_seconds: float = 0.0

    @property
    def converged(self) -> bool:
        return self.stalls >= _LEVELS + _FINAL_ITERATIONS


def final_samples(parameters: int, settings: OptimizationSettings) -> int:
    """A noisy step loses energy in proportion to parameters / samples."""
    chosen = float(np.clip(2000 * parameters, 2e5, 1e6))
    if settings.method == "reconfiguration":
        chosen = min(chosen / 4, _STORED_NUMBERS / max(parameters, 1))
    return settings.samples or int(chosen)


class Optimization:
    """An iteration changes `progress` and `population` only as it ends. One that is interrupted
    is done again, to the same bits on the same number of ranks.
    """

    def __init__(
        self,
        context: Context,
        settings: OptimizationSettings,
        progress: Progress,
        population: Population,
        stage: int,
    ) -> None:
        self.context, self.settings, self.stage = context, settings, stage
        self.progress, self.population = progress, population
        self.parameters: Parameters = context.world.on_root(
            lambda: choose_parameters(context.trial, settings.kinds)
        )
        progress.parameters = self.parameters.count

    @property
    def finished(self) -> bool:
        done, settings = len(self.progress.iterations), self.settings
        if settings.iterations is not None:
            return done >= settings.iterations
        return self.progress.converged or done >= _MOST_ITERATIONS[settings.method]

    def iterate(self) -> None:
        context, progress, size = self.context, self.progress, self.population.size
        begun = compiler.clock()
        stream = new_stream(context.seed, self.stage, "iteration", len(progress.iterations))
        tile, walkers = context.tile(stream, progress.trial), self.population.walkers.copy()
        steps, sweeps = self._samples(plain_walk(tile, progress.trial), walkers), self._sweeps()
        optimizer = self._optimizer()
        derivatives = Differentiator(progress.trial, self.parameters, tile)
        for step in islice(steps, _SETTLING_SAMPLES, _SETTLING_SAMPLES + sweeps):
            optimizer.add(derivatives(walkers, step))
        trials = [progress.trial]
        trials += [self.parameters.apply(progress.trial, change) for change in optimizer.steps()]
        # On new samples, since a step always looks good on those that it was fitted to.
        tiles = [context.tile(stream, trial) for trial in trials]
        comparison = Comparison(context.world, tiles, self.settings.variance_share)
        tests = max(sweeps // 3, int(np.clip(math.ceil(_FEWEST_TESTS / size), *_TEST_SWEEPS)))
        for step in islice(steps, tests):
            comparison.add(walkers, step)
        verdict = comparison.verdict()
        progress.trial, self.population.walkers = trials[verdict.best], walkers
        progress.core_seconds += (compiler.clock() - begun) * context.world.size
        self._note(verdict, sweeps * size, tests * size)

    def _sweeps(self) -> int:
        shrink: int = _GROWTH ** max(_LEVELS - self.progress.stalls, 0)
        samples = final_samples(self.parameters.count, self.settings) / shrink
        return math.ceil(samples / self.population.size)

    def _optimizer(self) -> Optimizer:
        if self.settings.method == "linear":
            return LinearMethod(self.context.world, self.parameters, self.settings.variance_share)
        return Reconfiguration(self.context.world, self.parameters)

    def _samples(self, walk: Walk, walkers: Floats) -> Iterator[int]:
        """Move `walkers` on to a new sample each time, and give its step."""
        monitor = self.context.monitor
        for step in count(1, _SWEEPS_PER_SAMPLE):
            sweep(walk, walkers, step, _SWEEPS_PER_SAMPLE)
            monitor.attend(self.context.world.sum(np.array(monitor.requests())))
            yield step

    def _note(self, verdict: Verdict, samples: int, tests: int) -> None:
        gain, electrons = verdict.gain, self.context.trial.system.electrons
        # Reconfiguration creeps, so it is given a few small steps before it counts as stalled.
        patient = (
            self.settings.method != "linear" and (len(self.progress.iterations) + 1) % _PATIENCE
        )
        if gain.value <= max(2.5 * gain.error, _NEGLIGIBLE_GAIN * electrons) and not patient:
            self.progress.stalls += 1
        self.progress.iterations.append(
            {
                "energy_before": vars(verdict.energy_before),
                "energy": vars(verdict.energy),
                "variance": vars(verdict.variance),
                "samples": samples,
                "test_samples": tests,
                "accepted": verdict.best > 0,
                "gain": vars(gain),
            }
        )
