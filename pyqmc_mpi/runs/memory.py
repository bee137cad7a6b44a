"""How much memory the stages of a run take, and whether a node has it."""

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.location import ORBITALS_KEY
from pyqmc_mpi.input.schema import Input
from pyqmc_mpi.meanfield.crystal.splining import SMALLER_TABLE
from pyqmc_mpi.runs.cluster import Layout, Need
from pyqmc_mpi.runs.plan import automatic_stages
from pyqmc_mpi.runs.stages import runners_of, with_walkers
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.sampling.start import pool_bytes
from pyqmc_mpi.sampling.walkers import POSITIONS
from pyqmc_mpi.setup.splines import least_spline_bytes
from pyqmc_mpi.system import System
from pyqmc_mpi.wavefunction.trial import Trial

_COPIES = 3  # while branching, and while writing a checkpoint
_SHARED_BYTES = 100  # per walker of all ranks, while a stage draws its population
_BYTES_PER_PAIR = 112  # of the orbitals and the inverse matrices that a tile holds
_FEWER_WALKERS = "Use fewer walkers, or more nodes."


def spline_bytes(trial: Trial) -> float:
    """The table that a node shares, and the plane waves that rank 0 keeps beside it."""
    bloch = trial.expansion.bloch
    return bloch.table_bytes + bloch.held_bytes if bloch else 0.0


def stage_needs(state: RunState, ranks: int) -> list[Need]:
    """For each stage, with the walkers of the earlier ones, which the run keeps."""
    needs = []
    walkers = 0.0
    trial = state.trial
    splines = spline_bytes(trial)
    for stage in runners_of(state.resolved):
        walkers += 8 * _COPIES * stage.walker_width(trial.system) * sum(stage.populations) / ranks
        shared = _SHARED_BYTES * max(stage.populations)
        own = stage.working_memory(trial, ranks)
        needs.append(Need(walkers + shared + own.each, own.root + splines))
    return needs


def check_memory(state: RunState, layout: Layout) -> None:
    """Refuse a run if a stage's arrays alone exceed the memory that the job has on this node."""
    needs = stage_needs(state, layout.ranks)
    for stage, need in zip(runners_of(state.resolved), needs, strict=True):
        if not (amounts := need.shortage(layout)):
            continue
        if 2 * spline_bytes(state.trial) > need.on_node(layout):
            raise _too_large_a_table(f"with its splines, the run needs {amounts}")
        working = stage.working_memory(state.trial, layout.ranks)
        if 2 * working.on_node(layout) > need.on_node(layout):
            remedy = "Use fewer parameters or `samples`, or fewer ranks on a node."
            raise InputError(f"the optimiser needs {amounts}. {remedy}", (*stage.key, "parameters"))
        raise InputError(f"these walkers need {amounts}. {_FEWER_WALKERS}", (*stage.key, "walkers"))


def check_memory_of_cell(settings: Input, system: System, layout: Layout) -> None:
    """By the least that it can take, which is known before its slow set-up."""
    runners = runners_of(settings, settings.stages or automatic_stages(settings, False))
    for stage in with_walkers(runners, system):
        walkers = max(stage.populations)
        own = 8 * _COPIES * (POSITIONS + 3 * system.electrons) * walkers / layout.ranks
        if amounts := Need(own + _SHARED_BYTES * walkers).shortage(layout):
            key = (*stage.key, "walkers") if settings.stages else ("target_error",)
            raise InputError(f"these walkers need {amounts}. {_FEWER_WALKERS}", key)
    tile = _BYTES_PER_PAIR * system.electrons**2
    if amounts := Need(tile).shortage(layout) or Need(0, pool_bytes(system)).shortage(layout):
        message = f"a cell of {system.electrons} electrons needs {amounts}. Use a smaller cell."
        raise InputError(message, ("system",))
    table = least_spline_bytes(settings.system, settings.wavefunction.orbitals, system)
    if amounts := Need(0, table).shortage(layout):
        raise _too_large_a_table(f"the splines need at least {amounts}")


def _too_large_a_table(problem: str) -> InputError:
    return InputError(f"{problem}. {SMALLER_TABLE}", (*ORBITALS_KEY, "spline_spacing"))
