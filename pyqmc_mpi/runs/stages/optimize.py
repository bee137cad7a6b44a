"""The stage that optimises the trial function."""

import math
from dataclasses import replace
from typing import Any

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.compute import has_named_states
from pyqmc_mpi.input.implied import optimises_everything
from pyqmc_mpi.input.schema import OptimizeStage
from pyqmc_mpi.optimization.driver import Optimization, OptimizationSettings
from pyqmc_mpi.optimization.noise import with_noise
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.optimization.progress import FEWEST_PER_PARAMETER, Progress
from pyqmc_mpi.optimization.sampler import Sampler
from pyqmc_mpi.optimization.schedule import default_configurations
from pyqmc_mpi.runs import safeguards
from pyqmc_mpi.runs.cluster import Need, Timing
from pyqmc_mpi.runs.log import Log
from pyqmc_mpi.runs.plan import has_observables, power_of_two
from pyqmc_mpi.runs.stages.optimize_cost import OptimisationTiming, optimiser_memory
from pyqmc_mpi.runs.stages.runner import StageRunner, Supervisor
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.runs.transitions import measure_overlaps
from pyqmc_mpi.sampling.comb import resample
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.sampling.proposals.transfer import has_distant_fragments
from pyqmc_mpi.simd import compiler
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.trial import Trial, lower_trial, with_lower_trial

_WALKERS_PER_ELECTRON = 32
# The samples over variance / target^2, that keep the optimiser's noise to a part of the target.
_SAMPLES_FOR_ENERGY = 0.05
_SAMPLES_FOR_FORCES = 8.0  # 1/bohr^2
_PAYING_SAMPLES = 10.0  # M^2 over P variance / target^2, from the costs of a sample and a sweep
_LEAST_WORK = 6e5  # samples times electrons squared; less saves a second or two
_TYPICAL_PARAMETERS = 100
_WORTHWHILE_SHARE = 0.5  # of a DMC energy's target error, that an iteration must gain in VMC
_MOST_SAMPLES = 1e12  # that an input may state
_NEEDS = {
    "jastrow": "a Jastrow factor with free parameters",
    "csf": "two or more CSFs",
    "orbitals": "virtual orbitals of the same symmetry as occupied ones",
    "exponents": "Slater orbitals",
}


def samples_for_energy(
    system: System, target: float, parameters: int = _TYPICAL_PARAMETERS, feels_noise: bool = True
) -> int:
    """Those that pay, for the Jastrow factor of a DMC energy with this `target` error.

    M samples leave the VMC energy 0.3 variance P / M too high, and DMC takes as much longer as it
    has more energy to gain. So the total cost is least where M^2 goes as P variance / target^2.
    """
    independent = system.typical_variance / target**2
    paying = math.sqrt(_PAYING_SAMPLES * parameters * independent)
    usual = default_configurations(parameters, system.electrons, "linear")
    fewest = max(FEWEST_PER_PARAMETER * parameters, _LEAST_WORK / system.electrons**2)
    # Across a gap, rare ionic configurations decide the variance, and a small sample misses them.
    samples = usual if has_distant_fragments(system) else min(max(paying, fewest), usual)
    return _rounded_up(max(samples, _SAMPLES_FOR_ENERGY * independent * feels_noise))


def _rounded_up(samples: float) -> int:
    """To two digits."""
    unit = 10 ** max(len(str(int(samples))) - 2, 0)
    return int(min(math.ceil(samples / unit) * unit, _MOST_SAMPLES))


