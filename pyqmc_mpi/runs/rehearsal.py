"""A few steps of each stage on one rank, which compile its kernels and time them."""

import tracemalloc

from pyqmc_mpi.drivers.context import Context
from pyqmc_mpi.parallel.world import World
from pyqmc_mpi.runs import safeguards
from pyqmc_mpi.runs.cluster import Timing
from pyqmc_mpi.runs.stages import context_for, runners_of
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.sampling.evaluator import signs_and_logarithms
from pyqmc_mpi.simd import WIDTH
from pyqmc_mpi.simd.random import new_stream
from pyqmc_mpi.system import Integers

_WORK = 3e4  # walkers times electrons squared
_MOST_TILES = 64


class _NoRequests:
    """A monitor that never asks for a stop or a checkpoint."""

    def requests(self) -> list[int]:
        return [0, 0]

    def handle_requests(self, requests: Integers) -> None:
        return


def quiet_context(alone: World, state: RunState) -> Context:
    return context_for(alone, state, _NoRequests(), 0)


def rehearse(context: Context, state: RunState) -> list[Timing]:
    """Leaves `state` as it is. `context` is from `quiet_context`."""
    tiles = round(_WORK / context.trial.system.electrons**2 / WIDTH)
    population = context.first_population(state.pool, WIDTH * min(max(tiles, 1), _MOST_TILES))
    return [stage.rehearse(context, population) for stage in runners_of(state.resolved)]


def compile_kernels(alone: World, state: RunState) -> None:
    """Run every kernel that the stages of `state` will use, so that the cache has them."""
    context = quiet_context(alone, state)
    rehearse(context, state)
    if state.trial.expansion.symmetry is not None:  # a named state, which may meet another
        signs_and_logarithms(context.tile(new_stream(0)), context.walkers_for(state.trial, WIDTH))
    if safeguards.lacks_determinant_energy(state):
        safeguards.bare_energy(context, state, WIDTH)


def kernel_bytes(context: Context) -> int:
    """Those that the kernel of one function holds."""
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    before = tracemalloc.get_traced_memory()[0]
    tile = context.tile(new_stream(context.seed, "rehearsal"))
    held = tracemalloc.get_traced_memory()[0] - before
    del tile
    if not was_tracing:
        tracemalloc.stop()
    return held
