"""A few steps of each stage on one rank, which compile its kernels and time them."""

import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyqmc_mpi.drivers.context import Context, plain_propagator, sweep
from pyqmc_mpi.estimators.energy import average
from pyqmc_mpi.estimators.record import Record
from pyqmc_mpi.input.schema import DmcStage, OptimizeStage, VmcStage
from pyqmc_mpi.optimization.derivatives import Differentiator
from pyqmc_mpi.optimization.fit import matrix_size
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.optimization.sampler import SWEEPS_PER_SAMPLE
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs import plan, safeguards
from pyqmc_mpi.runs.stages import build_chain, context_for, optimization_settings
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.sampling.evaluator import evaluate, signs_and_logarithms
from pyqmc_mpi.sampling.population import Population
from pyqmc_mpi.simd import WIDTH, compiler
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.system import Integers

_STEPS = 32
_WORK = 3e4  # walkers times electrons squared
_MOST_TILES = 64
_MATRIX_SIZE = 200


@dataclass(frozen=True)
class OptimisationTimes:
    """In seconds, of which the first four are for one walker.

    sample       the sweeps from one sample to the next
    derivatives  of the wave function and the local energy, with respect to the `parameters`
    energy       the local energy of one function
    product      adding the derivatives to one of the linear method's matrices
    eigenproblem one of the linear method's
    set_up       building the kernel of one function

    `variant` is as OptimizationSettings gives it. The linear method's matrices have `matrix_size`
    rows.
    """

    parameters: int
    variant: str
    matrix_size: int
    sample: float
    derivatives: float
    energy: float
    product: float
    eigenproblem: float
    set_up: float


@dataclass(frozen=True)
class SeriesTimes:
    """The seconds of one walker's `sweep` and of a series' `set_up`, and the `variance` met."""

    sweep: float
    set_up: float
    variance: float


@dataclass(frozen=True)
class Rehearsal:
    """The times of each of the `stages`, and the bytes that the kernel of one function holds."""

    stages: list[OptimisationTimes | SeriesTimes]
    kernel_bytes: int


class _NoRequests:
    """A monitor that never asks for a stop or a checkpoint."""

    def requests(self) -> list[int]:
        return [0, 0]

    def handle_requests(self, requests: Integers) -> None:
        return


def quiet_context(alone: World, state: RunState) -> Context:
    return context_for(alone, state, _NoRequests(), 0)


def rehearse(context: Context, state: RunState) -> Rehearsal:
    """Leaves `state` as it is. `context` is from `quiet_context`."""
    tiles = round(_WORK / context.trial.system.electrons**2 / WIDTH)
    population = context.first_population(state.pool, WIDTH * min(max(tiles, 1), _MOST_TILES))
    stages = [
        _optimisation(context, stage, population)
        if isinstance(stage, OptimizeStage)
        else _series(context, stage, population)
        for stage in state.resolved.stages or ()
    ]
    return Rehearsal(stages, _kernel_bytes(context))


def compile_kernels(alone: World, state: RunState) -> None:
    """Run every kernel that the stages of `state` will use, so that the cache has them."""
    context = quiet_context(alone, state)
    rehearse(context, state)
    if state.trial.expansion.symmetry is not None:  # a named state, which may meet another
        signs_and_logarithms(context.tile(new_stream(0)), context.walkers_for(state.trial, WIDTH))
    if safeguards.lacks_determinant_energy(state):
        safeguards.bare_energy(context, state, WIDTH)


def _least_seconds(work: Callable[[], object]) -> float:
    """Of two tries, since the first may load code and fill the caches."""
    tries = []
    for _ in range(2):
        begun = compiler.clock()
        work()
        tries.append(compiler.clock() - begun)
    return min(tries)


def _optimisation(
    context: Context, stage: OptimizeStage, population: Population
) -> OptimisationTimes:
    walkers = population.walkers.copy()
    parameters = choose_parameters(context.trial, stage.parameters)
    build = partial(context.tile, new_stream(context.seed, "rehearsal"))
    tile = build()
    propagator = plain_propagator(tile, context.trial)
    differentiator = Differentiator(context.trial, parameters, tile)
    product, eigenproblem = _matrix_seconds(parameters.count, matrix_size(parameters))

    def per_walker(work: Callable[[], object]) -> float:
        return _least_seconds(work) / len(walkers)

    return OptimisationTimes(
        parameters=parameters.count,
        variant=optimization_settings(stage).variant(parameters),
        matrix_size=matrix_size(parameters),
        sample=per_walker(lambda: sweep(propagator, walkers, 1, SWEEPS_PER_SAMPLE)),
        derivatives=per_walker(lambda: differentiator(walkers, 1)),
        energy=per_walker(lambda: evaluate(tile, walkers, 1)),
        product=product,
        eigenproblem=eigenproblem,
        set_up=_least_seconds(build),
    )


def _matrix_seconds(parameters: int, rows: int) -> tuple[float, float]:
    """For one sample's part of a matrix, and for an eigenproblem. Both are scaled from small ones.

    The matrices have fewer `rows` than there are `parameters` if they are those of a subspace.
    """
    size = min(rows, _MATRIX_SIZE)
    first, second = np.random.default_rng(0).normal(size=(2, size, size))
    product = _least_seconds(lambda: first.T @ second) / size
    eigenproblem = _least_seconds(lambda: np.linalg.eig(first))
    return product * parameters * rows / size**2, eigenproblem * (rows / size) ** 2.5


def _series(context: Context, stage: VmcStage | DmcStage, population: Population) -> SeriesTimes:
    """At the last time step, which by default is the smallest and takes the most steps."""
    branching = stage.branching if isinstance(stage, DmcStage) else None
    _, timestep = plan.series_of(stage)[-1]
    record = Record(population.size, timestep, branching, goal=_STEPS)
    begun = compiler.clock()
    chain = build_chain(context, (0, 0), stage.model_copy(update={"warmup": 0}), record, False)
    set_up = compiler.clock() - begun
    chain.start(population)
    chain.run()
    if chain.observer:
        chain.observer.measure(chain.population.walkers, chain.observer.stride, 1.0)
    chain.start(chain.population)  # whole tiles again, which branching may have broken
    steps = min(chain.period, _STEPS // 2)
    seconds = _least_seconds(lambda: chain.propagate(steps))
    variance = average(record, 0).variance.value
    return SeriesTimes(seconds / steps / population.size, set_up, variance)


def _kernel_bytes(context: Context) -> int:
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    before = tracemalloc.get_traced_memory()[0]
    tile = context.tile(new_stream(context.seed, "rehearsal"))
    held = tracemalloc.get_traced_memory()[0] - before
    del tile
    if not was_tracing:
        tracemalloc.stop()
    return held
