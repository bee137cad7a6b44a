"""How much memory the stages of a run take, and whether a node has it."""

import math
from dataclasses import dataclass

from pyqmc_mpi.dmc.driver import default_interval
from pyqmc_mpi.errors import InputError
from pyqmc_mpi.estimators.observables import build_observables
from pyqmc_mpi.input.schema import STAGE_NAMES, DmcStage, Input, OptimizeStage, Stage, VmcStage
from pyqmc_mpi.optimization.derivatives import walkers_at_a_time
from pyqmc_mpi.optimization.fit import SEARCH_SHARE, matrix_size
from pyqmc_mpi.optimization.krylov import stored_samples
from pyqmc_mpi.optimization.parameters import choose_parameters
from pyqmc_mpi.optimization.schedule import default_configurations
from pyqmc_mpi.optimization.subspace import is_large
from pyqmc_mpi.parallel.node import memory_limit, process_memory_limit
from pyqmc_mpi.runs.plan import automatic_stages, series_of
from pyqmc_mpi.runs.populations import populations_of, with_populations
from pyqmc_mpi.runs.state import RunState
from pyqmc_mpi.sampling.start import pool_bytes
from pyqmc_mpi.sampling.walkers import POSITIONS
from pyqmc_mpi.system import System

_COPIES = 3  # while branching, and while writing a checkpoint
_SHARED_BYTES = 100  # per walker of all ranks, while a stage draws its population
_SNAPSHOTS = 18  # at least as many past positions as a walker carries for forward walking
_NUMBERS_PER_PARAMETER = 8  # for each walker, while its derivatives are summed
# The linear method's matrices: three sums and a product on every rank, and the solver's on rank 0.
_SUMMED_MATRICES = 4
_SOLVER_MATRICES = 11
_BYTES_PER_PAIR = 320  # in a cell, of the distances and separations that a tile holds
_FEWER_WALKERS = "Use fewer walkers, or more nodes."


@dataclass(frozen=True)
class Layout:
    """The `ranks` of a job, and how many of them share a node."""

    ranks: int
    per_node: int


@dataclass(frozen=True)
class Need:
    """The bytes that a stage takes on `each` rank, and beyond that on the `root`.

    What the ranks of a node share counts for the root.
    """

    each: float
    root: float = 0.0

    def on_node(self, layout: Layout) -> float:
        return layout.per_node * self.each + self.root

    def shortage(self, layout: Layout) -> str | None:
        """What is needed and what there is, if the node or one process has too little."""
        for needed, available, place, owner in (
            (self.on_node(layout), memory_limit(), "on this node", "the job has"),
            (self.each + self.root, process_memory_limit(), "in one process", "`ulimit` leaves"),
        ):
            if needed > available:
                return f"{needed / 1e9:.3g} GB {place}, and {owner} {available / 1e9:.3g} GB"
        return None


def stage_needs(state: RunState, ranks: int) -> list[Need]:
    """For each stage, with the walkers of the earlier ones, which the run keeps."""
    needs = []
    walkers = 0.0
    bloch = state.trial.expansion.bloch
    splines = bloch.table_bytes if bloch else 0.0
    for stage in state.resolved.stages or ():
        walkers += 8 * _COPIES * _walker_numbers(state, stage) / ranks
        shared = _SHARED_BYTES * max(populations_of(stage))
        own = _optimiser_need(state, stage, ranks) if isinstance(stage, OptimizeStage) else Need(0)
        needs.append(Need(walkers + shared + own.each, own.root + splines))
    return needs


def check_memory(state: RunState, layout: Layout) -> None:
    """Refuse a run if a stage's arrays alone exceed the memory that the job has on this node."""
    stages = state.resolved.stages or ()
    for index, (stage, need) in enumerate(
        zip(stages, stage_needs(state, layout.ranks), strict=True)
    ):
        if not (amounts := need.shortage(layout)):
            continue
        key = ("stages", index, STAGE_NAMES[type(stage)])
        if isinstance(stage, OptimizeStage) and _is_mostly_derivatives(state, stage, layout, need):
            remedy = "Use fewer parameters or `samples`, or fewer ranks on a node."
            raise InputError(f"the optimiser needs {amounts}. {remedy}", (*key, "parameters"))
        raise InputError(f"these walkers need {amounts}. {_FEWER_WALKERS}", (*key, "walkers"))


def check_memory_of_cell(settings: Input, system: System, layout: Layout) -> None:
    """By the least that it can take, which is known before its slow set-up."""
    stages = with_populations(settings.stages or automatic_stages(settings, False), system)
    for index, stage in enumerate(stages):
        walkers = max(populations_of(stage))
        own = 8 * _COPIES * (POSITIONS + 3 * system.electrons) * walkers / layout.ranks
        if amounts := Need(own + _SHARED_BYTES * walkers).shortage(layout):
            key = ("stages", index, STAGE_NAMES[type(stage)], "walkers")
            message = f"these walkers need {amounts}. {_FEWER_WALKERS}"
            raise InputError(message, key if settings.stages else ("target_error",))
    tile = _BYTES_PER_PAIR * system.electrons**2
    if amounts := Need(tile).shortage(layout) or Need(0, pool_bytes(system)).shortage(layout):
        message = f"a cell of {system.electrons} electrons needs {amounts}. Use a smaller cell."
        raise InputError(message, ("system",))


def _is_mostly_derivatives(
    state: RunState, stage: OptimizeStage, layout: Layout, need: Need
) -> bool:
    return 2 * _optimiser_need(state, stage, layout.ranks).on_node(layout) > need.on_node(layout)


def _walker_numbers(state: RunState, stage: Stage) -> float:
    """The numbers that the walkers of all the stage's series hold."""
    width = POSITIONS + 3 * state.trial.system.electrons
    if isinstance(stage, OptimizeStage):
        return width * stage.walkers
    return (width + _history(state, stage)) * sum(walkers for walkers, _ in series_of(stage))


def _history(state: RunState, stage: VmcStage | DmcStage) -> int:
    """The numbers that a walker carries after its positions."""
    if isinstance(stage, VmcStage):
        return 0
    system = state.trial.system
    electrons = system.electrons
    observables = state.resolved.observables
    wanted = observables.model_dump() if observables else {}
    walks_forward = wanted.get("forward_time") != 0 and build_observables(system, wanted, vmc=False)
    numbers = 3 * electrons * _SNAPSHOTS if walks_forward else 0
    numbers += 6 * len(system.atoms) if state.resolved.wants_forces else 0
    if stage.branching == "none":
        timestep = min(step for _, step in series_of(stage) if step)
        numbers += 1 + math.ceil(stage.window / timestep / default_interval(system, timestep))
    return numbers


def _optimiser_need(state: RunState, stage: OptimizeStage, ranks: int) -> Need:
    parameters = choose_parameters(state.trial, stage.parameters)
    count = parameters.count
    walkers = min(stage.walkers / ranks, walkers_at_a_time(count, not is_large(parameters)))
    derivatives = 8 * _NUMBERS_PER_PARAMETER * count * walkers
    electrons = state.trial.system.electrons
    configurations = stage.samples or default_configurations(count, electrons, stage.method)
    if stage.method != "linear":
        return Need(derivatives + 2 * 8 * count * configurations / ranks)  # stacking copies them
    searched = math.ceil(SEARCH_SHARE * configurations / ranks) if is_large(parameters) else 0
    stored = 8 * count * stored_samples(count, searched)
    matrix = 8 * matrix_size(parameters) ** 2
    return Need(derivatives + stored + _SUMMED_MATRICES * matrix, _SOLVER_MATRICES * matrix)
