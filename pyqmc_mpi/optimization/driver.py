"""Wave-function optimisation: sample, propose steps, and keep one that proves itself."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.optimization.comparison import Comparison
from pyqmc_mpi.optimization.derivatives import Differentiator
from pyqmc_mpi.optimization.linear import LinearMethod
from pyqmc_mpi.optimization.parameters import Parameters, choose_parameters
from pyqmc_mpi.optimization.progress import SAMPLE_INCREASES, Progress, Step
from pyqmc_mpi.optimization.quality import Quality
from pyqmc_mpi.optimization.sampler import Sampler
from pyqmc_mpi.optimization.stochastic_reconfiguration import StochasticReconfiguration
from pyqmc_mpi.optimization.tangent import Candidates, Optimizer
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.simd import compiler
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.trial import Trial

_SAMPLE_GROWTH = 3
_MOST_ELECTRONS_AT_FULL_SAMPLE = 50
_MOST_ITERATIONS = {"linear": 40, "reconfiguration": 300}
# Stochastic reconfiguration takes small steps, so only one iteration in so many can be a stall.
_ITERATIONS_PER_CHECK = {"linear": 1, "reconfiguration": 6}
_FEWEST_TESTS = 8192  # configurations, within the range of samples below
_TEST_SAMPLES = 16, 512
_STORED_NUMBERS = 1e8  # what reconfiguration keeps by default, over all ranks
_SHORTFALL = 0.25  # a gain below this share of the predicted one suggests too long a step
_BACKTRACKING = (0.4, 0.15)
_REVERSAL = 2.0  # standard errors by which the old function must win on the new one's samples
_NO_GAIN = Estimate(0.0, 0.0)


@dataclass(frozen=True)
class OptimizationSettings:
    kinds: tuple[str, ...] = ("jastrow",)
    method: str = "linear"
    variance_share: float = 0.0
    samples: int | None = None
    iterations: int | None = None


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The function that an iteration hands on, with its walkers, and the path that leads to it."""

    sampler: Sampler
    quality: Quality
    path: list[Step]
    gain: Estimate = _NO_GAIN
    rejected: int = 0  # steps that seemed good by reweighting, and failed on their own samples


