"""Wave-function optimisation: sample, propose steps, and keep one that proves itself."""

from dataclasses import dataclass, replace
from functools import cached_property

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.optimization.comparison import Comparison, Quality
from pyqmc_mpi.optimization.fit import StepFit
from pyqmc_mpi.optimization.parameters import Parameters, choose_parameters
from pyqmc_mpi.optimization.penalty import Penalty
from pyqmc_mpi.optimization.progress import Progress, Step
from pyqmc_mpi.optimization.sampler import Sampler
from pyqmc_mpi.optimization.schedule import Schedule, default_configurations, fewest_increases
from pyqmc_mpi.optimization.subspace import is_large
from pyqmc_mpi.optimization.tangent import Candidates
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.simd import compiler
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.statistics import Estimate
from pyqmc_mpi.system import Floats
from pyqmc_mpi.wavefunction.trial import LowerState, Trial

_MOST_ITERATIONS = {"linear": 40, "subspace": 80, "reconfiguration": 300}
# Where the steps are small, only one iteration in so many can be a stall.
ITERATIONS_PER_CHECK = {"linear": 1, "subspace": 2, "reconfiguration": 6}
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
    worthwhile_gain: float = 0.0  # hartree; an iteration that gains less does not pay

    def variant(self, parameters: Parameters) -> str:
        """The `method`, or "subspace" where the linear method needs one."""
        return "subspace" if self.method == "linear" and is_large(parameters) else self.method

    def schedule(self, parameters: Parameters, electrons: int, walkers: int) -> Schedule:
        default = default_configurations(parameters.count, electrons, self.method)
        return Schedule(self.samples or default, walkers, parameters.jastrow)


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The function that an iteration hands on, with its walkers, and the path that leads to it."""

    sampler: Sampler
    quality: Quality
    path: list[Step]
    gain: Estimate = _NO_GAIN
    rejected: int = 0  # steps that seemed good by reweighting, and failed on their own samples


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
        self._penalty: Penalty | None = None
        self._variant = settings.variant(self.parameters)
        electrons = context.trial.system.electrons
        self.schedule = settings.schedule(self.parameters, electrons, population.size)
        progress.stalls = max(progress.stalls, self.schedule.skipped_increases)

    @property
    def finished(self) -> bool:
        done = len(self.progress.iterations)
        if self.settings.iterations is not None:
            return done >= self.settings.iterations
        return self.progress.gains_ended or done >= _MOST_ITERATIONS[self._variant]

    def iterate(self) -> None:
        begun = compiler.clock()
        sampler = self._sampler(self.progress.trial, self.population.walkers)
        if not self.progress.iterations:  # later, the walkers have sampled this very function
            sampler.equilibrate()
        self._penalty = self._new_penalty()
        candidates = self._propose(sampler)
        changes, comparison = self._line_search(sampler, candidates)
        outcome = self._go_back_if_worse(_Outcome(sampler, comparison.sampled, self.progress.path))
        if outcome.sampler is sampler:
            outcome = self._try_steps(outcome, changes, comparison)
        self._record(outcome, comparison.sampled, candidates.predicted_gain)
        self.progress.core_seconds += (compiler.clock() - begun) * self.context.world.size

    @property
    def _increases(self) -> int:
        """Of the sample: one for each iteration without a gain, or more if few are left."""
        done = len(self.progress.iterations)
        return max(self.progress.stalls, fewest_increases(done, self.settings.iterations))

    def _new_penalty(self) -> Penalty | None:
        lower = [
            self._equilibrated(state.trial, walkers, "lower", k)
            for k, (state, walkers) in enumerate(self._lower_states)
        ]
        return Penalty(self.context, lower) if lower else None

    @cached_property
    def _lower_states(self) -> list[tuple[LowerState, Floats]]:
        """Each with the walkers that every iteration begins from, so that none need be stored."""
        size = self.population.size
        lower = self.progress.trial.lower
        return [(state, self.context.walkers_for(state.trial, size)) for state in lower]

    def _propose(self, sampler: Sampler) -> Candidates:
        share = self.settings.variance_share
        fit = StepFit(self.context.world, sampler, self.parameters, share, self._penalty)
        count = self.schedule.fit_samples(self._increases)
        if self.settings.method == "linear":
            return fit.linear_method(count, [step.change for step in self.progress.path])
        return fit.reconfiguration(count)

    def _line_search(
        self, sampler: Sampler, candidates: Candidates
    ) -> tuple[list[Floats], Comparison]:
        """Reweight to each candidate and, if all fall far short of the prediction, to shorter ones.

        This takes new samples, since a step always looks good on those that it was fitted to.
        """

        def reweighted(changes: list[Floats]) -> Comparison:
            trials = [self.parameters.apply(sampler.trial, change) for change in changes]
            return self._compare(sampler, trials)

        first = reweighted(candidates.changes).credited(candidates.credits)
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
                "samples": self.schedule.fit_samples(self._increases) * self.population.size,
                "test_samples": self.schedule.test_samples(self._increases) * self.population.size,
                "accepted": steps_taken > 0,
                "gain": vars(outcome.gain),
                "predicted_gain": predicted_gain,
                "rejected_steps": outcome.rejected,
                "undone_steps": max(-steps_taken, 0),
            }
        )
        progress.trial = replace(outcome.sampler.trial, jastrow_noise=None, force_noise=None)
        progress.path = outcome.path
        self.population.walkers = outcome.sampler.walkers
        period = ITERATIONS_PER_CHECK[self._variant]
        if len(progress.iterations) % period == 0:
            # Each step in a subspace may gain too little to show, while together they gain much.
            counted = period if self._variant == "subspace" else 1
            same_nodes = self.parameters.keep_nodes and self._variant == "linear"
            progress.count_gain(counted, self.settings.worthwhile_gain, same_nodes)

    def _sampler(self, trial: Trial, walkers: Floats, *labels: str | int) -> Sampler:
        """`labels` give each sampler of an iteration its own random numbers."""
        iteration = len(self.progress.iterations)
        stream = new_stream(self.context.seed, self.stage, "iteration", iteration, *labels)
        return Sampler(self.context, trial, walkers, stream)

    def _equilibrated(self, trial: Trial, walkers: Floats, *labels: str | int) -> Sampler:
        sampler = self._sampler(trial, walkers, *labels)
        sampler.equilibrate()
        return sampler

    def _compare(self, sampler: Sampler, others: list[Trial]) -> Comparison:
        samples = self.schedule.test_samples(self._increases)
        share = self.settings.variance_share
        comparison = sampler.compare(others, samples, share, self.parameters.keep_nodes)
        if self._penalty:
            return self._penalty.added_to(comparison, sampler, others, samples)
        return comparison


def _holds(own: Comparison, path: list[Step]) -> bool:
    """Whether a new function is no worse than any before it, given samples of its `own`."""
    (previous,) = own.others
    if previous.trustworthy and previous.gain.value > _REVERSAL * previous.gain.error:
        return False
    return not any(own.sampled.is_worse_than(step.before) for step in path)