class OptimizeRunner(StageRunner[OptimizeStage]):
    CHANGES_FUNCTION = True
    KERNELS = 7  # two samplers, four candidates, and the derivatives

    @property
    def method(self) -> OptimizationSettings:
        keys = self.keys
        # The small steps of reconfiguration would each seem not to pay.
        target = self._target_of_dmc if keys.method == "linear" else None
        return OptimizationSettings(
            tuple(keys.parameters),
            keys.method,
            keys.variance_share,
            keys.samples,
            keys.iterations,
            _WORTHWHILE_SHARE * (target or 0.0),
        )

    @property
    def _aimed(self) -> list[StageRunner[Any]]:
        """The stages with a target error that use its function."""
        return [later for later in self.served if later.keys.target_error]

    @property
    def _target_of_dmc(self) -> float | None:
        """The least, if its function serves only to give DMC energies to target errors."""
        aimed = self._aimed
        ends_run = aimed and aimed[-1] is self.later[-1]
        needs_minimum = has_observables(self.settings) or has_named_states(self.settings)
        if needs_minimum or not (ends_run and all(stage.PROJECTS for stage in aimed)):
            return None
        return float(min(stage.keys.target_error for stage in aimed))

    def choose_walkers(self, system: System) -> None:
        # The samples are shared among the walkers, and a user who limits them wants a short run.
        if not self.keys.samples:
            self.raise_default_walkers(power_of_two(_WALKERS_PER_ELECTRON * system.electrons))

    def resolve(self, trial: Trial, begun: OptimizeStage | None) -> None:
        self.keep_walkers(begun)
        wanted = self.keys.parameters
        absent = [kind for kind in wanted if not choose_parameters(trial, [kind]).count]
        # A species may have a single CSF, as a hydrogen atom has.
        if optimises_everything(self.settings) and absent != wanted:
            self.choose(parameters=[kind for kind in wanted if kind not in absent])
        elif absent:
            kind = absent[0]
            message = f"optimising `{kind}` needs {_NEEDS[kind]}, and this wave function has none."
            raise InputError(message, (*self.key, "parameters"))
        if not self.keys.samples and (samples := begun.samples if begun else self._samples(trial)):
            self.choose(samples=samples)

    def _samples(self, trial: Trial) -> int | None:
        """Those that later targets call for; None if it takes the usual number."""
        if self.keys.method != "linear":  # reconfiguration must store its samples
            return None
        system = trial.system
        parameters = choose_parameters(trial, self.keys.parameters)
        is_jastrow_alone = parameters.keep_nodes and not trial.lower
        if is_jastrow_alone and (target := self._target_of_dmc):
            feels_noise = any(later.feels_noise(system, False) for later in self._aimed)
            return samples_for_energy(system, target, parameters.count, feels_noise)
        needs = [
            (_SAMPLES_FOR_FORCES if later.aims_at_forces else _SAMPLES_FOR_ENERGY)
            * system.typical_variance
            / later.keys.target_error**2
            for later in self._aimed
            if later.feels_noise(system, later.aims_at_forces)
        ]
        usual = default_configurations(parameters.count, system.electrons, "linear")
        return _rounded_up(max(needs)) if max(needs, default=0) > usual else None

    def run(self, context: Context, state: RunState, supervisor: Supervisor) -> None:
        place = self.index, 0
        walkers = self.keys.walkers
        if self.index == len(state.stages) and (other := state.optimised.get(self.index)):
            trial = replace(context.trial, **other._asdict())
            state.stages.append(Progress(trial, is_taken_over=True))
            supervisor.log.say("The Jastrow factor is that of the job's first run.")
        if self.index == len(state.stages):
            parents = self.starting_population(context, state, place, walkers)
            stream = new_stream(context.seed, self.index)
            electrons = context.trial.system.electrons
            state.populations[place] = resample(parents, walkers, electrons, 0, stream)
            state.stages.append(Progress(context.trial))
        progress = state.optimisations[self.index]
        if progress.is_taken_over:
            return
        while progress.lower_done < len(progress.trial.lower):
            if not progress.trial.lower[progress.lower_done].is_final:
                self._optimise_lower_state(context, state, supervisor.log)
            progress.lower_done += 1
        population = state.populations[place]
        optimization = Optimization(context, self.method, progress, population, self.index)
        if not optimization.finished:
            supervisor.log.say(f"Optimisation of {progress.parameters} parameters")
        while not optimization.finished:
            optimization.iterate()
            supervisor.log.iteration(progress)
            safeguards.sample_determinant_energy(context, state, walkers)
        self._measure_noise(context, state, optimization)
        measure_overlaps(context, state, walkers)

    def _optimise_lower_state(self, context: Context, state: RunState, log: Log) -> None:
        """A state can be no better than those that it is kept orthogonal to, so they come first."""
        progress = state.optimisations[self.index]
        root = progress.lower_done + 1
        context = replace(context, trial=lower_trial(progress.trial, progress.lower_done))
        place = self.index, -1  # before the stage's own walkers, which the next stage takes
        if progress.below is None:
            walkers = context.walkers_for(context.trial, self.keys.walkers)
            state.populations[place] = Population.spread(context.world, walkers)
            progress.below = Progress(context.trial)
        below = progress.below
        optimization = Optimization(
            context, self.method, below, state.populations[place], self.index
        )
        log.say(f"Optimisation of root {root}, with {below.parameters} parameters")
        while below.parameters and not optimization.finished:
            optimization.iterate()
            log.iteration(below)
        progress.trial = with_lower_trial(progress.trial, progress.lower_done, below.trial, False)
        progress.core_seconds += below.core_seconds
        progress.below = None
        del state.populations[place]

    def _measure_noise(self, context: Context, state: RunState, finished: Optimization) -> None:
        """Store it with the optimised function, if a stage to come will feel it."""
        progress = finished.progress
        trial = progress.trial
        to_come = [stage for stage in self.served if stage.index >= len(state.stages)]
        of_forces = context.wants_forces and any(s.feels_noise(trial.system, True) for s in to_come)
        # A run with no DMC of its own may hand its function on to any.
        is_open = len(state.stages) == self.index + 1 and not any(s.PROJECTS for s in self.later)
        is_felt = any(stage.feels_noise(trial.system, False) for stage in to_come)
        is_felt |= is_open and trial.system.has_nonlocal_ecp
        is_known = trial.jastrow_noise is not None or trial.force_noise is not None
        if is_known or not (of_forces or (finished.parameters.jastrow and is_felt)):
            return
        begun = compiler.clock()
        parameters = finished.parameters if of_forces else choose_parameters(trial, ["jastrow"])
        stream = new_stream(context.seed, self.index, "noise")
        sampler = Sampler(context, trial, finished.population.walkers, stream)
        share = self.keys.variance_share
        samples = min(finished.schedule.configurations, progress.iterations[-1]["samples"])
        progress.trial = with_noise(context.world, sampler, parameters, share, samples, of_forces)
        progress.core_seconds += (compiler.clock() - begun) * context.world.size

    def rehearse(self, context: Context, population: Population) -> Timing:
        return OptimisationTiming(context, self.method, self.keys.walkers, population)

    def working_memory(self, trial: Trial, ranks: int) -> Need:
        return optimiser_memory(trial, self.keys, ranks)