def final_samples(parameters: int, electrons: int, settings: OptimizationSettings) -> int:
    """A noisy step loses about 0.3 variance parameters / samples in energy.

    Half the usual sample then loses 0.1 mHa per heavy atom, which large systems accept.
    """
    chosen = float(np.clip(2000 * parameters, 2e5, 1e6))
    if electrons > _MOST_ELECTRONS_AT_FULL_SAMPLE:
        chosen /= 2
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
        self.context = context
        self.settings = settings
        self.progress = progress
        self.population = population
        self.stage = stage
        self.parameters: Parameters = context.world.on_root(
            lambda: choose_parameters(context.trial, settings.kinds)
        )
        progress.parameters = self.parameters.count

    @property
    def finished(self) -> bool:
        done = len(self.progress.iterations)
        if self.settings.iterations is not None:
            return done >= self.settings.iterations
        return self.progress.gains_ended or done >= _MOST_ITERATIONS[self.settings.method]

    def iterate(self) -> None:
        begun = compiler.clock()
        sampler = self._equilibrated(self.progress.trial, self.population.walkers)
        candidates = self._propose(sampler)
        changes, comparison = self._line_search(sampler, candidates)
        outcome = self._go_back_if_worse(_Outcome(sampler, comparison.sampled, self.progress.path))
        if outcome.sampler is sampler:
            outcome = self._try_steps(outcome, changes, comparison)
        self._record(outcome, comparison.sampled, candidates.predicted_gain)
        self.progress.core_seconds += (compiler.clock() - begun) * self.context.world.size

    def _propose(self, sampler: Sampler) -> Candidates:
        optimizer = self._optimizer()
        derivatives = Differentiator(sampler.trial, self.parameters, sampler.tile)
        for step in sampler.samples(self._fit_samples()):
            optimizer.add(derivatives(sampler.walkers, step))
        return optimizer.candidates()

    def _line_search(
        self, sampler: Sampler, candidates: Candidates
    ) -> tuple[list[Floats], Comparison]:
        """Reweight to each candidate and, if all fall far short of the prediction, to shorter ones.

        This takes new samples, since a step always looks good on those that it was fitted to.
        """

        def reweighted(changes: list[Floats]) -> Comparison:
            trials = [self.parameters.apply(sampler.trial, change) for change in changes]
            return self._compare(sampler, trials)

        first = reweighted(candidates.changes)
        gain = max((first.others[k].gain.value for k in first.promising()), default=0.0)
        worthwhile = candidates.predicted_gain > self.progress.gain_at_a_minimum
        if not worthwhile or gain > _SHORTFALL * candidates.predicted_gain:
            return candidates.changes, first
        shorter = [share * change for change in candidates.changes[::2] for share in _BACKTRACKING]
        second = reweighted(shorter)
        both = Comparison(second.sampled, first.others + second.others)
        return candidates.changes + shorter, both

    def _try_steps(
        self, present: _Outcome, changes: list[Floats], comparison: Comparison
    ) -> _Outcome:
        """The most promising step that also holds on samples of its own; else `present`.

        Reweighting is blind to any weight that a new function has where the old one has none.
        """
        promising = comparison.promising()
        for rejected, k in enumerate(promising):
            trial = self.parameters.apply(present.sampler.trial, changes[k])
            sampler = self._equilibrated(trial, present.sampler.walkers, "step", k)
            own = self._compare(sampler, [present.sampler.trial])
            path = [*present.path, Step(changes[k], present.quality)]
            if _holds(own, path):
                return _Outcome(sampler, own.sampled, path, comparison.others[k].gain, rejected)
        return replace(present, rejected=len(promising))

    def _go_back_if_worse(self, present: _Outcome) -> _Outcome:
        """Undo steps, if further samples show the present function to be worse than an earlier one.

        The earlier one is measured again first, since its record may have been a fluctuation.
        """
        for k in reversed(range(len(present.path))):
            if not present.quality.is_worse_than(present.path[k].before):
                continue
            trial = present.sampler.trial
            for step in reversed(present.path[k:]):
                trial = self.parameters.apply(trial, -step.change)
            sampler = self._equilibrated(trial, self.population.walkers, "earlier", k)
            quality = self._compare(sampler, []).sampled
            if present.quality.is_worse_than(quality):
                present = _Outcome(sampler, quality, present.path[:k])
            else:
                path = list(present.path)
                path[k] = replace(path[k], before=quality)
                present = replace(present, path=path)
        return present

    def _record(self, outcome: _Outcome, before: Quality, predicted_gain: float) -> None:
        progress = self.progress
        steps_taken = len(outcome.path) - len(progress.path)
        progress.iterations.append(
            {
                "energy_before": vars(before.energy),
                "energy": vars(outcome.quality.energy),
                "variance": vars(outcome.quality.variance),
                "samples": self._fit_samples() * self.population.size,
                "test_samples": self._test_samples() * self.population.size,
                "accepted": steps_taken > 0,
                "gain": vars(outcome.gain),
                "predicted_gain": predicted_gain,
                "rejected_steps": outcome.rejected,
                "undone_steps": max(-steps_taken, 0),
            }
        )
        progress.trial = outcome.sampler.trial
        progress.path = outcome.path
        self.population.walkers = outcome.sampler.walkers
        if len(progress.iterations) % _ITERATIONS_PER_CHECK[self.settings.method] == 0:
            progress.count_gain(outcome.gain)

    def _equilibrated(self, trial: Trial, walkers: Floats, *labels: str | int) -> Sampler:
        """`labels` give each sampler of an iteration its own random numbers."""
        iteration = len(self.progress.iterations)
        stream = new_stream(self.context.seed, self.stage, "iteration", iteration, *labels)
        sampler = Sampler(self.context, trial, walkers, stream)
        sampler.equilibrate()
        return sampler

    def _compare(self, sampler: Sampler, others: list[Trial]) -> Comparison:
        return sampler.compare(others, self._test_samples(), self.settings.variance_share)

    def _fit_samples(self) -> int:
        """How many samples of the whole population the derivatives are averaged over."""
        shrink: int = _SAMPLE_GROWTH ** max(SAMPLE_INCREASES - self.progress.stalls, 0)
        electrons = self.context.trial.system.electrons
        configurations = final_samples(self.parameters.count, electrons, self.settings) / shrink
        return math.ceil(configurations / self.population.size)

    def _test_samples(self) -> int:
        fewest = np.clip(math.ceil(_FEWEST_TESTS / self.population.size), *_TEST_SAMPLES)
        return max(self._fit_samples() // 3, int(fewest))

    def _optimizer(self) -> Optimizer:
        if self.settings.method == "linear":
            return LinearMethod(self.context.world, self.parameters, self.settings.variance_share)
        return StochasticReconfiguration(self.context.world, self.parameters)


def _holds(own: Comparison, path: list[Step]) -> bool:
    """Whether a new function is no worse than any before it, given samples of its `own`."""
    (previous,) = own.others
    if previous.trustworthy and previous.gain.value > _REVERSAL * previous.gain.error:
        return False
    return not any(own.sampled.is_worse_than(step.before) for step in path)
