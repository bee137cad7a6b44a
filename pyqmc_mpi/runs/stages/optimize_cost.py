"""The time and the memory that an optimisation takes."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pyqmc_mpi.drivers.context import Context, plain_propagator, sweep
from pyqmc_mpi.input.schema import OptimizeStage
from pyqmc_mpi.optimization.derivatives import Differentiator, walkers_at_a_time
from pyqmc_mpi.optimization.driver import ITERATIONS_PER_CHECK, OptimizationSettings
from pyqmc_mpi.optimization.fit import SEARCH_SHARE, matrix_size
from pyqmc_mpi.optimization.krylov import stored_samples
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.optimization.sampler import SWEEPS_PER_SAMPLE, equilibration_samples
from pyqmc_mpi.optimization.schedule import default_configurations, iterations_above
from pyqmc_mpi.optimization.subspace import is_large
from pyqmc_mpi.runs.cluster import CALL_SECONDS, Need, collective, lanes, least_seconds
from pyqmc_mpi.sampling.evaluator import evaluate
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.wavefunction.trial import Trial

# A typical optimisation, by the stalls so far: its iterations, and the steps that they try.
_ITERATIONS = {0: (2.5, 2.5), 1: (1.0, 1.0), 2: (1.0, 1.0), 3: (1.5, 1.0)}
_CANDIDATES = 4
_EIGENPROBLEMS = 5
_TIMED_MATRIX_SIZE = 200
_NUMBERS_PER_PARAMETER = 8  # for each walker, while its derivatives are summed
# The linear method's matrices: three sums and a product on every rank, and the solver's on rank 0.
_SUMMED_MATRICES = 4
_SOLVER_MATRICES = 11


class OptimisationTiming:
    """In seconds, of which the first four are for one walker.

    sample        the sweeps from one sample to the next
    derivatives   of the wave function and the local energy, with respect to the parameters
    energy        the local energy of one function
    product       adding the derivatives to one of the linear method's matrices
    eigenproblem  one of the linear method's
    set_up        building the kernel of one function
    """

    def __init__(
        self, context: Context, method: OptimizationSettings, walkers: int, population: Population
    ) -> None:
        self.trial = context.trial
        self.method = method
        self.walkers = walkers
        self.parameters = choose_parameters(self.trial, method.kinds)
        few = population.walkers.copy()
        build = partial(context.tile, new_stream(context.seed, "rehearsal"))
        tile = build()
        propagator = plain_propagator(tile, self.trial)
        with_derivatives = build(with_derivatives=True)
        differentiator = Differentiator(self.trial, self.parameters, with_derivatives)

        def per_walker(work: Callable[[], object]) -> float:
            return least_seconds(work) / len(few)

        self.sample = per_walker(lambda: sweep(propagator, few, 1, SWEEPS_PER_SAMPLE))
        self.derivatives = per_walker(lambda: differentiator(few, 1))
        self.energy = per_walker(lambda: evaluate(tile, few, 1))
        self.set_up = least_seconds(build)
        # The matrices have fewer rows than there are parameters if they are those of a subspace.
        self.rows = matrix_size(self.parameters)
        size = min(self.rows, _TIMED_MATRIX_SIZE)
        first, second = np.random.default_rng(0).normal(size=(2, size, size))
        product = least_seconds(lambda: first.T @ second)
        self.product = product * self.parameters.count * self.rows / size**3
        self.eigenproblem = least_seconds(lambda: np.linalg.eig(first)) * (self.rows / size) ** 2.5

    def warmup_seconds(self, ranks: int) -> float:
        return 0.0

    def seconds(self, ranks: int) -> float:
        """Any lower states are optimised too, and each overlap costs about as much again."""
        lower = self.trial.lower
        own = [index for index, state in enumerate(lower) if not state.is_final]
        return self._of_lowest_state(ranks) * sum(1 + below for below in (*own, len(lower)))

    def _of_lowest_state(self, ranks: int) -> float:
        system = self.trial.system
        schedule = self.method.schedule(self.parameters, system.electrons, self.walkers)
        is_linear = self.method.method == "linear"
        products = (3 if self.method.variance_share else 2) if is_linear else 0

        def samples(count: int, measurement: float) -> float:
            work = lanes(self.walkers, ranks) * (self.sample + measurement)
            return count * (work + CALL_SECONDS + collective(ranks))

        new_function = self.set_up + samples(equilibration_samples(system), 0.0)
        solution = _EIGENPROBLEMS * self.eigenproblem + collective(ranks, 48 * self.rows**2)
        total = 0.0
        for stalls, (iterations, tries) in self._iteration_counts().items():
            increases = max(stalls, schedule.skipped_increases)
            fit = samples(
                schedule.fit_samples(increases), self.derivatives + products * self.product
            )
            tests = schedule.test_samples(increases)
            search = _CANDIDATES * self.set_up + samples(tests, (1 + _CANDIDATES) * self.energy)
            total += iterations * (self.set_up + fit + search + (solution if is_linear else 0.0))
            total += tries * (new_function + self.set_up + samples(tests, 2 * self.energy))
        return total

    def _iteration_counts(self) -> dict[int, tuple[float, float]]:
        """As _ITERATIONS, for this method and any fixed number of iterations."""
        factor = ITERATIONS_PER_CHECK[self.method.variant(self.parameters)]
        left = self.method.iterations or math.inf
        counts = {}
        for stalls, (usual, tries) in _ITERATIONS.items():
            takes_the_rest = self.method.iterations and stalls == max(_ITERATIONS)
            kept = iterations_above(stalls)
            iterations = left if takes_the_rest else min(factor * usual, max(left - kept, 0))
            counts[stalls] = iterations, iterations * tries / usual
            left -= iterations
        return counts


def optimiser_memory(trial: Trial, stage: OptimizeStage, ranks: int) -> Need:
    parameters = choose_parameters(trial, stage.parameters)
    count = parameters.count
    walkers = min(stage.walkers / ranks, walkers_at_a_time(count, not is_large(parameters)))
    derivatives = 8 * _NUMBERS_PER_PARAMETER * count * walkers
    electrons = trial.system.electrons
    configurations = stage.samples or default_configurations(count, electrons, stage.method)
    if stage.method != "linear":
        return Need(derivatives + 2 * 8 * count * configurations / ranks)  # stacking copies them
    searched = math.ceil(SEARCH_SHARE * configurations / ranks) if is_large(parameters) else 0
    stored = 8 * count * stored_samples(count, searched)
    matrix = 8 * matrix_size(parameters) ** 2
    return Need(derivatives + stored + _SUMMED_MATRICES * matrix, _SOLVER_MATRICES * matrix)
